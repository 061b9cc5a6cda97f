"""The nominal motion: what the learned model would do to follow the coming references.

    minimise    sum_k |x_k - r_k|_Q^2 + CHEAP |u_k - h_k|_R^2

Here h_k holds the equilibrium nearest to r_k. With P from the Riccati equation, its gain G and
``F = A + B G``, the solution is linear-quadratic tracking:

    u_k = G x_k + (R + B'PB)^-1 (B' v_(k+1) + R h_k),    v_k = F' v_(k+1) + Q r_k + G' R h_k

A known push d_k on the state takes ``P d_k`` from each ``v_(k+1)``.

The model runs without noise, so this may use far more gain than the robot could bear.
"""

import numpy as np

from ..arrays import Array
from ..plant.lqr import improved_gain, riccati
from ..plant.prediction import settling_steps
from ..plant.problem import Problem

CHEAP = 0.01  # of the cost's weight on the input, which would otherwise round off the path
UNWEIGHTED = 1e-6  # of the largest weight, for a state that the cost leaves out


class Preview:
    """For one model of the longer state. Raises `LinAlgError` where it cannot be stabilised."""

    def __init__(self, problem: Problem, A: Array, B: Array) -> None:
        n = problem.history.states
        Q = np.zeros_like(A)
        Q[:n, :n] = problem.Q[:n, :n] + UNWEIGHTED * (problem.Q.max() or 1.0) * np.eye(n)
        self._Q, self._R, self._B = Q[:n], CHEAP * problem.R, B
        P = riccati(A, B, Q, self._R)
        self._P, self._G = P, improved_gain(A, B, self._R, P)
        self._F = A + B @ self._G
        self._inverse_curvature = np.linalg.inv(self._R + B.T @ P @ B)
        self._for_ever = np.linalg.inv(np.eye(len(A)) - self._F)
        self.settling = settling_steps(self._F)

    def motion(
        self, start: Array, references: Array, holding: Array, pushes: Array | None = None
    ) -> tuple[Array, Array]:
        """Return states and inputs. Arrays are (motions, steps, entries); the last step lasts."""
        pull = references @ self._Q + holding @ self._R @ self._G
        if pushes is not None:
            pull -= pushes @ self._P @ self._F
        pull[:, -1] = pull[:, -1] @ self._for_ever
        v = _accumulated(pull[:, ::-1], self._F)[:, ::-1]
        v_next = np.concatenate([v[:, 1:], v[:, -1:]], axis=1)
        if pushes is not None:
            v_next -= pushes @ self._P
        feedforward = (v_next @ self._B + holding @ self._R) @ self._inverse_curvature
        driven = np.roll(feedforward @ self._B.T + (0 if pushes is None else pushes), 1, axis=1)
        driven[:, 0] = start
        states = _accumulated(driven, self._F.T)
        return states, states @ self._G.T + feedforward


def _accumulated(terms: Array, M: Array) -> Array:
    """Solve ``z_k = z_(k-1) M + terms_k`` along the second axis, by doubling."""
    z, reach = terms.copy(), 1
    while reach < z.shape[1]:
        z[:, reach:] += z[:, :-reach] @ M
        M, reach = M @ M, 2 * reach
    return z
