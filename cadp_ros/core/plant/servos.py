"""An arm whose joints take positions or velocities. Each joint is linear, and moves by itself.

With the response time tau, and the position q and velocity v of a joint,

    velocity:    tau v' = u - v
    position:    tau^2 v' = u - q - 2 tau v

Either depends on q only through ``u - q``, so one bound on its error holds over the whole range.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from .plant_set import PlantSet

GRID = 2049  # response times within the tolerance, and instants within a sample
STIFFEST = 30.0  # response times in one sample, after which nothing is left of a transient


@dataclass(frozen=True)
class Servos:
    takes_positions: bool  # or else velocities
    response_times: Array  # (joints,) seconds
    order: Array  # the index in the state of each joint's position, and then of each velocity
    sample_time: float

    @property
    def positions(self) -> Array:
        return self.order[: len(self.response_times)]

    @property
    def velocities(self) -> Array:
        return self.order[len(self.response_times) :]

    @property
    def holding(self) -> Array:
        """The map from a state at rest to the input that holds it."""
        return np.eye(len(self.order))[self.positions] * self.takes_positions

    @property
    def linear(self) -> tuple[Array, Array]:
        """The exact A and B, for a command that is held during the sample."""
        return self._split(self._joined(list(self._sampled(self.response_times))))

    @property
    def sensitive(self) -> Array:
        """For each joint, the row on ``[x; u]`` by which a wrong response time accelerates it."""
        rows = [self._signals(tau)[:1] for tau in self.response_times]
        return self._on_signals(rows)

    def plants(self, tolerance: Array) -> PlantSet:
        """Return a set that holds all servos whose response times are within these shares."""
        joints = map(self._enclosed, self.response_times, tolerance)
        centres, Gs, Ms, Ts = map(list, zip(*joints, strict=True))
        G, T = block_diag(*Gs)[self._places], block_diag(*Ts)
        A, B = self._split(self._joined(centres))
        return PlantSet(A, B, G, self._on_signals(Ms), T, np.zeros(len(T))).pruned()

    def overshoot(self, tolerance: Array) -> Array:
        """Return the factor by which each speed between two samples may exceed the faster of them.

        Under a position, ``v(t) = (a + b t) exp(-t / tau)``, which its two ends determine. Under a
        velocity it is monotone.
        """
        if not self.takes_positions:
            return np.ones(len(tolerance))
        h = np.minimum(self.sample_time / (self.response_times * (1 - tolerance)), STIFFEST)
        s = np.linspace(0, 1, GRID)[:, None]
        return np.asarray(((1 - s + s * np.exp(h)) * np.exp(-h * s)).max(axis=0))

    def _sampled(self, tau: Array) -> Array:
        """Return one joint's map from ``[q, v, u]`` to ``[q, v]``, for each response time."""
        T, h = self.sample_time, self.sample_time / tau
        kept, gone = np.exp(-h), -np.expm1(-h)
        if self.takes_positions:
            rise, slope = gone - h * kept, h * kept / tau
            rows = [[1 - rise, T * kept, rise], [-slope, (1 - h) * kept, slope]]
        else:
            rows = [[1 + 0 * h, tau * gone, T - tau * gone], [0 * h, kept, gone]]
        return np.moveaxis(np.array(rows), -1, 0)

    def _signals(self, tau: float) -> Array:
        """Return the rows on ``[q, v, u]`` that the acceleration depends on, as distances."""
        if self.takes_positions:
            return np.array([[-1, -tau, 1], [0, tau, 0]])
        return np.array([[0, -tau, tau]])

    def _enclosed(self, tau: float, tolerance: float) -> tuple[Array, Array, Array, Array]:
        """Return one joint's centre, G, M and T. G and M are the error's principal directions."""
        taus = tau * np.geomspace(1 - tolerance, 1 + tolerance, GRID)
        nominal, signals = self._sampled(np.array([tau]))[0], self._signals(tau)
        as_distances = np.diag([1, tau])
        errors = as_distances @ (self._sampled(taus) - nominal) @ np.linalg.pinv(signals)
        left = np.linalg.eigh(np.einsum("kij,klj->il", errors, errors))[1]
        right = np.linalg.eigh(np.einsum("kji,kjl->il", errors, errors))[1]
        errors = left.T @ errors @ right
        low, high = errors.min(axis=0), errors.max(axis=0)
        between = np.abs(np.diff(errors, axis=0)).max(axis=0)  # two points of the grid
        G, M = np.linalg.solve(as_distances, left), right.T @ signals
        return nominal + G @ (low + high) / 2 @ M, G, M, (high - low) / 2 + between

    @property
    def _places(self) -> Array:
        """For each state, its place in ``[q1, v1, q2, v2, ...]``."""
        return np.argsort(np.column_stack([self.positions, self.velocities]).ravel())

    def _on_signals(self, blocks: list[Array]) -> Array:
        """Turn each joint's rows on ``[q, v, u]`` into rows on the arm's ``[x; u]``."""
        on_states = block_diag(*(block[:, :2] for block in blocks))[:, self._places]
        return np.hstack([on_states, block_diag(*(block[:, 2:] for block in blocks))])

    def _joined(self, joints: list[Array]) -> Array:
        return self._on_signals(joints)[self._places]

    def _split(self, both: Array) -> tuple[Array, Array]:
        return both[:, : len(self.order)], both[:, len(self.order) :]
