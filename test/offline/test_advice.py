"""A refusal's advice is followed as it is printed, and the design must then succeed."""

import re
from textwrap import dedent

import pytest
import yaml

from cadp_ros.config.settings import Settings
from cadp_ros.errors import NoCertificateError
from cadp_ros.offline.design import advice, main, plans

PAPER = {
    "sample_time": 0.02,
    "states": ["angle", "rate"],
    "inputs": ["torque"],
    "design.A": "1.1387 0.0491; -0.8680 0.9679",
    "model.B": [-0.5507, 0.0758],
    "cost.Q": [1, 1],
    "cost.R": [0.5],
    "limits.state_max": 1,
    "limits.input_max": 1,
}
PLANS = {"safety.region": "model"}
CAR = """
from math import cos, sin, tan

def step(x, u, p):
    rates = x[3] * cos(x[2]), x[3] * sin(x[2]), x[3] * tan(u[1]) / 2.5, u[0]
    return [now + rate / 10 for now, rate in zip(x, rates)]
"""
PARKING = PLANS | {
    "sample_time": 0.1,
    "states": ["ahead", "aside", "turn", "speed"],
    "inputs": ["throttle", "steer"],
    "design.dynamics": "robot.py",
    "cost.Q": [1, 1, 1, 1],
    "cost.R": [1, 1],
    "limits.state_max": [20, 2, 0.3, 10],
    "limits.input_max": [3, 0.3],
    "noise.measurement": 0.005,
}


def printed_cures(complaint):
    """Return each one's condition, its keys, and what it appends to the dynamics."""
    cures = []
    for condition, body in re.findall(r"^(\S.*):\n((?:    .*\n)+)", complaint, re.MULTILINE):
        keys, *appendix = re.split(r"and at the end of .*:\n", dedent(body))
        keys = yaml.safe_load(re.sub(r"remove (\S+)", r"\1: null", keys))
        cures.append((condition, keys, dedent("".join(appendix))))
    return cures


@pytest.fixture
def follow(design, write, tmp_path):
    """Follow every cure that a refusal prints. Return its first line, and the cures."""

    def follow(keys, source=""):
        (tmp_path / "robot.py").write_text(source)
        status, _, complaint, path = design(write(keys))
        assert (status, path.exists()) == (1, False)
        cures = printed_cures(complaint)
        for _, changes, appendix in cures:
            (tmp_path / "robot.py").write_text(source + appendix)
            changed = {key: value for key, value in (keys | changes).items() if value is not None}
            status, said, _, _ = design(write(changed))
            assert (status, "Limits are guaranteed for" in said, "every start" in said) == (0, 1, 1)
        if "--best-effort" in complaint:
            assert design(write(keys), "--best-effort")[0] == 0
        return re.search("cadp: .*", complaint)[0], cures

    return follow


@pytest.mark.parametrize(
    ("keys", "cause", "cured"),
    [
        ({"design.A_tolerance": 0.5}, "doubt in the model", "design.A_tolerance"),
        ({"initial.K": [-1, 0]}, "sign", "initial.K"),
        ({"design.A_tolerance": 0.1, "design.contraction": 0.01}, "fast", "design.contraction"),
        (PLANS | {"noise.input": 1.2}, "load on torque", "noise.input"),
        (PLANS | {"noise.measurement": [0.9, 0.001]}, "noise on angle (", "noise.measurement"),
    ],
)
def test_the_cause_is_named_and_the_first_cure_works(follow, monkeypatch, keys, cause, cured):
    monkeypatch.setattr(advice, "ENOUGH", 1)
    first_line, ((condition, changes, _),) = follow(PAPER | keys)
    assert (cause in first_line, list(changes)) == (True, [cured])
    assert ("known that well" in condition) == ("noise" in cured or "tolerance" in cured)
    if cured == "noise.measurement":  # the other sensor is not to blame
        assert changes[cured][1] == 0.001


def test_noise_that_only_the_design_adds_is_not_blamed(write):
    model = {"design.continuous": True, "design.A": "0 1; 4 0", "design.A_tolerance": "0 0; 0 0.1"}
    file = write(PAPER | model | {"model.B": [0, 2], "noise.measurement": 0.9})
    with pytest.raises(NoCertificateError, match=r"the noise \(noise.measurement\)"):
        main.design(Settings.from_file(file, draft=True))


def test_a_thrust_that_cannot_hover_is_raised_and_stays_positive(follow):
    limits = {"limits.input_min": 0.0, "limits.input_max": 8.0, "design.dynamics": "robot.py"}
    keys = {k: v for k, v in PAPER.items() if k not in ("design.A", "model.B")} | PLANS | limits
    source = "def step(x, u, p):\n    return x[0] + x[1] / 10, x[1] + (u[0] - 9.81) / 10\n"
    cause, cures = follow(keys, source)
    assert "torque = 9.81" in cause
    assert [list(changes) for _, changes, _ in cures] == [["limits.input_max"]]


def test_a_car_asked_to_park_is_told_what_cannot_move_and_what_works(follow):
    cause, cures = follow(PARKING, CAR)
    assert "no input can move aside and turn" in cause
    assert [changes["states"] for _, changes, _ in cures] == [["speed"], ["aside", "turn", "speed"]]


def test_no_state_is_left_out_that_another_depends_on(follow):
    assert follow(PAPER | {"model.B": [1, 0], "design.A": "1 0.1; 0 1"})[1] == []
    cures = follow(PAPER | {"model.B": [1, 0], "design.A": "1 0; 0 1"})[1]
    assert [changes["states"] for _, changes, _ in cures] == [["angle"]]


def test_what_fails_after_the_first_stage_is_not_offered(design, write, monkeypatch):
    def fail(*_):
        raise NoCertificateError

    monkeypatch.setattr(plans.PlanDesign, "_first_certificate", fail)
    monkeypatch.setattr(advice, "LONGEST", 1.0)
    complaint = design(write(PAPER | PLANS | {"noise.input": 1.2}))[2]
    assert (printed_cures(complaint), "--best-effort" in complaint) == ([], False)


def test_the_search_ends_when_its_time_is_up(design, write, monkeypatch):
    monkeypatch.setattr(advice, "LONGEST", 0)
    status, _, complaint, _ = design(write(PAPER | {"initial.K": [-1, 0]}))
    assert (status, printed_cures(complaint), "within 0 s" in complaint) == (1, [], True)


def test_a_fenced_base_with_a_pose_is_sent_to_nav2_and_its_speeds_can_be_guarded(
    follow, monkeypatch
):
    monkeypatch.setattr(advice, "ENOUGH", 1)
    base = {
        "sample_time": 0.1,
        "states": ["east", "north", "yaw", "surge"],
        "inputs": ["throttle", "steer"],
        "pose.position": ["east", "north"],
        "pose.heading": "yaw",
        "design.dynamics": "robot.py",
        "cost.Q": [1, 1, 1, 1],
        "cost.R": [1, 1],
        "limits.state_max": [20, 20, float("inf"), 10],
        "limits.input_max": [3, 0.3],
        "limits.C": "1 1 0 0; 0 0 0 -1",
        "limits.h": [25, 2],
    }
    cause, ((_, changes, _),) = follow(base, CAR)
    assert ("this vehicle cannot move sideways" in cause, "Nav2" in cause) == (True, True)
    assert changes["states"] == changes["state.rates"] == ["surge"]
    assert (changes["limits.C"], changes["limits.h"], changes["safety.region"]) == (-1, 2, "model")
