"""Model-based constrained policy iteration, and the backtracking of the paper's Algorithm 1."""

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits
from ..plant.lqr import improved_gain
from . import sdp


def backtrack(
    K: Array, target: Array, limits: Limits, P: Array, level: float, factor: float = 0.5
) -> Array:
    """Move from K toward `target` as far as the ellipsoid ``x'Px <= level`` stays admissible."""
    step = 1.0
    while step > 1e-6:
        candidate = K + step * (target - K)
        if limits.largest_level(candidate, P) >= level:
            return candidate
        step *= factor
    return K


def backtracking_level(P: Array, level: float, x: Array, margin: float) -> float:
    """Return the level to keep admissible: the largest would leave the gain no room to move."""
    return level if np.isinf(margin) else min(level, margin * float(x @ P @ x))


def constrained_iteration(
    plant: tuple[Array, Array],
    weights: tuple[Array, Array],
    limits: Limits,
    K: Array,
    x: Array,
    options: sdp.SdpOptions,
    margin: float = 1.05,
) -> tuple[Array, float, Array]:
    """Evaluate and improve K at the state x, knowing (A, B). Return P, its level and the gain."""
    (A, B), (Q, R) = plant, weights
    program = sdp.model_program(A + B @ K, Q + K.T @ R @ K, limits.under(K), x, options)
    P, level = sdp.solve(program)
    level = backtracking_level(P, level, x, margin)
    return P, level, backtrack(K, improved_gain(A, B, R, P), limits, P, level)
