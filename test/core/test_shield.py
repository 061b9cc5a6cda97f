from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from insight import loop_of

from benchmarks.campaign import is_valid, make_trial, run_trial
from benchmarks.loop import drive
from benchmarks.plants import on_boundary
from cadp_ros.core.safety.certificate import box_norm
from cadp_ros.core.safety.ellipsoid_shield import EllipsoidShield


def test_a_slice_of_the_campaign_breaks_no_limit_and_adopts_only_valid_certificates():
    total = sum((run_trial(seed) for seed in range(150)), Counter())
    assert total["runs covered by the guarantee"] == 150
    assert total["certificates adopted under noise"] > 20
    assert total["runs that broke a limit"] == total["invalid certificates"] == 0


def test_the_campaign_catches_plain_clipping():
    assert sum(run_trial(seed, clipping=True)["runs that broke a limit"] for seed in range(20)) >= 5


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_any_wanted_command_leaves_the_true_state_inside(seed, radius):
    rng = np.random.default_rng(seed)
    trial = make_trial(rng)
    problem, first = trial.settings.problem, trial.settings.first
    assert is_valid(first, trial)
    x = radius * on_boundary(first.P, first.level, rng)
    v, w = (
        problem.pad(b * rng.choice([-1, 1], problem.n))
        for b in (problem.measurement, problem.disturbance)
    )
    u = EllipsoidShield(problem, first).filter(
        x + v, 10 ** rng.uniform(-2, 3) * rng.standard_normal(problem.m)
    )
    after = trial.A @ x + trial.B @ u + w
    assert (trial.G @ np.concatenate([x, u]) <= trial.h + 1e-9).all()
    assert after @ first.P @ after <= first.level * (1 + 1e-9)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 13]))
def test_the_norm_over_a_box_is_an_upper_bound(seed, columns):
    G = np.random.default_rng(seed).standard_normal((3, columns))
    largest = np.linalg.norm(np.array(list(product((-1, 1), repeat=columns))) @ G.T, axis=1).max()
    assert largest - 1e-9 <= box_norm(G) <= 2 * largest


@pytest.mark.parametrize("wanted", [np.nan, np.inf])
def test_a_non_finite_proposal_gives_the_certified_command(case, wanted):
    shield, y = loop_of(case.controller()).shield, np.array([0.1, 0.1])
    assert np.allclose(shield.filter(y, np.array([wanted])), case.K0 @ y)


def test_outside_it_applies_the_certified_gain_without_exploring_and_then_resumes(case):
    controller = case.controller()
    shield, first = loop_of(controller).shield, controller.certificate
    x = 1.5 * on_boundary(first.P, first.level, np.random.default_rng(0))
    assert np.allclose(controller.step(x), np.clip(case.K0 @ x, -1, 1))
    assert not shield.inside
    assert np.abs(controller.step([1e300, -1e300])) == 1
    trace = drive(case, controller, 100, x=x)
    assert shield.inside
    assert case.gain_error(trace.gains[-1]) < 1e-6


def test_the_safe_set_only_grows(case):
    controller, kept = case.controller(), []
    first = controller.certificate
    for seed in range(30):  # pushes to the boundary call for new certificates
        drive(
            case, controller, 20, x=on_boundary(first.P, first.level, np.random.default_rng(seed))
        )
        now = controller._regulator.certificates
        assert all(any(new.contains(old, 1e-9) for new in now) for old in kept)
        kept = now
    assert len(kept) > 2
