"""The check of a plan, against simulations of the plants that it speaks for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.trials import make_trial
from cadp_ros.core.plant.plant_set import PlantSet
from cadp_ros.core.plant.prediction import Prediction
from cadp_ros.core.safety import tube as check
from cadp_ros.core.safety.envelope import Envelope
from cadp_ros.core.safety.planner import Planner
from cadp_ros.core.safety.tube import ErrorBounds, NoTubeError, Tube


def drawn(seed):
    loop = make_trial(np.random.default_rng(seed), "model").settings.regulator().loop
    return loop.problem, loop.tube


def worst_run(problem, tube, y, theta, row, last):
    """Follow a plan with every error signed so as to raise one limit's row at the step `last`."""
    plants, K = tube.bounds.plants, tube.bounds.K
    (A, B), G = problem.lift(plants.A, plants.B), problem.pad(plants.G)
    C, D, v = problem.limits.C, problem.limits.D, problem.pad(problem.measurement)
    effects = [C[row] + D[row] @ K]  # of the state, so many steps earlier
    for _ in range(last):
        effects.append(effects[-1] @ (A + B @ K))
    noise = -np.sign(effects[last - 1] @ A if last else C[row]) * v
    x = y - noise
    for k in range(last):
        u = tube.command(x + noise, theta, k)
        acting = x[-problem.m :] if problem.delay else u
        bound = plants.offset + plants.T @ np.abs(plants.M @ np.r_[x[: problem.n], acting])
        x = A @ x + B @ u + G @ (bound * np.sign(effects[last - 1 - k] @ G))
        noise = v * np.sign(effects[last - 2 - k] @ B @ K if k < last - 1 else D[row] @ K)
    return C[row] @ x + D[row] @ tube.command(x + noise, theta, last)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_no_plant_of_the_set_exceeds_the_bound_at_any_step_or_long_after(seed):
    (problem, tube), rng = drawn(seed), np.random.default_rng(seed)
    y = rng.uniform(-0.5, 0.5, problem.size)
    theta = rng.uniform(-0.3, 0.3, len(Planner(tube).gentlest(y)))
    start = np.r_[y, theta]
    usage, end = tube.usage(start, tube.signals(start)), tube.prediction.length
    for last in (0, 1, 2, 7, end, end + 1, 3 * end):
        row = rng.integers(len(usage))
        assert (
            worst_run(problem, tube, y, theta, row, last) <= usage[row, min(last, end + 1)] + 1e-9
        )


@pytest.mark.parametrize("seed", range(4))
def test_where_the_model_is_exact_the_bound_is_attained(seed):
    problem, tube = drawn(seed)
    problem = replace(problem, measurement=np.full(problem.n, 0.01), load=np.full(problem.m, 0.01))
    tube = Tube(ErrorBounds(problem, problem.plants.shrunk(0), tube.bounds.K))
    y = np.full(problem.size, 0.1)
    start = np.r_[y, theta := Planner(tube).gentlest(y)]
    usage = tube.usage(start, tube.signals(start))
    for row, last in np.ndindex(len(usage), 5):
        assert worst_run(problem, tube, y, theta, row, last) == pytest.approx(usage[row, last])


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_quick_tests_pass_only_what_the_whole_check_does(seed):
    (problem, tube), rng = drawn(seed), np.random.default_rng(seed)
    envelope, passed = Envelope(tube, Planner(tube).plans), 0
    for size in np.geomspace(1e-4, 3, 60):
        z = size * rng.uniform(-1, 1, problem.size + problem.m)
        y, theta = z[: problem.size], envelope.plan(z)
        start = np.r_[y, theta]
        usage = tube.usage(start, tube.signals(start)).max()
        assert np.allclose(tube.command(y, theta, 0), z[problem.size :])
        assert tube.verifies(y, theta) == (usage <= 1)
        assert usage <= 1 or not envelope.holds(z)
        passed += envelope.holds(z)
    assert passed


@pytest.mark.parametrize("size", [2, 12])
def test_a_prediction_is_the_models_own_run(size):
    rng = np.random.default_rng(size)
    A, B, K = 0.97 * np.eye(size), rng.standard_normal((size, 3)), np.zeros((3, size))
    prediction = Prediction(A - 0.01 * B @ (K + 1), B, K + 0.01, 16)
    x, theta = rng.standard_normal(size), rng.standard_normal(3 * 16)
    path, rows = prediction.trajectory(np.r_[x, theta]), []
    assert np.allclose(path, prediction.response @ np.r_[x, theta])
    for step in range(1500):
        g = prediction.feedforward(theta, step)
        rows.append(np.r_[x, 0.01 * x.sum() + g])
        x = A @ x + B @ g
    assert np.allclose(path, [*rows[: prediction.length + 1], rows[-1]])


def slow_plant(case, pole, doubt):
    """The plants x+ = (pole +- doubt) x + 0.001 u + w, with |w| <= 1e-5, and no feedback."""
    problem = case.controller()._regulator.loop.problem
    problem = replace(problem, disturbance=np.array([1e-5, 0]))
    A, B = np.diag([pole, 0]), np.array([[0.001], [0]])
    return ErrorBounds(
        problem, PlantSet.from_tolerances(A, np.diag([doubt, 0]), B, 0), np.zeros((1, 2))
    )


def test_the_remainder_of_a_sum_that_is_cut_short_is_bounded(case, monkeypatch):
    monkeypatch.setattr(check, "MOST_BLOCKS", 1)
    assert 1e-5 / 1e-4 <= slow_plant(case, 0.9999, 0).final[0] <= 0.101


def test_a_plan_that_breaks_a_limit_only_after_its_horizon_fails(case):
    tube, y = Tube(slow_plant(case, 0.9999, 0)), np.zeros(2)
    rests_at_2, rests_at_a_third = (np.full(check.KNOTS, u) for u in (0.2, 0.03))
    assert tube.prediction.trajectory(np.r_[y, rests_at_2])[:-1].max() < 0.5
    assert (tube.verifies(y, rests_at_2), tube.verifies(y, rests_at_a_third)) == (False, True)


@pytest.mark.parametrize(("pole", "doubt"), [(1.0, 0), (0.9, 0.11)])
def test_a_set_with_an_unstable_plant_has_no_tube(case, pole, doubt):
    with pytest.raises(NoTubeError):
        slow_plant(case, pole, doubt)


@pytest.mark.parametrize(
    "plan", [[0.0], np.full(16, np.nan), np.full(16, np.inf), np.full(16, 1e30)]
)
def test_a_malformed_plan_fails(case, plan):
    assert not Tube(slow_plant(case, 0.9, 0)).verifies(np.zeros(2), np.array(plan))
