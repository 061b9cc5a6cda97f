"""What was verified under a doubt must not vouch for a command once that doubt has gone."""

import copy

import numpy as np
import pytest

from cadp_ros import Controller
from cadp_ros.config.settings import Settings
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

A, B = np.array([[1, 0.02], [0, 1.0]]), np.array([[2e-4], [0.02]])
NOISE = np.array([0.002, 0.005])


def mass(keys):
    draft = Settings(
        {
            "sample_time": 0.02,
            "states": ["position", "velocity"],
            "inputs": ["force"],
            "model.B": B.ravel().tolist(),
            "design.A": A.ravel().tolist(),
            "cost.Q": [1.0, 1.0],
            "cost.R": [1.0],
            "limits.state_max": [0.3, 1.0],
            "limits.input_max": [2.0],
            "noise.measurement": NOISE.tolist(),
            "safety.region": "model",
        }
        | keys,
        draft=True,
    )
    return revised(draft, design(draft)[0], draft=False).regulator()


def test_a_plan_from_unknown_commands_ends_with_that_doubt():
    regulator = mass({"model.input_delay": 2})
    regulator.step([0, 0])
    regulator.interrupt(np.zeros(1), samples=regulator.settling)
    regulator.kernel.law.plant.budget = 0  # so that the last plan would go on
    x, on_their_way, seen = np.array([0.285, 0.1]), [np.array([0.45])] * 2, []
    for _ in range(4):
        on_their_way.append(regulator.step(x - NOISE, [2.0]))
        x = A @ x + B @ on_their_way.pop(0)
        seen.append((regulator.status.doubts, regulator.status.decision))
    assert seen[1] == (("unknown_commands",), "last plan")
    assert "unknown_commands" not in seen[2][0]
    assert seen[2][1] != "last plan"


@pytest.mark.parametrize("is_followed", [True, False])
def test_the_last_plan_ends_where_another_controller_commands(is_followed):
    regulator = mass({})
    own = copy.deepcopy(regulator).step([0.1, 0])
    regulator.observe([0.1, 0], own if is_followed else own + 0.1)
    assert bool(regulator.kernel.memory.plan.tube) == is_followed


def test_a_state_is_not_called_safe_where_its_step_would_shift_the_shield():
    regulator, back, answers = mass({}), [0.1, 0], set()
    controller, x = Controller(regulator), np.zeros(2)
    for _ in range(100):
        x = A @ x + B @ controller.step(x)
    for _ in range(400):
        regulator.step([3.0, 0])
        regulator.interrupt(samples=0)
        if regulator.kernel.memory.load.need > 2.5:
            twin = Controller(copy.deepcopy(regulator))
            answers.add(is_safe := twin.is_safe(back))
            twin.step(back)
            assert is_safe == twin.status.guaranteed
        if regulator.kernel.memory.load.is_trimmed:
            break
    assert answers == {True, False}


def test_samples_that_refute_a_learned_set_are_a_doubt_without_the_learner(case):
    regulator = Settings(case.keys | {"safety.region": "data"}).regulator()
    controller, x, rng = Controller(regulator), np.array([0, 0.3]), np.random.default_rng(0)
    for _ in range(200):
        x = case.A @ x + case.B @ controller.step(x)
    assert controller.status.guaranteed
    for _ in range(20):
        x = case.A @ x + case.B @ regulator.step(x) + rng.choice([-0.01, 0.01], 2)
    assert "beyond_bounds" in regulator.status.doubts
