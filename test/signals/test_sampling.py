import math
from itertools import pairwise

import pytest

from cadp_ros.signals.pairing import Pairer
from cadp_ros.signals.sampling import Sample, Sampler


def verdicts(times, *, stamped=True, **options):
    """Offer a message at each time, with a sample time of 1. Return each sample's verdict."""
    sampler = Sampler(1, 1.0, **options)
    samples = [sampler.offer([(0, t)], t if stamped else None, t) for t in times]
    return [(sample.values[0], sample.follows) for sample in samples if sample]


def test_no_sample_follows_across_a_gap_or_a_jump():
    assert verdicts([50, 51, 53, 54, 1, 2]) == [
        (50, False),
        (51, True),
        (53, False),
        (54, True),
        (1, False),
        (2, True),
    ]


def test_repeated_and_late_messages_are_dropped():
    assert verdicts([1, 2, 2, 3, 2.5, 4]) == [(1, False), (2, True), (3, True), (4, True)]


def test_a_short_loop_is_a_jump_too():
    assert [t for t, _ in verdicts([1, 2, 3, 4, 5, 6] * 2)][-2:] == [5, 6]
    assert len(verdicts([1, 2, 3, 4, 5, 6] * 2)) > 8


@pytest.mark.parametrize("stamped", [True, False])
def test_a_fast_sensor_is_resampled(stamped):
    samples = verdicts([1 + k / 5 for k in range(200)], stamped=stamped)[5:]
    assert len(samples) >= 34
    assert all(b[0] - a[0] == pytest.approx(1) and b[1] for a, b in pairwise(samples))


def test_a_jittery_sensor_without_stamps_is_always_answered():
    times = [1, 2, 3, 4.7, 5, 6, 7]
    assert verdicts(times, stamped=False) == list(
        zip(times, [False, True, True, False, False, True, True], strict=True)
    )


def test_a_sender_that_waits_for_each_answer_is_found_out():
    sampler, now, samples = Sampler(1, 1.0), 1.0, []
    for _ in range(60):
        sample = sampler.offer([(0, 0.0)], None, now)
        if sample is None:
            assert sampler.release(1.0) is None
            sample, now = sampler.release(1.5), now + 1.5
        samples.append(sample)
        now += 0.01
    assert all(samples)
    assert now < 7
    assert all(sample.follows for sample in samples[20:])


def test_a_non_finite_sample_is_a_gap_even_in_lockstep():
    assert verdicts([1, math.nan, 1, 1], stamped=False, lockstep=True) == [
        (1, False),
        (1, False),
        (1, True),
    ]


def test_parts_are_joined_only_if_they_are_of_one_time():
    sampler = Sampler(2, 1.0)
    parts = [(0, 1), (1, 1), (1, 2), (0, 3), (1, 3)]  # the first entry is lost at time 2
    samples = [sampler.offer([(entry, t)], t, t) for entry, t in parts]
    assert [sample.values for sample in samples if sample] == [[1, 1], [3, 3]]


def acting(commands, count):
    """Return the input of each interval between samples at 0, 1, 2 and so on."""
    events = sorted([(t, 1, u) for t, u in commands] + [(t, 0, 0) for t in range(count)])
    pairer, inputs = Pairer(1, 1.0), []
    for time, is_command, u in events:
        if is_command:
            pairer.command([(0, u)], time)
        elif pair := pairer.state(Sample([0.0], time, time, True, 0)):
            inputs.append(pair[1] and pair[1][0])
    return inputs


@pytest.mark.parametrize("lag", [-0.1, 0, 0.05, 0.5])
def test_a_command_belongs_to_the_state_that_it_answers(lag):
    assert acting([(k + lag, k + 10) for k in range(4)], 5) == [10, 11, 12, 13]


def test_a_slow_command_is_held_and_unknown_before_the_first():
    assert acting([(1.05, 2), (3.5, 4)], 6) == [None, 2, 2, 3, 4]


def test_fast_commands_are_averaged():
    assert acting([(k / 4, k) for k in range(8)], 3) == [1.5, 5.5]
