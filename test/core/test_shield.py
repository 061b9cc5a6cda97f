from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from insight import student_of

from benchmarks.campaign import REGIONS, run_trial
from benchmarks.faults import LEARNERS
from benchmarks.loop import drive
from benchmarks.plants import Case, on_boundary
from benchmarks.trials import is_valid, make_trial
from cadp_ros.core.law.ellipsoids import Ellipsoids
from cadp_ros.core.law.plant import plant_table
from cadp_ros.core.safety.certificate import box_norm
from cadp_ros.core.step.binding import Decision, Step
from cadp_ros.core.step.tables import Law


@pytest.mark.parametrize(
    ("region", "runs", "branches"),
    [
        ("ellipsoid", 150, ["first certificate", "learned certificate"]),
        ("model", 30, ["new plan", "nearest plan", "any plan", "last plan", "plant changed"]),
        ("data", 40, ["first certificate", "new plan", "nearest plan", "any plan", "last plan"]),
    ],
)
def test_a_slice_of_the_campaign_breaks_no_limit(region, runs, branches):
    total = sum((run_trial(seed, region) for seed in range(runs)), Counter())
    assert total["covered"] == total["hostile noise and a faulty solver"] == runs
    learners = (f"{fault} learner" for fault in LEARNERS)
    assert all(total[branch] for branch in ("pushed", *learners, *branches))
    assert region == "ellipsoid" or total["ran out of budget"]
    assert region != "ellipsoid" or total["certificates adopted under noise"] > 20
    assert total["broke a limit"] == total["invalid certificates"] == total["outside"] == 0
    assert total["stayed away in silence"] == 0


@pytest.mark.parametrize(("region", "seed"), [("model", 295), ("data", 343)])
def test_a_robot_that_the_shield_holds_in_place_retreats_and_comes_back(region, seed):
    run = run_trial(seed, region)
    assert run["broke a limit"] == run["stayed away, and said so"] == 0
    assert run["stayed away in silence"] == 0


def test_the_campaign_catches_plain_clipping():
    assert sum(run_trial(seed, kind="clipping")["broke a limit"] for seed in range(20)) >= 5


@pytest.mark.parametrize("region", REGIONS)
def test_the_campaign_catches_missing_margins(region):
    seeds = reversed(range(100))  # few break an ellipsoid, and those come late
    assert any(run_trial(seed, region, "no margins")["broke a limit"] for seed in seeds)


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
    w += problem.pad(trial.B @ (problem.load * rng.choice([-1, 1], problem.m)))
    u = Step(Law(plant_table(problem), Ellipsoids(problem, first).table)).shield(
        x + v, 10 ** rng.uniform(-2, 3) * rng.standard_normal(problem.m)
    )
    A, B = trial.lifted(trial.A, trial.B)
    after = A @ x + B @ u + w
    assert (trial.G @ np.concatenate([x, u]) <= trial.h + 1e-9).all()
    assert after @ first.P @ after <= first.level * (1 + 1e-9)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 13]))
def test_the_norm_over_a_box_is_an_upper_bound(seed, columns):
    G = np.random.default_rng(seed).standard_normal((3, columns))
    largest = np.linalg.norm(np.array(list(product((-1, 1), repeat=columns))) @ G.T, axis=1).max()
    assert largest - 1e-9 <= box_norm(G) <= 2 * largest


@pytest.mark.parametrize("wanted", [np.nan, np.inf])
def test_a_non_finite_proposal_gives_the_certified_command(case, wanted):
    shield, y = case.controller()._regulator.kernel, np.array([0.1, 0.1])
    assert np.allclose(shield.shield(y, np.array([wanted])), case.K0 @ y)


def test_outside_it_applies_the_certified_gain_without_exploring_and_then_resumes(case):
    controller = case.controller()
    first = controller.certificate
    x = 1.5 * on_boundary(first.P, first.level, np.random.default_rng(0))
    assert np.allclose(controller.step(x), np.clip(case.K0 @ x, -1, 1))
    assert controller.status.doubts == ("outside_region",)
    assert np.abs(controller.step([1e300, -1e300])) == 1
    trace = drive(case, controller, 100, x=x)
    assert controller.status.mode == "controlling"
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


