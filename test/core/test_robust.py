from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from insight import student_of

from benchmarks.loop import drive
from benchmarks.plants import contraction_of, paper_2d, published, random_plant
from cadp_ros.core.identification.change import evidence_of_change
from cadp_ros.core.identification.regression import Columns, Moments
from cadp_ros.core.solver.request import Result, Status


def assert_learns_in_3n_steps(case):
    deadline = 200 if case.n == 30 else 3 * case.n
    trace = drive(case, case.controller(), deadline + 150)
    optimum = case.optimum
    errors = np.linalg.norm(np.array(trace.gains[deadline - 1 :]) - optimum, axis=(1, 2))
    assert trace.violations == 0, case.name
    assert errors.max() <= 0.01 * np.linalg.norm(optimum), case.name


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (2, 3), (5, 2), (8, 1), (12, 4)])
def test_without_noise_the_gain_is_exact_within_3n_steps(n, m):
    assert_learns_in_3n_steps(random_plant(np.random.default_rng(n), n, m))


def test_so_it_is_on_the_published_plants(shared):
    cases = published(shared / "plants")
    assert len(cases) >= 10
    for case in cases:
        assert_learns_in_3n_steps(case)


def test_instruments_remove_the_bias_of_sensor_noise():
    excess = []
    for seed in range(9):
        keys = {"noise.measurement": 0.01, "learning.exploration": 0.1, "learning.seed": seed}
        case = paper_2d(np.random.default_rng(seed)).with_keys(keys)
        excess.append(
            case.excess_cost(drive(case, case.controller(), 2000, seed=seed, noise=0.01).gains[-1])
        )
    assert np.median(excess) <= 5e-4


def test_undeclared_noise_is_reported_and_certifies_nothing(case):
    controller = case.with_keys({"learning.exploration": 0.1}).controller()
    trace = drive(case, controller, 1000, noise=0.002)
    assert controller.status.doubts == ("beyond_bounds",)
    assert len(controller._regulator.certificates) == 1
    assert case.excess_cost(trace.gains[-1]) < 1e-3


def test_with_a_tolerance_B_is_refined_too(case):
    told = case.with_keys({"model.B": case.B / 1.15, "model.B_tolerance": 0.2})
    assert case.gain_error(drive(case, told.controller(), 10).gains[-1]) < 1e-8


def test_exploration_fades(case):
    trace = drive(case, case.controller(), 600, x=np.zeros(2))
    assert (
        0
        < np.abs(trace.commands[-100:] - trace.states[-101:-1] @ case.optimum.T).max()
        <= 0.02 * 2e-4
    )


@pytest.mark.parametrize("at", [2, 5, 100])
def test_a_push_is_kept_out_of_the_data(case, at):
    controller = case.controller()
    x = drive(case, controller, at, x=np.zeros(2)).states[-1]
    trace = drive(case, controller, 40, x=x + np.array([0.1, -0.2]))
    assert case.gain_error(trace.gains[-1]) < 1e-8
    assert (controller.status.rejected_samples, controller.status.plant_changes) == (1, 0)


@pytest.mark.parametrize("seed", range(5))
def test_a_tenth_of_the_samples_may_vanish_unannounced(case, seed):
    trace = drive(case, case.controller(), 300, seed=seed, x=np.zeros(2), drop=0.1)
    assert case.gain_error(trace.gains[-1]) < 1e-6


def changed(case, size=0.04):
    """Return the case with a certificate that covers a change, and the plant after it."""
    after = replace(case, A=case.A + size * np.array([[1, 0.25], [-1, -0.5]]))
    contraction = max(contraction_of(c.A + c.B @ c.K0, c.P0) for c in (case, after))
    assert contraction < 1
    return replace(case, contraction=contraction + 1e-9), after


@pytest.mark.parametrize("at", [3, 7, 40, 1500])
def test_after_a_change_the_new_optimum_is_learned(case, at):
    case, after = changed(case)
    controller = case.controller()
    first = drive(case, controller, at)
    second = drive(after, controller, 200, x=first.states[-1])
    assert after.gain_error(case.optimum) > 0.02
    assert after.gain_error(second.gains[-1]) < 1e-6
    assert first.violations == second.violations == 0
    for certificate in controller._regulator.certificates:
        F = after.A + after.B @ certificate.gain
        assert contraction_of(F, certificate.P) <= certificate.contraction + 1e-9


