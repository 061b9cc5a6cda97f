"""The check of a plan against the proof, and the proof against simulations of its plants."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from proof import Proof, drawn, feedforward, passes, shield_for, trajectory

from cadp_ros.core.law.tube import MOST_KNOTS, Tube
from cadp_ros.core.plant.plant_set import PlantSet
from cadp_ros.core.plant.prediction import Prediction
from cadp_ros.core.safety import tube as margins
from cadp_ros.core.safety.tube import ErrorBounds, NoTubeError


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
        u = K @ (x + noise) + feedforward(tube, theta, k)
        acting = x[-problem.m :] if problem.delay else u
        bound = plants.offset + plants.T @ np.abs(plants.M @ np.r_[x[: problem.n], acting])
        x = A @ x + B @ u + G @ (bound * np.sign(effects[last - 1 - k] @ G))
        noise = v * np.sign(effects[last - 2 - k] @ B @ K if k < last - 1 else D[row] @ K)
    return C[row] @ x + D[row] @ (K @ (x + noise) + feedforward(tube, theta, last))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_no_plant_of_the_set_exceeds_the_bound_at_any_step_or_long_after(seed):
    (problem, tube, _), rng = drawn(seed), np.random.default_rng(seed)
    y = rng.uniform(-0.5, 0.5, problem.size)
    theta = rng.uniform(-0.3, 0.3, len(tube.gentlest))
    usage, end = Proof(problem, tube).usage(y, theta), tube.prediction.steps - 2
    for last in (0, 1, 2, 7, end, end + 1, 3 * end):
        row = rng.integers(len(usage))
        assert (
            worst_run(problem, tube, y, theta, row, last) <= usage[row, min(last, end + 1)] + 1e-9
        )


@pytest.mark.parametrize("seed", range(4))
def test_where_the_model_is_exact_the_bound_is_attained(seed):
    problem, tube, _ = drawn(seed)
    problem = replace(problem, measurement=np.full(problem.n, 0.01), load=np.full(problem.m, 0.01))
    tube = Tube(
        ErrorBounds(problem, problem.plants.shrunk(0), tube.bounds.K), problem, problem.plants
    )
    y = np.full(problem.size, 0.1)
    usage = Proof(problem, tube).usage(y, theta := tube.gentlest @ y)
    for row, last in np.ndindex(len(usage), 5):
        assert worst_run(problem, tube, y, theta, row, last) == pytest.approx(usage[row, last])


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_check_passes_a_plan_just_as_far_as_the_proof_does(seed):
    """Along a ray of plans, the verdict turns where the proof's usage reaches 1."""
    (problem, tube, shield), rng = drawn(seed), np.random.default_rng(seed)
    proof = Proof(problem, tube)
    for roughness in (0, 0.03, 1, 30):
        y = rng.uniform(-1, 1, problem.size)
        theta = tube.gentlest @ y + roughness * rng.uniform(-1, 1, len(tube.gentlest))
        low, high = 0.0, 1e3
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if passes(shield, middle * y, middle * theta) else (low, middle)
            )
        # The tube bounds the remainders of its sums, which costs a little room.
        assert 1 - 2e-3 <= proof.usage(low * y, low * theta).max() <= 1


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_brief_plan_that_passes_holds_by_the_proof_of_the_whole_plan(seed):
    (problem, tube, shield), rng = drawn(seed), np.random.default_rng(seed)
    y, first, later = (rng.uniform(-1, 1, size) for size in (problem.size, problem.m, problem.m))
    theta = np.concatenate([first, np.tile(later, len(tube.prediction.times) - 1)])
    low, high = 0.0, 1e3
    for _ in range(60):
        middle = (low + high) / 2
        is_passed = passes(shield, middle * y, middle * theta, brief=True)
        low, high = (middle, high) if is_passed else (low, middle)
    assert low > 0
    assert Proof(problem, tube).usage(low * y, low * theta).max() <= 1


@pytest.mark.parametrize("size", [2, 12])
def test_a_prediction_is_the_models_own_run(size):
    rng = np.random.default_rng(size)
    A, B, K = 0.97 * np.eye(size), rng.standard_normal((size, 3)), np.full((3, size), 0.01)
    prediction = Prediction(A - B @ K, B, K, 16)
    x, theta = rng.standard_normal(size), rng.standard_normal((16, 3))
    path, rows = prediction.response() @ np.r_[x, theta.ravel()], []
    for step in range(1500):
        g = np.array([np.interp(step, prediction.times, column) for column in theta.T])
        rows.append(np.r_[x, K @ x + g])
        x = A @ x + B @ g
    assert np.allclose(path, [*rows[: prediction.steps - 1], rows[-1]])


def slow_plant(case, pole, doubt):
    """The plants x+ = (pole +- doubt) x + 0.001 u + w, with |w| <= 1e-5, and no feedback."""
    student = case.controller()._regulator.student
    problem = replace(student.problem, disturbance=np.array([1e-5, 0]))
    A, B = np.diag([pole, 0]), np.array([[0.001], [0]])
    plants = PlantSet.from_tolerances(A, np.diag([doubt, 0]), B, 0)
    tube = Tube(ErrorBounds(problem, plants, np.zeros((1, 2))), problem, plants)
    return tube, shield_for(problem, student.first, tube)


def test_the_remainder_of_a_sum_that_is_cut_short_is_bounded(case, monkeypatch):
    monkeypatch.setattr(margins, "MOST_BLOCKS", 1)
    assert 1e-5 / 1e-4 <= slow_plant(case, 0.9999, 0)[0].bounds.final[0] <= 0.101


def test_a_plan_that_breaks_a_limit_only_after_its_horizon_fails(case):
    (tube, shield), y = slow_plant(case, 0.99998, 0), np.zeros(2)
    rests_at_2, rests_at_a_tenth = (np.full(MOST_KNOTS, u) for u in (0.04, 0.002))
    assert trajectory(tube, y, rests_at_2)[:-1].max() < 0.2
    assert (passes(shield, y, rests_at_2), passes(shield, y, rests_at_a_tenth)) == (False, True)


@pytest.mark.parametrize(("pole", "doubt"), [(1.0, 0), (0.9, 0.11)])
def test_a_set_with_an_unstable_plant_has_no_tube(case, pole, doubt):
    with pytest.raises(NoTubeError):
        slow_plant(case, pole, doubt)


@pytest.mark.parametrize("entry", [0, 1, 2, 9, 17])
@pytest.mark.parametrize("number", [np.nan, np.inf, -np.inf, 1e30])
def test_a_malformed_plan_fails(case, entry, number):
    shield, start = slow_plant(case, 0.9, 0)[1], np.zeros(2 + MOST_KNOTS)
    assert passes(shield, start[:2], start[2:])
    start[entry] = number
    assert not passes(shield, start[:2], start[2:])
