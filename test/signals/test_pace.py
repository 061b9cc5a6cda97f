import numpy as np
import pytest

from cadp_ros.signals.pace import Pace
from cadp_ros.signals.sampling import Sampler
from cadp_ros.signals.stamps import Age

T = 0.02


def faults(steps):
    """Return each different thing that is said of samples at these multiples of T."""
    pace, said = Pace(T), [""]
    for step in steps:
        pace.add(T * step)
        said += [pace.fault] * (pace.fault != said[-1])
    return said[1:]


@pytest.mark.parametrize("interval", [0.8, 1.1, 1.25, 1.5, 2, 7, 9, 25])
def test_a_wrong_rate_is_named_once_and_then_forgiven(interval):
    intervals = [1] * 100 + [interval] * 300 + [1] * 100
    fault, end = faults(np.cumsum(intervals))
    assert f"at {1 / (interval * T):.3g} Hz" in fault
    assert end == ""


@pytest.mark.parametrize("interval", [1.4, 2, 7])
def test_jitter_does_not_change_the_words(interval):
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, 5000)
    assert len(faults(interval * np.arange(5000) + jitter)) == 1


def test_jitter_losses_and_stalls_are_no_fault():
    rng = np.random.default_rng(0)
    steps = np.arange(50_000) + rng.uniform(-0.3, 0.3, 50_000)
    for start in range(0, len(steps), 100):  # five messages wait, and then come at once
        steps[start : start + 5] = start + 4.5
    assert not faults(steps[rng.random(len(steps)) > 0.1])


def test_losing_each_third_sample_is_a_fault():
    (fault,) = faults([step for step in range(500) if step % 3])
    assert "where they are lost" in fault


@pytest.mark.parametrize(
    ("messages", "resolution", "blamed"),
    [(1, 1e6, True), (1, 50, True), (1, 5, True), (1, 2, True), (10, 0.5, False), (10, 1, False)],
)
def test_only_stamps_coarser_than_a_sample_are_blamed(messages, resolution, blamed):
    sampler, verdicts = Sampler(1, 1.0), []
    for k in range(200 * messages):
        sampler.offer([(0, k)], 1 + k / messages // resolution * resolution, k / messages)
        verdicts.append("state.time: arrival" in sampler.wrong_stamps)
    assert set(verdicts[30 * messages :]) == {blamed}


@pytest.mark.parametrize(
    ("ages", "delay", "words"),
    [
        ([0.06, 0.064] * 50, 0, "model.input_delay: 3"),
        ([0.06] * 100, 1, "60 ms old"),
        ([0.062] * 100, 3, ""),
        ([0.008] * 100, 0, ""),
        ([1e9] * 100, 0, ""),
        ([-0.06] * 100, 0, ""),
        (np.arange(100) * 0.01, 0, ""),  # a slow simulation
        ([0.0] * 50 + list(np.arange(10, 0, -1) * T) + [0.0] * 40, 0, ""),  # a stall
    ],
)
def test_only_a_steady_undeclared_age_is_a_fault(ages, delay, words):
    age, said = Age(T, delay), set()
    for value in ages:
        age.add(value)
        said |= {age.fault} - {""}
    assert [words in text for text in said] == [True] * bool(words)
