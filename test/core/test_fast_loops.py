"""At 1 kHz, the learner judges undeclared faults by time, and not by counts of samples."""

import pytest

from benchmarks import net_flight, net_robots
from benchmarks.net_flight import Fault

RATE = 1000


@pytest.fixture(scope="module")
def fly(tmp_path_factory):
    path = tmp_path_factory.mktemp("fast") / "joint.yaml"
    net_robots.joint(RATE, {"safety.region": "model"}, path)
    return lambda fault, seconds: net_flight.fly(path, {}, {}, fault, 0, seconds * RATE)


def test_a_fit_to_the_first_milliseconds_does_not_steer(fly):
    assert fly(Fault(load=0.25), 1)["excess"] < 0.02


def test_a_lag_of_many_samples_is_named_and_then_breaks_no_limit(fly):
    early, whole = (fly(Fault(delay=10), seconds) for seconds in (3, 9))
    assert "model.input_lag" in early["guarantee"]
    assert whole["broken"] == early["broken"]


def test_one_push_of_a_tenth_of_a_second_does_not_end_the_guarantee(fly, monkeypatch):
    monkeypatch.setattr(net_flight, "PUSH_EVERY", 1700)
    run = fly(Fault(push=0.6, push_steps=120), 3)
    assert run["guaranteed"] < 1
    assert run["guarantee"].startswith("limits are guaranteed")