def scalar(R, limits, contraction, **keys):
    """The plant x+ = 0.9 x + u, after 300 steps under a first gain of -0.8."""
    one = np.ones((1, 1))
    case = Case(
        "1d", 0.9 * one, one, one, R * one, *np.array(limits)[:, None], -0.8 * one, one, contraction
    )
    case, noise = case.with_keys(keys), keys.get("noise.measurement", 0)
    controller = case.controller()
    drive(case, controller, 300, x=np.zeros(1), noise=noise)
    assert len(controller._regulator.certificates) > 1
    return case, controller


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize(("x", "pole"), [(0.8, 1.04), (-0.9, 1.03), (0.6, 1.045)])
def test_a_refuted_certificate_gives_way_to_the_first_gain(x, pole, paused):
    case, controller = scalar(150, (1.0, 0.3), 0.06)
    controller._regulator.set_paused(paused)
    controller.set_reference([x])
    trace = drive(replace(case, A=np.array([[pole]])), controller, 60, x=np.array([x]))
    assert trace.violations == 0
    assert abs(trace.states[-1, 0]) <= 0.3 / 0.8
    assert controller.status.plant_changes == (not paused)


def test_once_refuted_a_certificate_never_decides_but_after_a_reset_it_leads_back():
    decisions = []
    for drop in (Ellipsoids.refute_learned, Ellipsoids.retire_learned):
        student = student_of(scalar(150, (1.0, 0.3), 0.06)[1])
        shield = Step(student.region.law(student.plant))
        shield.shield(np.array([0.8]), np.zeros(1))
        drop(student.region.ellipsoids)
        shield.adopt(student.region.law(student.plant).packed())
        u = shield.shield(np.array([0.7]), np.zeros(1))
        decisions.append((shield.decision, bool(np.allclose(u, student.first.gain @ [0.7]))))
    assert decisions == [(Decision.OUTSIDE, True), (Decision.RETIRED_CERTIFICATE, False)]


@pytest.mark.parametrize("push", [1.005, 1.02, 1.035])
def test_after_a_push_just_past_the_first_ellipsoid_a_learned_one_decides(push):
    keys = {"limits.C": [1], "limits.D": [-1], "limits.h": [1], "noise.measurement": 0.01}
    _, controller = scalar(20, (2.0, 2.0), 0.95, **keys, **{"learning.exploration": 0.3})
    controller.step([0.0], proposal=[0.0])  # so that the last command promised far less
    x = push * np.sqrt(controller._regulator.certificates[-1].level)
    assert x - controller.step([x - 0.01])[0] <= 1
    assert controller.status.decision == "learned certificate"


@pytest.mark.parametrize("x", [0.5, -0.8, 0.97])
def test_a_learned_certificate_allows_only_what_the_state_leaves_room_for(x):
    _, controller = scalar(150, (1.0, 0.3), 0.06)
    u = controller.step([x], proposal=[np.sign(x) * 0.3])[0]
    assert controller.status.decision == "learned certificate"
    assert abs(0.9 * x + u) <= 1


@pytest.mark.parametrize("region", ["ellipsoid", "data"])
def test_outside_the_safe_set_commands_still_keep_their_rate_limit(delayed, region):
    controller = delayed({"limits.input_rate": 0.05, "safety.region": region})
    commands = [0.0] + [controller.step([x, 0])[0] for x in (5, 5, 5, -5, -5, 5)]
    assert controller.status.mode == "outside"
    assert np.allclose(np.abs(np.diff(commands)), 0.05)


def test_a_skipped_sample_shifts_the_remembered_commands(delayed):
    controller = delayed({"model.input_delay": 2, "learning.exploration": 0})
    K = controller.certificate.gain
    controller.step([0.01, 0.02])
    held = controller.step([0.02, -0.01])[0]
    controller.skip()
    assert np.allclose(controller.step([0.01, 0.01]), K @ [0.01, 0.01, held, held])
