"""Topics at different rates and phases. Times are in samples, and each value is its own time."""

from io import BytesIO

import numpy as np
import pytest

from cadp_ros import InputError
from cadp_ros.config.settings import Settings
from cadp_ros.offline.logs.events import Event
from cadp_ros.offline.replay.sample_file import SampleFile
from cadp_ros.signals.derivatives import Differentiator
from cadp_ros.signals.sampling import Sampler
from cadp_ros.signals.staleness import Staleness

T = 0.02


def messages(*topics, until=200):
    """Take each topic's period, phase and latency. Return arrival, entry and stamp, in order."""
    return sorted(
        (stamp + latency, entry, stamp)
        for entry, (period, phase, latency) in enumerate(topics)
        for stamp in np.arange(1 + phase, until, period).tolist()
    )


def sampled(stream, size, *, stamped=True):
    sampler = Sampler(size, 1.0)
    samples = (sampler.offer([(k, t)], t if stamped else None, now) for now, k, t in stream)
    return list(filter(None, samples)), sampler


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize(
    ("topics", "oldest"),
    [
        ([(0.5, 0, 0), (1, 0.37, 0)], 0.5),
        ([(0.5, 0.2, 0), (2, 0.37, 0)], 2),
        ([(1, 0, 0), (3.3, 0.1, 0)], 3.3),
        ([(0.5, 0, 0), (0.77, 0.1, 0)], 0.77),
        ([(0.4, 0, 0), (1, 0.1, 0)], 0.4),
        ([(1, 0, 0), (1, 1 / 3, 0), (1, 2 / 3, 0)], 1),
        ([(0.25, 0, 0), (1, 0.1, 1.2)], 2.2),
    ],
)
def test_each_sample_time_gives_one_sample_of_the_latest_readings(topics, oldest, stamped):
    samples, sampler = sampled(messages(*topics), len(topics), stamped=stamped)
    steady = [sample for sample in samples if 20 < sample.time < 190]
    assert steady[0].time <= 21
    assert np.allclose(np.diff([sample.time for sample in steady]), 1)
    assert len(steady) >= 169
    assert all(sample.follows for sample in steady)
    assert not sampler.wrong_pace
    for sample in steady:
        ages = sample.time - np.array(sample.values)
        assert ages.max() <= oldest + 1e-9
        assert not stamped or np.allclose(ages, sample.ages)


@pytest.mark.parametrize("latency", [0, 0.02])
@pytest.mark.parametrize("period", [1, 2])
def test_the_order_of_simultaneous_messages_plays_no_part(period, latency):
    samples = sampled(messages((0.5, 0, latency), (period, 0, 0.01)), 2)[0][20:]
    assert len(samples) > 170
    for sample in samples:
        assert sample.values == [sample.time, sample.time - (sample.time - 1) % period]


def test_a_topic_that_ends_is_not_held_for_ever():
    stream = [m for m in messages((0.5, 0, 0), (2, 0.3, 0)) if m[1] == 0 or m[0] < 50]
    samples, sampler = sampled(stream, 2)
    assert 51 < samples[-1].time <= 49.3 + 5
    assert sampler.assembler.lacking == [1]


def test_topics_that_are_all_slow_are_still_a_wrong_rate():
    assert "slower" in sampled(messages((2, 0, 0), (2, 0.1, 0)), 2)[1].wrong_pace


def test_the_derivative_of_a_held_field_is_held_too(case):
    settings = Settings(case.keys | {"sample_time": 1, "state.fields": ["a", "d/dt(b)"]})
    samples = map(Differentiator(settings).apply, sampled(messages((1, 0, 0), (3, 0.3, 0)), 2)[0])
    assert np.allclose([sample.values[1] for sample in samples][10:], 1)


def replayed(case, events, noise=0):
    file = SampleFile(BytesIO(), Settings(case.keys | {"noise.measurement": noise}))
    file.fill(sorted(events, key=lambda event: event.time))
    return file


def test_a_held_reading_must_fit_the_declared_noise(case):
    slope, stream = 1e-3, messages((0.5, 0, 0), (2, 0.25, 0))
    events = [Event(t * T, t * T, False, [(k, slope * t)]) for _, k, t in stream]
    events.append(Event(0, None, True, [(0, 0.0)]))
    assert replayed(case, events, [slope, 2 * slope]).notes == []
    (note,) = replayed(case, events, [slope, slope]).notes
    assert "readings of x2" in note
    advice = float(note.partition("noise.measurement: [0.001, ")[2].partition("]")[0])
    assert replayed(case, events, [slope, advice]).notes == []


@pytest.mark.parametrize(
    ("region", "period", "spoils"),
    [("ellipsoid", 1, False), ("ellipsoid", 3, True), ("data", 1, True)],
)
def test_under_ellipsoids_only_a_slow_topic_stops_learning(case, region, period, spoils):
    staleness = Staleness(Settings(case.keys | {"sample_time": 1, "safety.region": region}))
    for sample in sampled(messages((1, 0.3, 0), (period, 0, 0)), 2)[0]:
        staleness.add(sample)
    assert staleness.fault
    assert staleness.spoils_data == spoils


def test_a_plant_may_idle_at_any_rate_before_the_first_command(case):
    idle, driven = np.arange(60) * 0.26, 16 + np.arange(40) * T
    events = [Event(t, None, False, [(0, 0.1), (1, 0.0)]) for t in (*idle, *driven)]
    events += [Event(t + 1e-4, None, True, [(0, t - 16)]) for t in driven]
    assert replayed(case, events).count == 100


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize(
    "periods", [[0.3], [0.4], [0.6], [2 / 3], [0.8], [0.9], [0.4, 0.77], [0.6, 3.3], [0.4, 1.1]]
)
def test_periods_that_do_not_divide_the_sample_time_still_keep_its_rate(periods, stamped):
    sampler = Sampler(len(periods), 1.0, tolerant=True)
    samples = []
    for now, entry, time in messages(*((period, 0.1, 0) for period in periods), until=300):
        samples += filter(None, [sampler.offer([(entry, time)], time if stamped else None, now)])
        assert not sampler.wrong_pace
    steady = [sample for sample in samples if sample.time > 100]
    assert all(sample.follows for sample in steady)
    errors = np.array([sample.time - k for k, sample in enumerate(steady)])
    assert np.ptp(errors) / 2 <= max(sample.mistiming for sample in steady) + 1e-6 < periods[0] / 2


def test_the_declared_noise_must_cover_such_timing(case):
    def events(period):
        times = np.arange(1, 300, period).tolist()
        states = [Event(t * T, t * T, False, [(0, 1e-3 * t), (1, 0.0)]) for t in times]
        return [*states, Event(0, None, True, [(0, 0.0)])]

    covered = replayed(case, events(0.6), [3e-4, 0])
    assert (covered.notes, covered.count) == ([], pytest.approx(299, abs=3))
    (note,) = replayed(case, events(0.6), [1e-4, 0]).notes
    assert "readings of x1" in note
    assert "at 50 Hz or a whole multiple" in note
    with pytest.raises(InputError, match=r"faster than sample_time.*noise\.measurement"):
        replayed(case, events(0.8))
    with pytest.raises(InputError, match="slower than sample_time"):
        replayed(case, events(1.25), 1)
