"""The margins that the check of a backup plan needs. The check itself is step/check.c.

A plan is the law ``u_k = K y_k + g_k``, whose feedforward g ends constant. Let z be the model's
trajectory under it, from ``z_0 = y_0``. With ``F = A + B K``, the error ``e = x - z`` obeys

    e_0 = -v_0,    e_(k+1) = F e_k + B K v_k + G a_k.

So each signal, a row of the limits or of M, strays from its value on z by at most
``S_k a_max + N_k``, where S and N sum the absolute responses to a and v. With `peak` the largest
``|M [z; u]|`` of the plan, the bound on a solves

    a_max = offset + T (peak + S_inf a_max + N_inf).

Past the steps that are written out, an ellipsoid that F contracts bounds the rest of the sums and
of the trajectory. The margins of a vehicle that turns hold in the axes of any heading, by
`turning.py`. docs/guarantee.md has the proof.
"""

import numpy as np

from ..arrays import Array, is_positive_definite
from ..plant.lqr import lyapunov
from ..plant.plant_set import PlantSet
from ..plant.prediction import powers, settling_steps, spectral_radius
from ..plant.problem import Problem
from .turning import TurningRows, whole_set

ROUNDING = 1e-9  # of the rate at which a norm contracts
BLOCK, MOST_BLOCKS = 128, 64  # steps summed at a time; past all of them, the ellipsoid takes over
SUMMED_UNTIL = 1e-3  # of the slowest mode


class NoTubeError(Exception):
    """Under this gain the error has no bound: it feeds on itself, by `loop_gain` or more."""

    def __init__(self, loop_gain: float) -> None:
        super().__init__(loop_gain)
        self.loop_gain = loop_gain


