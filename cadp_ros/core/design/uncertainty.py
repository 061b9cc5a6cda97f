"""The set of plants for which a first certificate is designed."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.certificate import corners


@dataclass(frozen=True)
class Uncertainty:
    """The plants ``[A, B] + sum_k d_k outer(left[:, k], right[group[k]])`` with ``|d_k| <= 1``."""

    A: Array
    B: Array
    left: Array  # (n, terms)
    right: Array  # (groups, n + m)
    group: Array  # (terms,)

    @classmethod
    def from_tolerances(
        cls, A: Array, A_tolerance: Array, B: Array, B_tolerance: float
    ) -> "Uncertainty":
        n, m = B.shape
        rows, columns = np.nonzero(A_tolerance)
        left = np.hstack([np.eye(n)[:, rows] * A_tolerance[rows, columns], B * B_tolerance])
        return cls(A, B, left, np.eye(n + m), np.append(columns, n + np.arange(m))).scaled(1.0)

    @classmethod
    def from_set(cls, plants: PlantSet) -> "Uncertainty":
        """Leave out the set's offset. Terms too small for a solver grow, which does no harm."""
        terms, signals = np.nonzero(plants.T)
        left = plants.G[:, terms] * np.maximum(plants.T[terms, signals], 1e-7)
        return cls(plants.A, plants.B, left, plants.M, signals)

    def scaled(self, scale: float) -> "Uncertainty":
        """Shrink the set about its centre, and drop terms that vanish."""
        kept = (scale * self.left).any(axis=0)
        used, group = np.unique(self.group[kept], return_inverse=True)
        return replace(self, left=scale * self.left[:, kept], right=self.right[used], group=group)

    def corner_plants(self, problem: Problem) -> tuple[Array, Array]:
        """Return stacks A and B of the longer state, with one plant for each corner."""
        errors = (self.left * corners(len(self.group))[:, None, :]) @ self.right[self.group]
        return problem.lift(self.A + errors[..., : problem.n], self.B + errors[..., problem.n :])
