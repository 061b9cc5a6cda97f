import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from policy_iteration import data_driven_iteration
from scipy import linalg

from benchmarks.plants import lqr, on_boundary, paper_2d, random_plant
from cadp_ros.core.arrays import congruence, quadratic_rows, smat, svec
from cadp_ros.core.plant.limits import Limits
from cadp_ros.core.plant.lqr import improved_gain, lyapunov, optimal_gains, policy_iteration
from cadp_ros.core.solver import sdp
from cadp_ros.core.solver.constrained import backtrack, backtracking_level

seeds, sizes = st.integers(0, 10**6), st.integers(1, 6)


def unit_limits(n, m):
    rows = np.vstack([np.eye(n + m), -np.eye(n + m)])
    return Limits(rows[:, :n], rows[:, n:])


@given(seeds, sizes)
def test_packed_operators_match_the_matrices(seed, n):
    F, M, X = np.random.default_rng(seed).standard_normal((3, n, n))
    P = M + M.T
    assert np.allclose(smat(congruence(F) @ svec(P)), F.T @ P @ F)
    assert np.allclose(quadratic_rows(X) @ svec(P), np.diag(X @ P @ X.T))


@given(seeds, sizes, st.floats(0.1, 0.9999))
def test_lyapunov_agrees_with_scipy(seed, n, radius):
    F = np.random.default_rng(seed).standard_normal((n, n))
    F *= radius / np.abs(np.linalg.eigvals(F)).max()
    stable, unstable = lyapunov(np.array([F, 1.001 * F / radius]), np.eye(n))
    assert np.allclose(stable, linalg.solve_discrete_lyapunov(F.T, np.eye(n)), rtol=1e-6)
    assert np.isnan(unstable).all()


@given(seeds, sizes)
def test_policy_iteration_reaches_the_riccati_solution(seed, n):
    case = random_plant(np.random.default_rng(seed), n, 2)
    assert case.gain_error(policy_iteration(case.A, case.B, case.Q, case.R, case.K0)) < 1e-6


def test_data_driven_iteration_reaches_it_without_the_model():
    rng = np.random.default_rng(0)
    case = random_plant(rng)
    X, U, K = rng.standard_normal((30, 5)), rng.standard_normal((30, 2)), case.K0
    for _ in range(10):
        P, K = data_driven_iteration((X, U, X @ case.A.T + U @ case.B.T), case.B, case.Q, case.R, K)
    assert case.gain_error(K) < 1e-6
    assert np.allclose(P, lqr(case.A, case.B, case.Q, case.R)[1], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("make", [paper_2d, random_plant])
def test_constrained_iteration_converges_within_the_limits(make, seed):
    rng = np.random.default_rng(seed)
    case = make(rng)
    limits, K = unit_limits(case.n, case.m), case.K0
    x = on_boundary(case.P0, 0.999 * limits.largest_level(K, case.P0), rng)
    for _ in range(30):
        F, W = case.A + case.B @ K, case.Q + K.T @ case.R @ K
        P, level = sdp.solve(sdp.model_program(F, W, limits.under(K), x, sdp.SdpOptions()))
        target = improved_gain(case.A, case.B, case.R, P)
        K = backtrack(K, target, limits, P, backtracking_level(P, level, x, 1.05))
        assert not case.breaks_limit(x, K @ x * (1 - 1e-6))
        x = (case.A + case.B @ K) @ x
    assert case.gain_error(K) < 1e-6
    assert np.allclose(P, linalg.solve_discrete_are(case.A, case.B, case.Q, case.R), rtol=1e-6)


def test_backtracking_stops_at_the_first_admissible_step():
    # On the unit disc, the input limit of 1 admits gains of norm up to 1.
    K = backtrack(np.zeros((1, 2)), np.array([[3.0, 0.0]]), unit_limits(2, 1), np.eye(2), 1.0)
    assert np.allclose(K, [[0.75, 0]])


def test_a_stack_of_gains_agrees_with_scipy_whether_or_not_the_start_stabilises():
    rng, Q, R = np.random.default_rng(0), np.eye(3), np.eye(1)
    A, B = 0.6 * rng.standard_normal((3, 3)), rng.standard_normal((3, 1))
    near = lqr(A, B, Q, R)[0]
    As = A + np.geomspace(1e-3, 2, 40)[:, None, None] * rng.standard_normal((40, 3, 3))
    is_stable = np.abs(np.linalg.eigvals(As + B @ near)).max(axis=1) < 1
    assert is_stable.any() and not is_stable.all()
    for A, K in zip(As, optimal_gains(As, np.tile(B, (40, 1, 1)), Q, R, near), strict=True):
        P = linalg.solve_discrete_are(A, B, Q, R)
        assert pytest.approx(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), rel=1e-7) == K