def test_a_change_within_the_noise_bounds_is_detected_too(case):
    case, after = changed(case)
    controller = case.with_keys(
        {"noise.measurement": 0.001, "learning.exploration": 0.2}
    ).controller()
    x = drive(case, controller, 1000, noise=0.001).states[-1]
    assert controller.status.plant_changes == 0
    trace = drive(after, controller, 3000, x=x, noise=0.001, seed=1)
    assert controller.status.plant_changes == 1
    assert after.gain_error(trace.gains[-1]) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_at_a_high_rate_a_command_that_remembers_the_state_is_no_sign_of_a_change(case, seed):
    noisy = case.with_keys({"noise.measurement": 1e-3, "model.B_tolerance": 0.2})
    problem, rng = student_of(noisy.controller()).problem, np.random.default_rng(seed)
    problem = replace(problem, B=1e-3 * problem.B)
    columns, turn = Columns(problem), np.array([[1, 1e-3], [-1e-3, 1]])

    def data(remembered):
        x, rows = np.array([0.5, 0.0]), []
        for v, v_next in pairwise(problem.measurement * rng.uniform(-1, 1, (2000, 2))):
            u = (x + v)[:1] + remembered * x[1]
            after = turn @ x + problem.B @ u
            rows.append(np.r_[1, x + v, u, after + v_next])
            x = after
        return Moments.empty(columns).including(columns.extend(np.array(rows)), problem)

    sigma = problem.measurement * np.sqrt(2 / 3)
    assert evidence_of_change(data(0.03), data(-0.03), problem, sigma, 0 * sigma) < 1


def test_a_gain_that_makes_things_worse_is_dropped(case):
    controller = case.controller()
    x = drive(case, controller, 20).states[-1]
    student = student_of(controller)
    student.learner.gain = 0.01 * student.learner.gain  # this leaves the plant unstable
    trace = drive(case, controller, 60, x=x)
    assert (student.learner.dropped, trace.violations) == (1, 0)
    assert case.gain_error(trace.gains[-1]) < 1e-6


def test_gains_dropped_in_close_succession_are_one_episode(case):
    controller = case.controller()
    x, student, episodes = drive(case, controller, 20).states[-1], student_of(controller), []
    for steps in (10, 10, 4000, 10):  # until the next bad gain
        student.learner.gain = bad = 0.01 * student.learner.gain
        student.identifier.refit()
        x = drive(case, controller, steps, x=x).states[-1]
        assert not np.allclose(student.learner.gain, bad)
        episodes.append(student.learner.dropped)
    assert episodes == [1, 1, 1, 2]


def test_a_wrong_answer_of_the_solver_is_not_taken(case):
    regulator, x = case.controller()._regulator, np.zeros(2)
    for _ in range(60):
        x = case.A @ x + case.B @ regulator.step(x)
        if regulator.maintain():
            regulator.accept(Result(Status.SOLVED, "", -case.K0, -case.K0, np.eye(2), 1.0))
    assert np.allclose(regulator.gain, case.K0)
    assert len(regulator.certificates) == 1


def test_a_mode_that_nothing_excites_does_not_stop_learning(case):
    def grown(M, corner):
        return np.block([[M, np.zeros((2, 1))], [np.zeros((1, 2)), corner]])

    wider = replace(
        case,
        A=grown(case.A, 0.5),
        B=np.vstack([case.B, [0]]),
        Q=np.eye(3),
        x_max=np.ones(3),
        K0=np.append(case.K0, [[0]], axis=1),
        P0=grown(case.P0, case.P0[0, 0]),
    )
    assert wider.gain_error(drive(wider, wider.controller(), 50, x=np.zeros(3)).gains[-1]) < 1e-6


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_other_units_give_the_same_law(case, method):
    S, U, noise = np.diag([1e3, 0.1]), 1e3, 0.001
    back = np.linalg.inv(S)
    other = replace(
        case,
        A=S @ case.A @ back,
        B=S @ case.B / U,
        Q=back @ case.Q @ back,
        R=case.R / U**2,
        x_max=S @ case.x_max,
        u_max=U * case.u_max,
        K0=U * case.K0 @ back,
        P0=back @ case.P0 @ back,
    )
    gains = []
    for c, scale in ((case, np.ones(2)), (other, S.diagonal())):
        controller = c.with_keys(
            {"learning.method": method, "noise.measurement": noise * scale}
        ).controller()
        gains.append(drive(c, controller, 200, x=0.2 * scale, noise=noise * scale).gains[-1])
    assert np.allclose(gains[1] @ S / U, gains[0], rtol=1e-4)


def test_the_data_take_constant_room(case):
    controller = case.with_keys({"noise.measurement": 0.001}).controller()
    drive(case, controller, 3000, noise=0.001)
    moments = student_of(controller).identifier.moments
    assert moments.count > 2900
    assert moments.factor.shape == (10, 10)
