"""Polytopic limits on states and inputs."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Limits:
    """The rows ``C x + D u <= 1``, with C (rows, n) and D (rows, m)."""

    C: Array
    D: Array
    names: tuple[str, ...] = ()

    def under(self, K: Array) -> Array:
        """Return the rows a of ``a'x <= 1`` that the limits become under ``u = K x``."""
        return self.C + self.D @ K

    def state_box(self) -> Array:
        """Return the lower and the upper limits that rows on one state alone set."""
        return _box(self.C[~self.D.any(axis=1)])

    def input_box(self) -> Array:
        """Return the same for the inputs."""
        return _box(self.D[~self.C.any(axis=1)])

    def reach(self, K: Array, P: Array) -> Array:
        """Return each row's largest value on ``x'Px <= 1``, under ``u = K x``."""
        return row_reach(self.under(K), P)

    def largest_level(self, K: Array, P: Array) -> float:
        """Return the largest level at which the ellipsoid of P respects every limit."""
        return largest_level(self.under(K), P)


def _box(rows: Array) -> Array:
    alone = rows[(rows != 0).sum(axis=1) == 1]
    with np.errstate(divide="ignore"):
        return np.array([sign / abs((sign * alone).max(axis=0, initial=0)) for sign in (-1, 1)])


def row_reach(rows: Array, P: Array) -> Array:
    """Return ``sqrt(a' P^-1 a)`` for each row a."""
    return np.linalg.norm(np.linalg.solve(np.linalg.cholesky(P), rows.T), axis=0)


def largest_level(rows: Array, P: Array) -> float:
    worst = float(row_reach(rows, P).max(initial=0.0))
    return worst**-2 if worst > 0 else np.inf
