import numpy as np
import pytest
from insight import equilibrium

from benchmarks.loop import drive
from benchmarks.plants import random_plant


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize("declared", [0.0, 0.01])
@pytest.mark.parametrize("load", [0.0, 0.015])
def test_a_reachable_setpoint_leaves_no_steady_error(case, method, declared, load):
    exploration = 0.02 if method == "robust" else 1e-4  # the paper's never fades
    keys = {
        "learning.method": method,
        "learning.exploration": exploration,
        "noise.disturbance": declared,
    }
    controller = case.with_keys(keys).controller()
    goal = equilibrium(case, 0.5, controller)
    controller.set_reference(goal)
    trace = drive(case, controller, 400, x=np.zeros(2), load=case.B[:, 0] * load)
    assert np.abs(trace.states[-50:] - goal).max() <= 1e-3
    assert not controller.status.reference_limited


@pytest.mark.parametrize("declared", [0.0, 0.02])
def test_a_load_that_arrives_later_is_cancelled_too(case, declared):
    controller = case.with_keys({"noise.disturbance": declared}).controller()
    x = drive(case, controller, 300).states[-1]
    trace = drive(case, controller, 1500, x=x, load=case.B[:, 0] * 0.02)
    assert np.abs(trace.states[-50:]).max() <= 1e-3
    assert case.gain_error(trace.gains[-1]) < 0.01


@pytest.mark.parametrize("n", [2, 5])
def test_far_setpoints_are_approached_as_far_as_is_safe(n):
    case = random_plant(np.random.default_rng(1), n, 2)
    controller, x = case.controller(), np.zeros(n)
    edge = equilibrium(case, 1, controller)
    for sign in (1, -1, 1):
        controller.set_reference(50 * sign * edge)
        trace = drive(case, controller, 100, x=x)
        x = trace.states[-1]
        assert trace.violations == 0
        assert sign * x @ edge > 0.3 * edge @ edge
        assert controller.status.reference_limited


def test_an_operating_point_with_asymmetric_limits(case):
    x0, u0 = np.array([10.0, -3.0]), np.array([5.0])
    controller = case.with_keys(
        {
            "operating_point.state": x0,
            "operating_point.input": u0,
            "limits.state_min": x0 - [0.5, 2],
            "limits.state_max": x0 + np.array([3, 0.7]),
            "limits.input_min": u0 - 0.3,
            "limits.input_max": u0 + 2,
        }
    ).controller()
    goal, x = x0 + equilibrium(case, 0.4, controller), x0
    controller.set_reference(goal)
    for _ in range(300):
        u = controller.step(x)
        assert 4.7 <= u[0] <= 7
        x = x0 + case.A @ (x - x0) + case.B @ (u - u0)
    assert np.abs(x - goal).max() <= 1e-3
    assert case.gain_error(controller.gain) < 1e-6


def test_an_angle_is_controlled_the_short_way_round(case):
    keys = {"state.angles": ["x2"], "operating_point.state": [0, 3.0], "learning.exploration": 0}
    keys |= {"limits.state_max": [1, 4.0], "limits.state_min": [-1, 2.0]}
    wrapped, plain = (
        case.with_keys(keys).controller().step([0, a]) for a in (3.3 - 2 * np.pi, 3.3)
    )
    assert np.allclose(wrapped, plain)
    assert np.allclose(plain, case.K0 @ [0, 0.3])


def test_a_reset_forgets_the_load(case):
    controller, load = (
        case.with_keys({"learning.exploration": 0.01}).controller(),
        case.B[:, 0] / 50,
    )
    x = drive(case, controller, 400, x=np.zeros(2), load=load).states[-1]
    assert controller._regulator.kernel.memory.load.mean.weight > 0.9
    controller._regulator.reset()
    controller.step(x)
    assert controller._regulator.kernel.memory.load.mean.weight < 0.1