class ErrorBounds:
    """How far the signals can ever stray from a plan: ``final + final_per_peak @ peak``."""

    def __init__(self, problem: Problem, plants: PlantSet, K: Array) -> None:
        self.K, self.plants = K, whole_set(problem, plants)
        if not np.isfinite(self.plants.T).all():
            raise NoTubeError(np.inf)
        self.A, self.B = problem.lift(plants.A, plants.B)
        self._F, self._G = self.A + self.B @ K, problem.pad(self.plants.G)
        self.measurement = problem.pad(problem.measurement)
        limits = np.hstack([problem.limits.C, problem.limits.D])
        self.limits = len(limits)  # the first signals; the rows of M follow
        self.signals = np.vstack([limits, problem.lift_rows(self.plants.M)])
        self.turning = TurningRows(self.signals, problem.pose, self.limits)
        on_state, on_input = np.hsplit(self.turning.parts, [problem.size])
        self._rows = on_state + on_input @ K
        self._at_start, self._fed_through = (
            abs(on_state) @ self.measurement,
            abs(on_input @ K) @ self.measurement,
        )
        self.reserve = abs(limits) @ problem.lift_margin()

        self.root, self.rate = _contracting_ellipsoid(self._F, self._rows)
        reach = np.linalg.norm(self._rows @ np.linalg.inv(self.root), axis=1)
        self.reach = self.turning.in_any_axes(reach)
        S, N = self._sums_for_ever()
        T, of_M = self.plants.T, slice(self.limits, len(self.signals))
        loop_gain = T @ S[of_M]
        if len(loop_gain) and not (radius := spectral_radius(loop_gain)) < 1 - 1e-6:
            raise NoTubeError(radius)
        closed = np.linalg.inv(np.eye(len(T)) - loop_gain)
        # a_max = a_rest + a_per_peak @ peak
        self._a_rest, self._a_per_peak = closed @ (self.plants.offset + T @ N[of_M]), closed @ T
        self.final, self.final_per_peak = self._margins(S, N)

    def typical(self, motion: float) -> Array:
        """Return each limit's final margin for a plan that moves by `motion` in scaled units."""
        peak = motion * np.linalg.norm(self.signals[self.limits :], axis=1)
        return self.final + self.final_per_peak @ peak

    def by_step(self, steps: int) -> tuple[Array, Array]:
        """Return the same two parts for each step from 0 to `steps`."""
        by_error, by_noise, by_start = self._responses(self._rows @ powers(self._F, steps))
        S = np.concatenate([0 * by_error[:1], by_error.cumsum(axis=0)])
        later = by_start + by_noise.cumsum(axis=0) - by_noise + self._fed_through
        base, per_peak = self._margins(S, np.vstack([self._at_start, later]))
        base[0] -= self.reserve  # the model has had no time to be wrong
        return base, per_peak

    def _margins(self, S: Array, N: Array) -> tuple[Array, Array]:
        base = self.turning.in_any_axes(S @ self._a_rest + N)[..., : self.limits]
        per_peak = self.turning.in_any_axes(S @ self._a_per_peak, axis=-2)[..., : self.limits, :]
        return base + self.reserve, per_peak

    def _responses(self, rows: Array) -> tuple[Array, Array, Array]:
        """From the signals' rows times F^j, bound what a, a later v and the first v do to them.

        The first v enters twice, so that ``e_1 = -A v_0 + G a_0``.
        """
        flat, shape = rows.reshape(-1, rows.shape[2]), rows.shape[:2]
        by_error = abs(flat @ self._G).reshape(*shape, self._G.shape[1])
        by_noise, by_start = (abs(flat @ M) @ self.measurement for M in (self.B @ self.K, self.A))
        return by_error, by_noise.reshape(shape), by_start.reshape(shape)

    def _sums_for_ever(self) -> tuple[Array, Array]:
        """Return bounds on S_k and N_k that hold for every k."""
        block = powers(self._F, BLOCK + 1)
        blocks = min(settling_steps(self._F, SUMMED_UNTIL) // BLOCK + 1, MOST_BLOCKS)
        rows, S = self._rows, np.zeros((len(self._rows), self._G.shape[1]))
        summed_noise = worst = np.zeros(len(rows))
        for _ in range(blocks):
            by_error, by_noise, by_start = self._responses(rows @ block[:-1])
            earlier_noise = summed_noise + by_noise.cumsum(axis=0) - by_noise
            worst = np.maximum(worst, (by_start + earlier_noise).max(axis=0))
            S, summed_noise = S + by_error.sum(axis=0), summed_noise + by_noise.sum(axis=0)
            rows = rows @ block[-1]

        # From here on, |rows F^j d| <= left * rate^j * |root d| for any d.
        left = np.linalg.norm(rows @ np.linalg.inv(self.root), axis=1)
        G, BK, A = (
            np.linalg.norm(self.root @ M, axis=0) for M in (self._G, self.B @ self.K, self.A)
        )
        S = S + np.outer(left, G) / (1 - self.rate)
        beyond = summed_noise + left * (
            BK @ self.measurement / (1 - self.rate) + A @ self.measurement
        )
        return S, np.maximum(np.maximum(worst, beyond) + self._fed_through, self._at_start)


def _contracting_ellipsoid(F: Array, rows: Array) -> tuple[Array, float]:
    """Return `root` and `rate` < 1 with ``|root F d| <= rate |root d|``."""
    radius = spectral_radius(F) if np.isfinite(F).all() else np.inf
    if radius < 1:
        weight = rows.T @ rows
        weight += 1e-6 * np.trace(weight) / len(F) * np.eye(len(F))
        faster = F / np.sqrt((3 + radius**2) / 4)
        P = lyapunov(faster, weight)
        if is_positive_definite(P):
            # P weighs a mode by its duration, which makes a slow one spill into every signal.
            P = lyapunov(faster, weight @ np.linalg.solve(P, weight))
        if is_positive_definite(P):
            root = np.linalg.cholesky(P).T
            rate = float(np.linalg.norm(root @ F @ np.linalg.inv(root), 2)) + ROUNDING
            if rate < 1:
                return root, rate
    raise NoTubeError(np.inf)  # the gain does not even stabilise the model
