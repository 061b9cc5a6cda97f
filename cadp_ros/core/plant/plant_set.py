"""A set of plants around a linear model."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class PlantSet:
    """The plants ``x+ = A x + B u + G a``, with ``|a| <= offset + T |M [x; u]|`` entry by entry.

    Here u is the input that acts. The error a may do anything within its bound, so the plant may
    also move about within the set.
    """

    A: Array  # (n, n)
    B: Array  # (n, m)
    G: Array  # (n, terms)
    M: Array  # (signals, n + m)
    T: Array  # (terms, signals)
    offset: Array  # (terms,)

    @classmethod
    def from_tolerances(
        cls, A: Array, A_tolerance: Array, B: Array, B_tolerance: float
    ) -> "PlantSet":
        """Each entry of A is off by up to its tolerance, and each column of B by a factor."""
        (rows, n), m = A.shape, B.shape[1]
        plants = cls(A, B, np.eye(rows), np.eye(n, n + m), A_tolerance, np.zeros(rows))
        return plants.with_B_tolerance(B_tolerance)

    def term_bounds(self, z: Array) -> Array:
        """Return the bound on each term of the error, for each row ``[x; u]``."""
        return np.asarray(self.offset + np.abs(z @ self.M.T) @ self.T.T)

    def pruned(self) -> "PlantSet":
        """Drop the terms and signals that have no effect."""
        terms, signals = self.T.any(axis=1) | (self.offset > 0), self.T.any(axis=0)
        T = self.T[np.ix_(terms, signals)]
        return PlantSet(self.A, self.B, self.G[:, terms], self.M[signals], T, self.offset[terms])

    def shrunk(self, scale: float) -> "PlantSet":
        return replace(self, T=scale * self.T, offset=scale * self.offset)

    def with_B_tolerance(self, tolerance: float) -> "PlantSet":
        """Let each input also be multiplied by a factor within `tolerance` of 1."""
        n, m = self.A.shape[1], self.B.shape[1]
        through_error = tolerance * self.T @ np.abs(self.M[:, n:])
        T = np.block([[self.T, through_error], [np.zeros((m, len(self.M))), tolerance * np.eye(m)]])
        G, M = np.hstack([self.G, self.B]), np.vstack([self.M, np.eye(n + m)[n:]])
        return PlantSet(self.A, self.B, G, M, T, np.pad(self.offset, (0, m))).pruned()

    def disturbed(self, load: Array, disturbance: Array) -> "PlantSet":
        """Add a bounded load on the inputs, which acts through the true B, and a disturbance."""
        n, m = self.B.shape
        G = np.hstack([self.G, self.B, np.eye(n)])
        T = np.vstack([self.T, np.zeros((m + n, len(self.M)))])
        through_error = self.T @ np.abs(self.M[:, n:]) @ load
        offset = np.concatenate([self.offset + through_error, load, disturbance])
        return PlantSet(self.A, self.B, G, self.M, T, offset).pruned()
