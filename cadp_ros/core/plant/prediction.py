"""Where a linear model goes under ``u = K x + g``, for feedforward g of few parameters."""

from math import ceil, log

import numpy as np

from ..arrays import Array, transpose

SETTLED = 0.05  # of a transient; a horizon lasts until the slowest mode has decayed to this
SHORTEST_HORIZON = 60  # steps; a saturated input brakes more slowly than the gain would
LONGEST_HORIZON = 3000
MOST_WORK = 100_000  # multiplications in one run of the model, for which a large one looks less far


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


def knot_times(horizon: int, knots: int) -> Array:
    """Return steps at growing distances: 0, 1, and so on to the horizon."""
    times = [0, 1]
    for left in range(knots - 2, 0, -1):
        growth = (horizon / times[-1]) ** (1 / left)
        times.append(max(times[-1] + 1, round(times[-1] * growth)))
    return np.array(times)


class Prediction:
    """The trajectory ``[x_k; u_k]`` from ``[x_0; theta]``, as step/prediction.c runs it.

    It has `steps` entries, of which the last is where it comes to rest. theta holds g at each of
    the `times`, and g is linear between them.
    """

    def __init__(self, A: Array, B: Array, K: Array, knots: int, stride: int = 1) -> None:
        """Each of its steps stands for `stride` samples."""
        (size, m), within = B.shape, powers(A + B @ K, stride + 1)
        F, B = within[-1], within[:-1].sum(axis=0) @ B
        settling = settling_steps(F)
        affordable = min(MOST_WORK // (size + m) ** 2 * 3 // 4, LONGEST_HORIZON)
        self.horizon = max(min(settling, affordable), SHORTEST_HORIZON)
        self.steps = 4 * ceil((self.horizon + min(settling, self.horizon // 3) + 2) / 4)  # aligned
        self.times = knot_times(self.horizon, knots)
        advance = np.block([[F, B], [K, np.eye(m)]]).T
        self.gain, self.advance = K, np.pad(advance, ((0, 0), (0, -len(advance) % 16)))

        of_state, of_g = np.vstack([np.eye(size), K]), np.eye(size + m)[:, size:]
        self.free = of_state @ powers(F, self.steps)  # from x_0
        self.rest = of_state @ np.linalg.solve(np.eye(size) - F, B) + of_g  # from a constant g
        impulse = np.concatenate([[0 * of_g, of_g], self.free[:-2] @ B])
        self.ramp = transpose(impulse.cumsum(axis=0).cumsum(axis=0))  # under g_k = k

    def hats(self) -> Array:
        """Return each knot's share in g, for each step up to the horizon."""
        steps = np.arange(self.horizon + 1)
        return np.column_stack([np.interp(steps, self.times, e) for e in np.eye(len(self.times))])

    def response(self) -> Array:
        """Return the whole map, (steps, size + inputs, size + inputs * knots)."""
        starts, (width, m) = np.append(-1, self.times), self.rest.shape
        ramps = self.ramp[np.maximum(np.arange(self.steps - 1)[:, None] - starts, 0)]
        rises = -np.diff(ramps, axis=1) / np.diff(starts)[:, None, None]
        hats = -np.diff(rises, axis=1, append=0)
        on_theta = transpose(hats.reshape(len(hats), -1, width))
        moving = np.concatenate([self.free[:-1], on_theta], axis=2)
        return np.concatenate([moving, [np.pad(self.rest, ((0, 0), (moving.shape[2] - m, 0)))]])

    def first_effects(self, rows: Array) -> Array:
        """Return the first step at which g moves each row on ``[x; u]``."""
        return np.abs(self.ramp[1 : len(self.rest) + 2] @ rows.T).any(axis=1).argmax(axis=0)


def whitening(hessian: Array) -> Array:
    """Return the map from an x whose cost is ``|x|^2`` to the unknowns of that Hessian."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(hessian)).T)
