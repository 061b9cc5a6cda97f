"""The robot gets to a reachable setpoint, or the status says why not."""

from functools import cache

import numpy as np
import pytest
from insight import student_of
from scipy import linalg

from cadp_ros import Controller
from cadp_ros.config.settings import Settings
from cadp_ros.core.law import guide
from cadp_ros.core.solver import evaluation
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

PERIOD, DOUBT = 0.05, 0.1
# Continuous [A, B]. The input, and no limit on the state, bounds how far the first three may go.
PLANTS = {
    "runaway": [[2.0, 1.0]],
    "pendulum": [[0, 1, 0], [4, -0.3, 2]],
    "coupled": [[0.6, 1, 0, 0.2], [-0.5, -1, 1, 0.6], [0.9, 0.3, -0.4, 1]],
    "cart": [[0, 1, 0], [0, -0.2, 4]],
}


def sampled(name):
    both = np.array(PLANTS[name], float)
    return np.hsplit(linalg.expm(np.pad(both, ((0, 1), (0, 0))) * PERIOD)[:-1], [-1])


@cache
def designed(name):
    A, B = sampled(name)
    keys = {
        "sample_time": PERIOD,
        "states": ["place", "speed", "third"][: len(A)],
        "inputs": ["force"],
        "design.A": A.ravel().tolist(),
        "design.A_tolerance": (DOUBT * abs(A - np.eye(len(A)))).ravel().tolist(),
        "model.B": B.ravel().tolist(),
        "model.B_tolerance": DOUBT,
        "limits.state_max": 2.0,
        "limits.input_max": 1.0,
        "cost.Q": [10.0] * len(A),
        "cost.R": [1.0],
        "noise.input": 0.05,
        "noise.measurement": 0.001,
        "safety.region": "model",
    }
    draft = Settings(keys, draft=True)
    return revised(draft, design(draft)[0], draft=False)


def controller_of(name, **keys):
    return Controller(Settings(designed(name).given | keys).regulator())


@pytest.mark.parametrize("load", [-0.049, 0.049])
@pytest.mark.parametrize("name", ["runaway", "pendulum", "coupled"])
def test_it_comes_back_from_wherever_proposals_took_it(name, load):
    (A, B), controller = sampled(name), controller_of(name)
    A, B, x = A + 0.8 * DOUBT * abs(A - np.eye(len(A))), B * (1 - 0.8 * DOUBT), np.zeros(len(A))
    decisions = set()
    for step in range(900):
        u = controller.step(x, proposal=[1.0] if step < 300 else None)
        x = A @ x + B @ (u + load)
        assert controller.status.guaranteed
        assert abs(x).max() <= 2
        decisions.add(controller.status.decision)
    assert "last plan" in decisions
    assert abs(x).max() < 0.02


def test_wider_margins_do_not_strand_a_robot_that_rests_beyond_them():
    (A, B), controller, x = sampled("runaway"), controller_of("runaway"), np.zeros(1)
    controller.set_reference([2.0])
    for _ in range(300):
        x = A @ x + B @ controller.step(x)
    region = student_of(controller).region
    region.widen(np.ones(1))
    region._reviewed = np.inf  # so that they stay
    assert not controller._regulator._current().has_plan(x / 2)
    controller.set_reference([0.0])
    for _ in range(800):
        x = A @ x + B @ controller.step(x)
        assert controller.status.mode == "controlling"
    assert abs(x[0]) < 0.01


def warnings_in(controller, advance, steps=1500):
    x, rng, seen = np.zeros(2), np.random.default_rng(0), set()
    for _ in range(steps):
        x = advance(x, controller.step(x + rng.uniform(-0.001, 0.001, 2)))
        seen.update(controller.status.warnings)
    return seen


def test_a_robot_that_settles_or_is_on_its_way_gets_no_warning():
    (A, B), rng = sampled("cart"), np.random.default_rng(1)
    controller = controller_of("cart", **{"limits.state_max": [50.0, 1.0]})
    controller.set_reference([49.0, 0.0])
    assert not warnings_in(controller, lambda x, u: A @ x + B @ (u + rng.uniform(-0.05, 0.05)))


def test_a_blocked_robot_is_reported_until_it_is_free():
    (A, B), controller = sampled("cart"), controller_of("cart")
    controller.set_reference([1.5, 0.0])

    def blocked(x, u):
        after = A @ x + B @ u
        return after if after[0] < 1 else np.array([1.0, 0.0])

    (warning,) = warnings_in(controller, blocked)
    assert warning.startswith("the robot does not settle: place stays 0.5 from its setpoint")
    assert "obstacle" in warning
    controller.set_reference([0.0, 0.0])
    controller.step([1.0, 0.0])
    assert not controller.status.warnings


def test_a_limit_cycle_is_reported():
    (A, B), slack = sampled("pendulum"), np.zeros(1)
    controller = controller_of("pendulum", **{"learning.method": "none"})  # learning would calm it

    def with_backlash(x, u):
        slack[:] = np.clip(slack, u - 0.4, u + 0.4)
        return A @ x + B @ (slack + 0.01)

    warnings = warnings_in(controller, with_backlash)
    assert any("oscillates" in text and "backlash" in text for text in warnings)


def test_proposals_have_no_setpoint_to_miss():
    (A, B), controller, x = sampled("cart"), controller_of("cart"), np.zeros(2)
    for _ in range(800):
        x = A @ x + B @ controller.step(x, proposal=[0.5])
    assert x[0] > 1.5
    assert not controller.status.warnings


@pytest.mark.parametrize(
    ("module", "function", "part"),
    [(guide, "lookahead", "the lookahead"), (evaluation, "_robust", "the solver")],
)
def test_a_part_that_keeps_failing_is_named(monkeypatch, module, function, part):
    def fail(*_):
        raise np.linalg.LinAlgError("out of order")

    (A, B), controller = sampled("cart"), controller_of("cart")
    monkeypatch.setattr(module, function, fail)
    controller.set_reference([1.0, 0.0])
    (warning,) = warnings_in(controller, lambda x, u: A @ x + 0.92 * B @ u, 200)
    assert warning.startswith(f"{part} keeps failing")
    assert "out of order" in warning


def test_it_gives_up_on_a_fallen_robot_and_not_on_a_pushed_one():
    keys = {"safety.give_up_after": 0.5, "command.fallback": 0.125}
    controller, fallen = controller_of("pendulum", **keys), [1.5, 0.0]
    assert all(controller.step(fallen)[0] != 0.125 for _ in range(10))
    controller.step([0.0, 0.0])
    assert controller.status.mode == "controlling"
    commands = [controller.step(fallen)[0] for _ in range(12)] + [controller.step([0.0, 0.0])[0]]
    assert [command == 0.125 for command in commands] == [False] * 10 + [True] * 3
    status = controller.status
    assert (status.mode, status.guaranteed, controller.is_safe([0, 0])) == (
        "fallback",
        False,
        False,
    )
    assert "safety.give_up_after" in status.guarantee


def test_by_default_it_never_gives_up():
    controller = controller_of("pendulum")
    assert all(controller.step([1.5, 0.0])[0] == -1 for _ in range(700))
    assert "fallen" in controller.status.warnings[0]
