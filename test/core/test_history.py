"""Control from outputs alone. The oracle is the plant in state-space form."""

from dataclasses import replace

import numpy as np
import pytest
from hidden import LAGGING, MASS, RIGS, THERMAL, Truth

from cadp_ros.core.law.ellipsoids import Ellipsoids
from cadp_ros.core.law.plant import plant_table
from cadp_ros.core.law.tube import Tube
from cadp_ros.core.plant.actuator import Actuator
from cadp_ros.core.plant.lqr import optimal_gain
from cadp_ros.core.safety.tube import ErrorBounds
from cadp_ros.core.step.binding import Step, view
from cadp_ros.core.step.tables import Law

ROUNDING = 1e-9
WRAPPING = {"state.angles": ["position"], "limits.state_max": ".inf"}


def hostile_run(rig, settings, controller, seed, steps=300):
    """Propose full-scale commands, with every error at its bound. Return the worst limit's use."""
    rng, values = np.random.default_rng(seed), settings.values
    truth = Truth(rig, settings, 1 + values["model.B_tolerance"] * (-1) ** seed)
    queue, worst = [settings.frame.input] * values["model.input_delay"], 0.0
    for step in range(steps):
        outward = (-1) ** (step // 150 + seed // 2)
        # The sensor hides the way out, and now and then fakes a speed.
        sign = rng.choice([-1, 1], rig.n) if step % 50 > 35 else -outward
        y = truth.output + sign * values["noise.measurement"]
        u = controller.step(y, proposal=np.full(len(settings.inputs), 1e3 * outward))
        assert controller.status.guaranteed, controller.status.guarantee
        worst, queue = max(worst, truth.usage(u)), [*queue, u]
        truth.advance(queue.pop(0) + outward * values["noise.input"])
    return worst, truth


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "changes"),
    [*((name, None) for name in RIGS), ("mass", {"model.input_delay": 2, "limits.input_rate": 1})],
)
def test_hostile_proposals_break_no_limit(name, changes, seed):
    rig = RIGS[name]
    settings = rig.settings(changes)
    worst, truth = hostile_run(rig, settings, rig.controller(changes), seed)
    assert worst <= 1 + ROUNDING
    assert truth.usage(settings.frame.input) > 0.6  # the shield did let it go


@pytest.mark.parametrize("name", RIGS)
def test_setpoints_are_held_without_a_false_alarm(name):
    rig, rng = RIGS[name], np.random.default_rng(0)
    settings, controller = rig.settings(), rig.controller()
    truth = Truth(rig, settings, strength=0.92)
    for setpoint in rig.setpoints:
        controller.set_reference(setpoint)
        outputs = []
        for _ in range(500):
            u = controller.step(truth.reading(rng))
            assert controller.status.guaranteed
            assert truth.usage(u) <= 1 + ROUNDING
            truth.advance(u + 0.9 * rig.keys["noise.input"])
            outputs.append(truth.output)
        error = np.mean(outputs[-200:], axis=0) - setpoint
        assert abs(error).max() < rig.keys["noise.measurement"] / 2
    status = controller.status
    assert (status.rejected_samples, status.plant_changes) == (0, 0)
    assert not status.reference_limited

    # Noise that the gain feeds back must not pass for an effect of the input.
    regulator = controller._regulator
    B = regulator.scaling.inverse.input_matrix(regulator.student.identifier.estimate.B)
    assert B[0, 0] == pytest.approx(0.92 * rig.model()[1][0, 0], rel=0.12)


def trusting_past_readings(problem):
    """Return a mutant of the mass's problem, which `Problem` itself would set right."""
    mutant = replace(problem)
    object.__setattr__(mutant, "measurement", problem.measurement * [1, 0, 1])
    return mutant


def test_the_margin_covers_the_noise_of_past_readings_and_the_load_of_past_inputs():
    """One step from a start whose every entry is off by its bound, in the worst direction."""
    settings, (A, B) = MASS.settings({"model.B_tolerance": 0}), MASS.model()
    problem, noise, load = settings.problem, 0.001, 0.05
    worst = abs(A[0]) @ [noise, noise, load] + B[0, 0] * load

    def margin(problem):
        return ErrorBounds(problem, problem.plants, settings.first.gain).by_step(1)[0][1, 0]

    assert margin(problem) == pytest.approx(worst)
    assert margin(trusting_past_readings(problem)) == pytest.approx(worst - noise)


def test_a_shield_that_trusts_past_readings_breaks_a_limit():
    settings = MASS.settings({"noise.measurement": 0.004, "noise.input": 0, "model.B_tolerance": 0})

    def farthest(problem):
        """Rush at the limit, while the sensor understates the speed in the last two readings."""
        tube = Tube(
            ErrorBounds(problem, problem.plants, settings.first.gain), problem, problem.plants
        )
        shield = Step(
            Law(plant_table(problem), Ellipsoids(problem, settings.first).table, tube.table)
        )
        reached = []
        for speed in np.linspace(0, 0.05, 11):  # in each sample
            low, high = 0.0, 1.0
            for _ in range(12):  # the last reading from which a plan is verified
                y = (low + high) / 2
                low, high = (y, high) if shield.has_plan(np.array([y, y - speed, 0])) else (low, y)
            x, before, u = low + 0.004, low - speed - 0.004, 0.0
            A, B = MASS.model()
            for _ in range(40 * (low > 0)):  # nothing stops it sooner than full braking
                x, before, u = A[0] @ [x, before, u] - 2 * B[0, 0], x, -2
                reached.append(x)
        return max(reached)

    assert farthest(settings.problem) <= 1 < farthest(trusting_past_readings(settings.problem))


