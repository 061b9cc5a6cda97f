"""A quick test that implies the check, for plans that are linear in the state and first command.

With ``z = [y; u]``, each signal of such a plan is its value at rest plus a transient, and both are
linear in z. In any orthonormal basis V, the transient is at most ``E |V z|`` at every step, where
``E[i, j]`` is the largest transient of signal i from the j-th basis vector, its tail included. So

    usage <= rest + E |V z| + final + final_per_peak (|rest of M| + E of M |V z|),

since no step's margin exceeds the final one. V is chosen so that a robot at rest has no transient.
"""

import numpy as np

from ..arrays import Array, largest
from .tube import ROUNDING, Tube

ROOM = 1 - 1000 * ROUNDING  # a plan that passes here is far from the check's own rounding
SMALL = 1e4  # as are its numbers


class Envelope:
    def __init__(self, tube: Tube, plans: Array) -> None:
        """`plans` maps z to theta. Its first rows are replaced, so that each plan begins with u."""
        bounds, count, m = tube.bounds, plans.shape[1], len(tube.bounds.K)
        self._plans = plans = np.vstack([np.hstack([-bounds.K, np.eye(m)]), plans[m:]])
        starts = np.vstack([np.eye(len(bounds.A), count), plans])
        signals = bounds.signals @ (tube.prediction.response @ starts)  # (steps, signals, z)
        rest, transients = signals[-1], signals - signals[-1]
        flat = transients.reshape(-1, count)
        V = np.linalg.eigh(flat.T @ flat)[1].T
        tails = np.outer(bounds.reach, np.linalg.norm(tube.unsettled @ starts @ V.T, axis=0))
        E = np.maximum(abs(transients @ V.T).max(axis=0), tails)
        (on_limits, of_M), per_peak = np.split(E, [bounds.limits]), bounds.final_per_peak
        self._at_rest = rest[: bounds.limits]
        self._sizes = np.vstack([V, rest[bounds.limits :]])
        self._weights = np.hstack([on_limits + per_peak @ of_M, per_peak])
        self._room = ROOM - bounds.final
        self._small = (SMALL / np.linalg.norm(starts, 2)) ** 2

    def plan(self, z: Array) -> Array:
        return self._plans.dot(z)

    def holds(self, z: Array) -> bool:
        usage = self._at_rest.dot(z) + self._weights.dot(abs(self._sizes.dot(z)))
        return bool(largest(usage - self._room) <= 0 and z.dot(z) < self._small)
