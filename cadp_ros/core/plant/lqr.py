"""The unconstrained optimum: Lyapunov and Riccati equations, and policy iteration."""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ..arrays import Array, quadratic_rows, svec, symmetric, transpose

DOUBLINGS = 40  # of a horizon; a pole that outlasts so many lies on the unit circle
DOUBLINGS_PER_TEST = 4
VANISHED, DIVERGED = 1e-10, 1e50  # the largest entry of a power of F
MOST_ITERATIONS = 60
NEARBY_ITERATIONS = 6  # from a nearby plant's optimum, where each one squares the error
# Relative changes of the gain that end an iteration: at once, and if they no longer shrink.
CONVERGED, STALLED = 1e-9, 1e-5


def lyapunov(F: Array, W: Array) -> Array:
    """Solve ``F'PF - P + W = 0`` by doubling, for one F or a stack. Unstable F give NaN."""
    P = np.broadcast_to(W, F.shape)
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS // DOUBLINGS_PER_TEST):
            for _ in range(DOUBLINGS_PER_TEST):
                P = P + transpose(F) @ P @ F
                F = F @ F
            remainder = np.abs(F).max(axis=(-2, -1))
            if not ((remainder > VANISHED) & (remainder < DIVERGED)).any():
                break
        return np.where((remainder <= VANISHED)[..., None, None], symmetric(P), np.nan)


def value_matrix(A: Array, B: Array, Q: Array, R: Array, K: Array) -> Array:
    """Return the P for which ``x'Px`` is the cost of ``u = K x`` from x; NaN if it is unstable."""
    return lyapunov(A + B @ K, Q + transpose(K) @ R @ K)


def improved_gain(A: Array, B: Array, R: Array, P: Array) -> Array:
    BP = transpose(B) @ P
    return -np.linalg.solve(R + BP @ B, BP @ A)


def riccati(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Return the stabilising solution of the Riccati equation, or raise `LinAlgError`."""
    try:
        return solve_discrete_are(A, B, Q, R)
    except np.linalg.LinAlgError:
        raise
    except ValueError:  # QZ may fail to sort the repeated poles at zero that a history has
        return _riccati_by_doubling(A, B, Q, R)


def _riccati_by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """Each round doubles the horizon. F vanishes only if the solution is stabilising."""
    F, G, P = A, B @ np.linalg.solve(R, B.T), Q
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS):
            on_F, on_G = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([F, G])), 2)
            F, G, P = F @ on_F, G + F @ on_G @ F.T, P + F.T @ P @ on_F
            if np.abs(F).max() <= VANISHED and np.isfinite(P).all():
                return symmetric(P)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def optimal_gain(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """Return the LQR gain from the Riccati equation, or None if it has no solution."""
    try:
        return improved_gain(A, B, R, riccati(A, B, Q, R))
    except np.linalg.LinAlgError:
        return None


def optimal_gains(A: Array, B: Array, Q: Array, R: Array, near: Array) -> list[Array | None]:
    """Do the same for a stack of plants. That is far quicker where `near` stabilises them."""
    K = np.broadcast_to(near, (len(A), *near.shape))
    last = np.nan * K
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(NEARBY_ITERATIONS):
            K, last = improved_gain(A, B, R, value_matrix(A, B, Q, R, K)), K
    is_found = np.abs(K - last).max(axis=(1, 2)) <= CONVERGED * np.abs(K).max(axis=(1, 2))
    return [K[k] if is_found[k] else optimal_gain(A[k], B[k], Q, R) for k in range(len(A))]


def policy_iteration(A: Array, B: Array, Q: Array, R: Array, K: Array) -> Array:
    """Iterate from a stabilising gain to the optimum. An unstable start gives NaN."""
    last_change = np.inf
    for _ in range(MOST_ITERATIONS):
        P = value_matrix(A, B, Q, R, K)
        if np.isnan(P).any():
            # Where Q hides a mode on the unit circle, the optimum is only marginally stable.
            return K * np.nan if np.isinf(last_change) else K
        K, previous = improved_gain(A, B, R, P), K
        change, size = np.abs(K - previous).max(), np.abs(K).max()
        if change <= CONVERGED * size or last_change <= change <= STALLED * size:
            break
        last_change = change
    return K


def unit_samples(X: Array, successors: Array) -> tuple[Array, Array]:
    """Divide each sample by its state's norm, so that small states count as much as large ones."""
    norms = np.linalg.norm(X, axis=1, keepdims=True)
    moving = norms[:, 0] > 0
    return X[moving] / norms[moving], successors[moving] / norms[moving]


def bellman_rows(X: Array, successors: Array, W: Array) -> tuple[Array, Array]:
    """Return the equations in ``svec(P)`` that say ``x'Px - x+'Px+ = x'Wx`` for each sample."""
    now = quadratic_rows(X)
    return now - quadratic_rows(successors), now @ svec(W)


def is_exciting(rows: Array, threshold: float) -> bool:
    """Test persistent excitation: full column rank, at a relative singular value of `threshold`."""
    if len(rows) < rows.shape[1]:
        return False
    singular = np.linalg.svd(rows, compute_uv=False)
    return bool(singular[-1] > threshold * singular[0])