def test_an_actuator_off_by_a_factor_lies_in_the_set():
    plants, (A, B) = MASS.settings().problem.plants, MASS.model()
    assert not plants.G[1:].any()
    for sample in np.random.default_rng(0).normal(size=(50, 4)):
        error = 0.1 * (A[0, 2] * sample[2] + B[0, 0] * sample[3])
        assert abs(error) <= (abs(plants.G) @ plants.T @ abs(plants.M @ sample))[0] + 1e-15


def test_a_start_away_from_the_operating_point_is_taken_for_rest():
    controller = MASS.controller()
    assert controller.is_safe([0.8])
    assert not controller.is_safe([1.1])
    controller.step([0.8])
    assert controller.status.guaranteed
    assert controller.is_safe([0.8])
    assert not controller.is_safe([0.95])  # within the limit, but too fast to stop


@pytest.mark.parametrize("lost", [1, 3])
def test_a_gap_withholds_the_guarantee_until_the_history_is_real(lost):
    settings, controller, rng = MASS.settings(), MASS.controller(), np.random.default_rng(0)
    truth, verdicts, u = Truth(MASS, settings), [], None
    for step in range(400):
        controller.set_reference([0.6 * (-1) ** (step // 60)])
        if step % 20 >= 20 - lost:
            controller.skip()
        else:
            u = controller.step(truth.reading(rng))
        verdicts.append(controller.status.guaranteed)
        assert verdicts[-1] or "earlier samples are missing" in controller.status.guarantee
        assert truth.usage(u) <= 1 + ROUNDING
        truth.advance(u)
    assert verdicts == [k % 20 < 20 - lost and (k % 20 > 0 or k == 0) for k in range(400)]
    assert controller.status.rejected_samples == controller.status.plant_changes == 0


def test_lost_readings_are_interpolated_and_a_fallback_ends_at_rest():
    A = [*MASS.model()[0][0][:2], 0, 0, MASS.model()[0][0][2], 0]
    longer = {"model.past_states": 3, "model.past_inputs": 2, "design.A": A}
    regulator = MASS.settings(longer | {"limits.state_max": 10}).regulator()

    def stacked_after(reading, command):
        regulator.observe([reading], [command])
        return pytest.approx(view(regulator.kernel.memory.y, 6) * regulator.scaling.state)

    stacked_after(1.0, 0.1)
    assert stacked_after(2.0, 0.2) == [2, 1, 1, 1, 0.1, 0]
    regulator.interrupt()
    assert stacked_after(4.0, 0.3) == [4, 3, 2, 1, 0.2, 0.2]
    regulator.interrupt(np.array([-0.5]), 0)
    assert stacked_after(9.0, 0.0) == [9, 9, 9, 9, -0.5, -0.5]
    doubts = []
    for _ in range(4):
        doubts.append("missing_history" in regulator.status.doubts)
        stacked_after(0.0, 0.0)
    assert doubts == [True, True, True, False]


def test_an_angle_that_wraps_takes_its_earlier_readings_along():
    controller = MASS.controller(WRAPPING)
    controller.step([np.pi - 0.001])
    controller.step([-np.pi + 0.001])
    regulator = controller._regulator
    now, before, _ = view(regulator.kernel.memory.y, 3) * regulator.scaling.state
    assert (now, now - before) == pytest.approx((-np.pi + 0.001, 0.002))


def test_a_push_is_counted_and_the_guarantee_returns():
    settings, controller, rng = LAGGING.settings(), LAGGING.controller(), np.random.default_rng(0)
    truth = Truth(LAGGING, settings)
    for step in range(500):
        truth.x[0] += 0.1 * (step == 300)
        truth.advance(controller.step(truth.reading(rng)))
    status = controller.status
    assert 1 <= status.rejected_samples <= 2  # the pushed reading is in two equations
    assert (status.guaranteed, status.plant_changes) == (True, 0)
    assert abs(truth.output[0]) < 0.02


@pytest.mark.parametrize("load", [0.2, 0.7])  # the smaller hides in the noise of any one sample
def test_a_load_beyond_its_bound_is_reported_and_cancelled(load):
    settings, rng = LAGGING.settings(), np.random.default_rng(0)
    controller, truth = LAGGING.controller(), Truth(LAGGING, settings)
    for _ in range(800):
        truth.advance(controller.step(truth.reading(rng)) + load)
    assert "more noise or load than declared" in controller.status.guarantee
    assert abs(truth.output[0]) < 0.02


def test_the_optimal_gain_exists_despite_repeated_poles_at_zero():
    problem = THERMAL.settings().problem
    for strength in np.linspace(0.9, 1.1, 40):
        A, B, Q, R = problem.plants.A, strength * problem.plants.B, problem.Q, problem.R
        P = Q
        for _ in range(400):  # value iteration
            K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            P = Q + K.T @ R @ K + (A + B @ K).T @ P @ (A + B @ K)
        assert optimal_gain(A, B, Q, R) == pytest.approx(K, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("actuator", "response"),
    [
        (Actuator(1, lag=1 / np.log(2), direct=0.5), [0.5, 0.75, 0.875]),  # a discrete lag
        (Actuator(1, lag=1 / np.log(2), direct=0.0), [0, 0.5, 0.75]),
        (Actuator(1, delay=1, lag=0.01, direct=0.7), [0, 0.7, 1]),  # a delay of 1.3 samples
    ],
)
def test_the_direct_share_shapes_the_step_response(actuator, response):
    state, commands = np.zeros(actuator.size), np.ones((3, 1))
    for command, expected in zip(commands, response, strict=True):
        state, acting = actuator.advance(state, command)
        assert acting[0] == pytest.approx(expected)
    assert actuator.acting(actuator.states(commands), commands)[:, 0] == pytest.approx(response)
