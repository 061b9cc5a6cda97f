"""The backtracking of the paper's Algorithm 1."""

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits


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
