"""Unconstrained policy iteration from data, as a peer runs it."""

from collections.abc import Sequence

import numpy as np

from cadp_ros.core.arrays import Array, smat
from cadp_ros.core.plant.lqr import bellman_rows, unit_samples


def data_driven_iteration(
    data: Sequence[Array], B: Array, Q: Array, R: Array, K: Array
) -> tuple[Array, Array]:
    """Evaluate and improve K once, without A, on the states, inputs and next states in `data`."""
    X, U, X_next = data
    X, successors = unit_samples(X, X_next - (U - X @ K.T) @ B.T)
    P = smat(np.linalg.lstsq(*bellman_rows(X, successors, Q + K.T @ R @ K), rcond=None)[0])
    gradients = X @ K.T @ R + successors @ P @ B
    step = np.linalg.lstsq(X, gradients, rcond=None)[0].T
    return P, K - np.linalg.solve(R + B.T @ P @ B, step)
