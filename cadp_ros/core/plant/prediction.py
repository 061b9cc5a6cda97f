"""Where a linear model goes under ``u = K x + g``, for feedforward g of few parameters."""

from functools import lru_cache
from math import ceil, log

import numpy as np

from ..arrays import Array

SETTLED = 0.05  # of a transient; a horizon lasts until the slowest mode has decayed to this
SHORTEST_HORIZON = 60  # steps; a saturated input brakes more slowly than the gain would
LONGEST_HORIZON = 600
MOST_ENTRIES = 400_000  # of `Prediction.response`, which bounds the time to make and to use it
FEW_ENTRIES = 30_000  # a larger one falls out of the cache, and a product in blocks is quicker
BLOCK = 16  # steps


def spectral_radius(F: Array) -> float:
    return float(np.abs(np.linalg.eigvals(F)).max())


def settling_steps(F: Array, remainder: float = SETTLED) -> int:
    """Return the steps in which the slowest mode of a stable F decays to `remainder`."""
    return len(F) + ceil(log(remainder) / log(min(max(spectral_radius(F), 0.1), 1 - 1e-9)))


def powers(F: Array, count: int) -> Array:
    """Return the stack I, F, F^2, ... of `count` matrices."""
    stack, doubled = np.eye(len(F))[None], F
    while len(stack) < count:
        stack, doubled = np.concatenate([stack, stack @ doubled]), doubled @ doubled
    return stack[:count]


@lru_cache(maxsize=32)
def hats(horizon: int, knots: int) -> Array:
    """Return piecewise linear functions of growing width, (horizon + 1, knots), that sum to 1.

    The first is 1 at step 0 alone. The last is 1 from the horizon on.
    """
    times = [0, 1]
    for left in range(knots - 2, 0, -1):
        growth = (horizon / times[-1]) ** (1 / left)
        times.append(max(times[-1] + 1, round(times[-1] * growth)))
    return np.column_stack([np.interp(np.arange(horizon + 1), times, e) for e in np.eye(knots)])


class Prediction:
    """The trajectory ``[x_k; u_k]``, as a linear map `response` of ``start = [x_0; theta]``.

    It has a row for each k up to `length`, and a last one for where it comes to rest. theta holds m
    numbers for each knot, and ``g_k = basis[min(k, horizon)] @ theta``.
    """

    def __init__(self, A: Array, B: Array, K: Array, knots: int) -> None:
        (size, m), F = B.shape, A + B @ K
        columns, settling = size + m * knots, settling_steps(F)
        affordable = min(MOST_ENTRIES // ((size + m) * columns) * 3 // 4, LONGEST_HORIZON)
        self.horizon = max(min(settling, affordable), SHORTEST_HORIZON)
        self.length = self.horizon + min(settling, self.horizon // 3)
        self.basis = hats(self.horizon, knots)

        # Each block of steps follows from its first state and its feedforward.
        blocks = (self.length + 1) // BLOCK + 1
        self._basis = self.basis[np.minimum(np.arange(blocks * BLOCK), self.horizon)]
        self._within, to_next = _block_response(F, B, K)
        inputs = np.zeros((blocks, size + BLOCK * m, columns))
        inputs[0, :size, :size] = np.eye(size)
        for j in range(m):
            inputs[:, size + j :: m, size + j :: m] = self._basis.reshape(blocks, BLOCK, knots)
        for block in range(1, blocks):
            inputs[block, :size] = to_next @ inputs[block - 1]
        self._to_blocks = inputs[:, :size].reshape(-1, columns)
        self.response = (self._within @ inputs).reshape(-1, size + m, columns)[: self.length + 2]

        lasting = np.eye(columns)[-m:]
        at_rest = np.linalg.solve(np.eye(size) - F, B @ lasting)
        self.rest = self.response[-1] = np.vstack([at_rest, K @ at_rest + lasting])
        self._flat, self._size = self.response.reshape(-1, columns), size

    def trajectory(self, start: Array) -> Array:
        """Return ``response @ start``."""
        if self._flat.size <= FEW_ENTRIES:
            return self._flat.dot(start).reshape(self.length + 2, -1)
        states = self._to_blocks.dot(start).reshape(-1, self._size)
        feedforward = self._basis.dot(start[self._size :].reshape(self._basis.shape[1], -1))
        inputs = np.concatenate([states, feedforward.reshape(len(states), -1)], axis=1)
        path = inputs.dot(self._within.T).reshape(-1, len(self.rest))[: self.length + 2]
        path[-1] = self.rest.dot(start)
        return path

    def feedforward(self, theta: Array, step: int) -> Array:
        return self.basis[min(step, self.horizon)].dot(theta.reshape(self.basis.shape[1], -1))


def _block_response(F: Array, B: Array, K: Array) -> tuple[Array, Array]:
    """Return the maps from a block's first state and feedforward to its steps and its successor."""
    size, m = B.shape
    x, rows = np.eye(size, size + BLOCK * m), []
    for g in np.eye(size + BLOCK * m)[size:].reshape(BLOCK, m, -1):
        rows += [x, K @ x + g]
        x = F @ x + B @ g
    return np.vstack(rows), x
