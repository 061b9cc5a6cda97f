"""The step's searches, against DAQP on the same programs written out in full."""

import daqp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from proof import Proof, drawn

from benchmarks.trials import make_trial
from cadp_ros.core.law.guide import Guide
from cadp_ros.core.law.plant import plant_table
from cadp_ros.core.plant.lqr import riccati
from cadp_ros.core.plant.prediction import Prediction
from cadp_ros.core.step.binding import Decision, Step, view
from cadp_ros.core.step.samples import Ring


def least(H, centre, G, h):
    """Minimise |x - centre|_H^2 subject to G x <= h, or return None."""
    x, _, flag, _ = daqp.solve(H, -H @ centre, np.ascontiguousarray(G), h, iter_limit=10**5)
    return x if flag > 0 else None


def lookahead_by_daqp(problem, A, B, K, y):
    """Return the first command of the constrained optimum, without any slack."""
    P, model = riccati(A, B, problem.state_weight, problem.R), Prediction(A, B, K, 20)
    weights = model.hats().T @ model.hats()
    weights[-1, -1] += model.horizon
    rows = np.hstack([problem.limits.C, problem.limits.D]) @ model.response()
    on_y, G = np.hsplit(rows.reshape(-1, rows.shape[2]), [len(y)])
    H, is_moved = np.kron(weights, problem.R + B.T @ P @ B), abs(G).max(axis=1) > 0
    if (on_y[~is_moved] @ y > 0.999).any():
        return None
    theta = least(H, np.zeros(len(H)), G[is_moved], 0.999 - on_y[is_moved] @ y)
    return None if theta is None or theta @ H @ theta > 10 * H.max() else K @ y + theta[: len(K)]


def test_the_lookahead_finds_the_constrained_optimum_warm_and_cold():
    assert sum(lookaheads_that_agree(seed) for seed in range(12)) > 50


def lookaheads_that_agree(seed):
    """Return in how many of them a limit binds."""
    rng = np.random.default_rng(seed)
    student = make_trial(rng, "model").settings.regulator().student
    problem, model, K = student.problem, student.model, student.learner.gain
    guide = Guide(problem, model, K, 0.01).table(None, problem.limits)
    law = student.region.law(plant_table(problem, is_shielded=False))._replace(guide=guide)
    step, ring, binding = Step(law), Ring(bytearray(4096 * 8), law.plant.c), 0
    for size in np.tile(np.linspace(0.3, 1, 8), 6):
        step.skip(np.zeros(problem.m), 100)
        x = size * rng.uniform(-1, 1, problem.n)
        u = step.take(ring, x, None, False)
        best = lookahead_by_daqp(problem, *problem.lift(model.A, model.B), K, problem.pad(x))
        if best is not None:
            assert u == pytest.approx(best, abs=2e-3)
            binding += not np.allclose(u, K @ problem.pad(x))
    return binding


def any_plan_by_daqp(tube, y, first=None):
    """Say whether some plan keeps 2e-3 inside the limits, and rests within its horizon."""
    response, limits = tube.prediction.response(), tube.bounds.limits
    signals = (tube.bounds.signals @ response).swapaxes(0, 1)
    count, peaks = response.shape[2] - len(y), len(signals) - limits
    own = np.concatenate([signals[:limits], tube.per_peak.swapaxes(1, 2)], axis=2)
    bound = np.broadcast_to(-np.eye(peaks)[:, None], (peaks, len(response), peaks))
    of_M = [np.concatenate([sign * signals[limits:], bound], axis=2) for sign in (1, -1)]
    pinned = np.pad((response[-2] - response[-1])[: len(y)], ((0, 0), (0, peaks)))
    rows = np.vstack([part.reshape(-1, own.shape[2]) for part in (own, *of_M, pinned, -pinned)])
    h = np.r_[
        0.998 - tube.base.ravel(), np.zeros(2 * peaks * len(response)), np.full(2 * len(y), 1e-5)
    ]
    start = y if first is None else np.r_[y, first - tube.bounds.K @ y]
    free = count + peaks + len(y) - len(start)
    x = least(
        np.eye(free), np.zeros(free), rows[:, len(start) :], h - rows[:, : len(start)] @ start
    )
    return x is not None


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_plan_is_found_wherever_daqp_finds_one_and_it_holds_by_the_proof(seed):
    (problem, tube, shield), rng = drawn(seed), np.random.default_rng(seed)
    proof, found = Proof(problem, tube), 0
    for size in np.linspace(0, 1, 12):
        y, wanted = size * rng.uniform(-1, 1, problem.size), rng.uniform(-1, 1, problem.m)
        shield.skip(None, 0)
        u, exists = shield.shield(y, wanted), any_plan_by_daqp(tube, y)
        assert shield.has_plan(y) or not exists
        if shield.decision is Decision.OUTSIDE:
            assert not exists
            continue
        theta = view(shield.memory.plan.theta, len(tube.gentlest))
        assert proof.usage(y, theta).max() <= 1
        assert u == pytest.approx(tube.bounds.K @ y + theta[: problem.m], abs=1e-12)
        # The search weighs nearness against a gentle plan, so it may stop short by a little.
        if not np.array_equal(u, wanted) and abs(u - wanted).max() <= 0.05:
            assert not any_plan_by_daqp(tube, y, wanted)
        found += 1
    assert found


@pytest.mark.parametrize("seed", [21, 41, 53])
def test_the_region_has_no_holes_where_rows_nearly_depend_on_each_other(seed):
    """The states with a plan are a convex set, so each nearer one on a ray has a plan too."""
    (problem, _, shield), rng = drawn(seed), np.random.default_rng(5)
    for ray in rng.uniform(-1, 1, (12, problem.size)):
        low, high = 0.0, 2.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if shield.has_plan(middle * ray) else (low, middle)
        assert all(shield.has_plan(share * low * ray) for share in np.arange(0.9, 0.995, 0.01))


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_runs_out_of_budget_goes_on_at_the_next_sample(seed):
    problem, _, ample = drawn(seed)
    y, wanted = np.zeros(problem.size), np.full(problem.m, 5.0)
    best, (_, _, starved) = ample.shield(y, wanted), drawn(seed)
    starved.shield(y, 0 * wanted)
    plant, tube, decisions = starved.law.plant, starved.tube, []
    plant.budget = (
        2 * tube.steps * (tube.width + 4) ** 2 + 3 * tube.steps * tube.width * tube.limits
    )
    while len(decisions) < 200 and Decision.NEAREST_PLAN not in decisions:
        u = starved.shield(y, wanted)
        decisions.append(starved.decision)
    assert Decision.OUTSIDE not in decisions
    assert len(decisions) > 1
    assert u == pytest.approx(best, abs=0.01)
