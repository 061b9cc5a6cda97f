"""The motion that no input can steer."""

import numpy as np

from ..arrays import Array

RANK = 1e-7  # relative size below which a direction counts as out of the inputs' reach
LASTING = 1 - 1e-7  # a mode this slow never dies out by itself


def uncontrollable_directions(A: Array, B: Array) -> Array:
    """Return rows w for which ``w x`` neither decays nor answers any input. In scaled units."""
    motion = A - np.eye(len(A))
    motion = motion / (np.linalg.norm(motion, 2) or 1.0)
    reached, fresh = np.zeros((len(A), 0)), B / (np.linalg.norm(B, 2) or 1.0)
    while fresh.shape[1] and reached.shape[1] < len(A):
        for _ in range(2):  # twice, as once leaves rounding errors behind
            fresh = fresh - reached @ (reached.T @ fresh)
        axes, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        fresh = axes[:, sizes > RANK]
        reached, fresh = np.hstack([reached, fresh]), motion @ fresh
    rest = np.linalg.svd(np.eye(len(A)) - reached @ reached.T)[0][:, : len(A) - reached.shape[1]]
    poles, vectors = np.linalg.eig((rest.T @ A @ rest).T)
    return np.abs(rest @ vectors[:, np.abs(poles) >= LASTING]).T
