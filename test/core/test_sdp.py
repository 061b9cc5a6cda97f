from dataclasses import replace

import clarabel
import numpy as np
import pytest

from benchmarks.loop import drive
from benchmarks.programs import OPTIONS, binding_evaluation
from cadp_ros.core.plant.limits import Limits
from cadp_ros.core.solver import sdp
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.core.solver.request import Request, Result, Status


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [2, 5])
def test_the_lazy_program_has_the_optimum_of_the_whole_one(n, seed):
    problem = binding_evaluation(n, seed)
    P, level = problem.solve()
    assert problem.residual(P) > 1e-8, "a constraint must bind"
    assert problem.residual(P) == pytest.approx(
        problem.residual(problem.solve_in_cvxpy()), 1e-3, 1e-7
    )
    assert problem.state @ P @ problem.state <= level * (1 + 1e-5)
    for a in problem.limits:
        assert np.linalg.eigvalsh(P - level * np.outer(a, a))[0] > -1e-9
    for now, after in zip(problem.X, problem.successors, strict=True):
        assert after @ P @ after <= OPTIONS.contraction * (now @ P @ now) + 1e-7


def test_a_reward_on_the_level_buys_a_larger_one():
    p = binding_evaluation(2, 0)
    program = sdp.data_program(
        p.X, p.successors, p.W, p.limits, p.state, replace(OPTIONS, level_weight=0.1)
    )
    assert sdp.solve(program)[1] > 1.01 * p.solve()[1]


@pytest.fixture
def asked(case):
    X = np.random.default_rng(0).standard_normal((8, 2))
    rows = np.vstack([np.eye(3), -np.eye(3)])
    successors = X @ (case.A + case.B @ case.K0).T
    limits = Limits(rows[:, :2], rows[:, 2:])
    return Request("paper", case.B, case.Q, case.R, case.K0, limits, np.zeros(2), X, successors)


def test_one_robust_request_yields_the_optimum_and_an_invariant_ellipsoid(case, asked):
    result = evaluate(replace(asked, method="robust", state=np.array([0.3, -0.3])))
    F = case.A + case.B @ result.gain
    assert case.gain_error(result.target_gain) < 1e-9
    assert np.linalg.eigvalsh(result.P - F.T @ result.P @ F)[0] > 0
    assert np.array([0.3, -0.3]) @ result.P @ [0.3, -0.3] <= result.level * (1 + 1e-5)


@pytest.mark.parametrize(
    ("change", "status", "word"),
    [
        ({"method": "best"}, Status.MALFORMED, "method"),
        ({"state": np.array([np.nan, 0])}, Status.MALFORMED, "state"),
        ({"R": -np.eye(1)}, Status.MALFORMED, "positive definite"),
        ({"options": sdp.SdpOptions(contraction=0)}, Status.MALFORMED, "contraction"),
        ({"samples": np.ones((10_001, 2))}, Status.OVERSIZED, "samples"),
        ({"samples": np.ones((8, 2)), "successors": np.ones((8, 2))}, Status.UNEXCITED, "samples"),
        ({"state": np.array([5.0, 0])}, Status.INFEASIBLE, "state"),
        (
            {"method": "robust", "successors": 9 * np.eye(8, 2), "samples": np.eye(8, 2)},
            Status.INFEASIBLE,
            "stabilise",
        ),
    ],
)
def test_a_bad_request_gets_a_status_that_says_why(asked, change, status, word):
    result = evaluate(replace(asked, **change))
    assert (result.status, word in result.message) == (status, True)


@pytest.fixture(
    params=[
        ("max_iter", 1, "iteration limit"),
        ("time_limit", 1e-12, "time limit"),
        ("min_terminate_step_length", 1.0, "stalled numerically"),
    ]
)
def hobbled(request, monkeypatch):
    """Set Clarabel so that it cannot finish, and return the words for that."""
    (name, value, words), defaults = request.param, clarabel.DefaultSettings

    def settings():
        made = defaults()
        setattr(made, name, value)
        return made

    monkeypatch.setattr(clarabel, "DefaultSettings", settings)
    return words


def test_a_solver_that_gives_up_proves_no_infeasibility(hobbled, monkeypatch):
    request = binding_evaluation(2, 0).request
    result = evaluate(request)
    assert (result.status, hobbled in result.message, result.P) == (Status.FAILED, True, None)
    monkeypatch.undo()
    assert evaluate(request).status == Status.SOLVED


def test_a_solver_that_gives_up_leaves_robust_its_optimal_gain(hobbled, case, asked):
    result = evaluate(replace(asked, method="robust", state=np.array([0.0, 0.85])))
    assert (result.status, "may not hold the state" in result.message) == (Status.SOLVED, True)
    assert case.gain_error(result.target_gain) < 1e-9


@pytest.mark.parametrize(
    ("method", "status"),
    [("paper", Status.FAILED), ("paper", Status.INFEASIBLE), ("robust", Status.FAILED)],
)
def test_learning_goes_on_after_answers_without_a_solution(case, monkeypatch, method, status):
    refusals = [Result(status)] * 3
    answer = lambda request: refusals.pop() if refusals else evaluate(request)  # noqa: E731
    monkeypatch.setattr("cadp_ros.controller.evaluate", answer)
    trace = drive(case, case.with_keys({"learning.method": method}).controller(), 100)
    assert (refusals, trace.violations) == ([], 0)
    assert case.gain_error(trace.gains[-1]) < 1e-3


def test_progress_can_end_a_solve():
    def stop(stage):
        raise TimeoutError(stage)

    p = binding_evaluation(2, 0)
    with pytest.raises(TimeoutError):
        sdp.solve(sdp.data_program(p.X, p.successors, p.W, p.limits, p.state, OPTIONS), stop)


def test_a_panic_becomes_an_error_and_an_interrupt_stays_one():
    panic = type("PanicException", (BaseException,), {})  # as PyO3 names it
    for raised, seen in ((panic, sdp.SolverError), (KeyboardInterrupt, KeyboardInterrupt)):
        with pytest.raises(seen), sdp.panics_as(sdp.SolverError):
            raise raised
