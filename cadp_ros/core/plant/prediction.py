"""Where a linear model goes under ``u = K x + g``, for feedforward g of few parameters."""

from math import ceil, log

import numpy as np

from ..arrays import Array

SETTLED = 0.05  # of a transient; a horizon lasts until the slowest mode has decayed to this
SHORTEST_HORIZON = 60  # steps; a saturated input brakes more slowly than the gain would
LONGEST_HORIZON = 600
MOST_ENTRIES = 400_000  # of `Prediction.response`, which bounds the time of each product with it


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
    """The trajectory ``[x_k; u_k]`` for k up to `length`, as a linear map of ``[x_0; theta]``.

    theta holds m numbers for each knot, and ``g_k = basis[min(k, horizon)] @ theta``.
    """

    def __init__(self, A: Array, B: Array, K: Array, knots: int) -> None:
        (size, m), F = B.shape, A + B @ K
        columns, settling = size + m * knots, settling_steps(F)
        affordable = min(MOST_ENTRIES // ((size + m) * columns) * 3 // 4, LONGEST_HORIZON)
        self.horizon = max(min(settling, affordable), SHORTEST_HORIZON)
        self.length = self.horizon + min(settling, self.horizon // 3)
        self.basis = hats(self.horizon, knots)

        feedforward = np.zeros((self.length + 1, m, columns))
        feedforward[: self.horizon + 1, :, size:] = np.kron(self.basis[:, None, :], np.eye(m))
        feedforward[self.horizon :] = feedforward[self.horizon]
        states = np.empty((self.length + 1, size, columns))
        states[0], states[1:] = np.eye(size, columns), B @ feedforward[:-1]
        for k in range(self.length):
            states[k + 1] += F @ states[k]
        self.response = np.concatenate([states, K @ states + feedforward], axis=1)
        self._flat = self.response.reshape(-1, columns)

        at_rest = np.linalg.solve(np.eye(size) - F, B @ feedforward[-1])
        self.rest = np.vstack([at_rest, K @ at_rest + feedforward[-1]])  # where it ends, for ever

    def trajectory(self, start: Array) -> Array:
        """Return a row ``[x_k; u_k]`` for each step, from ``start = [x_0; theta]``."""
        return self._flat.dot(start).reshape(self.length + 1, -1)

    def feedforward(self, theta: Array, step: int) -> Array:
        return self.basis[min(step, self.horizon)].dot(theta.reshape(self.basis.shape[1], -1))
