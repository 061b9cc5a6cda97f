import numpy as np
import pytest
from insight import student_of

from benchmarks.loop import drive
from benchmarks.plants import paper_2d, random_plant
from cadp_ros.config.settings import Settings
from cadp_ros.core.learning.paper import RecursiveImprovement
from cadp_ros.core.solver.evaluation import evaluate


@pytest.mark.parametrize(
    ("make", "window", "step", "target"), [(paper_2d, 8, 26, 0.02), (random_plant, 30, 122, 0.01)]
)
def test_the_papers_results_reproduce(make, window, step, target):
    errors = []
    for seed in range(15):
        keys = {"learning.method": "paper", "learning.window": window, "learning.seed": seed}
        case = make(np.random.default_rng(seed)).with_keys(keys)
        trace = drive(case, case.controller(), step + 1, seed=seed)
        assert trace.violations == 0
        errors.append(case.gain_error(trace.gains[step]))
    assert np.median(errors) <= target


def test_recursive_least_squares_equals_the_batch_solution():
    rng = np.random.default_rng(0)
    case, X, prior = random_plant(rng), rng.standard_normal((7, 5)), 0.3
    improvement = RecursiveImprovement(case.B, case.R, case.P0, case.K0, prior)
    for x in X:
        improvement.update(x, case.A @ x, 1.0)
    hessian = prior * np.eye(10) + np.kron(X.T @ X, case.R + case.B.T @ case.P0 @ case.B)
    right = prior * case.K0 - case.B.T @ case.P0 @ case.A @ X.T @ X
    assert np.allclose(improvement.gain.ravel("F"), np.linalg.solve(hessian, right.ravel("F")))


@pytest.mark.parametrize("lateness", [1, 8, 15, 30])
def test_late_answers_never_have_an_unstable_gain_evaluated(case, lateness):
    for seed in (0, 56, 73):
        keys = case.keys | {"learning.method": "paper", "learning.seed": seed}
        regulator, x, answers = Settings(keys).regulator(), np.zeros(2), {}
        for step in range(6 * (lateness + 8)):
            x = case.A @ x + case.B @ regulator.step(x)
            if step in answers:
                regulator.accept(answers.pop(step))
            if request := regulator.maintain():
                assert np.isfinite(case.excess_cost(regulator.gain))
                answers[step + lateness] = evaluate(request)
        assert case.gain_error(regulator.gain) < 1e-3


def test_no_evaluation_without_excitation(case):
    case = case.with_keys({"learning.method": "paper", "learning.exploration": 0})
    controller = case.controller()
    drive(case, controller, 40, x=np.zeros(2))
    assert student_of(controller).learner.value is None


def test_the_convergence_test_delays_the_next_evaluation(case):
    def evaluations(tolerance):
        tuned = case.with_keys(
            {"learning.method": "paper", "learning.gradient_tolerance": tolerance}
        )
        controller, x, values = tuned.controller(), None, set()
        for _ in range(34):
            x = drive(tuned, controller, 1, x=x).states[-1]
            value = student_of(controller).learner.value
            values.add(None if value is None else value.tobytes())
        return len(values) - 1

    assert evaluations(".inf") == 4
    assert 1 < evaluations(1e-3) < 4


def test_without_the_shield_exploration_breaks_limits(case):
    def violations(shield):
        keys = {"learning.method": "paper", "learning.exploration": 1, "learning.shield": shield}
        cases = [case.with_keys(keys | {"learning.seed": seed}) for seed in range(5)]
        return sum(drive(c, c.controller(), 200).violations for c in cases)

    assert violations(True) == 0 < violations(False)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_unsettles_its_gains_ends_with_the_first_one(seed):
    keys = {"learning.method": "paper", "noise.measurement": 0.01}
    case = paper_2d(np.random.default_rng(seed)).with_keys(keys)
    trace = drive(case, case.controller(), 400, noise=0.01, seed=seed)
    assert not np.isfinite([case.excess_cost(K) for K in trace.gains]).all()
    assert np.allclose(trace.gains[-100:], case.K0)
    assert (trace.violations, np.abs(trace.states[-100:]).max() < 0.1) == (0, True)
