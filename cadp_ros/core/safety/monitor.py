"""Watches whether the robot stays within the set of plants that plans are verified for."""

import numpy as np

from ..arrays import Array
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem

ROUNDING = 1e-9
PERSISTENT = 4.0  # unexplained samples that are no longer taken for a push
FORGIVEN = 0.1  # of one such sample, by each explained one


class ResidualMonitor:
    """A sample that fails proves an assumption false. One that passes proves nothing."""

    def __init__(self, problem: Problem, plants: PlantSet) -> None:
        """`plants` includes the disturbances."""
        n, v = problem.n, problem.measurement
        self._model, self._M = np.hstack([plants.A, plants.B]), plants.M
        self._per_signal = abs(plants.G) @ plants.T
        self._constant = abs(plants.G) @ plants.offset + v + abs(plants.A) @ v + ROUNDING
        self._constant += self._per_signal @ abs(plants.M[:, :n]) @ v
        self._unexplained = 0.0

    @property
    def contradicted(self) -> bool:
        return self._unexplained >= PERSISTENT

    @property
    def nearly_contradicted(self) -> bool:
        """Whether one more unexplained sample would do it."""
        return self._unexplained + 1 >= PERSISTENT

    def explains(self, y: Array, acted: Array, y_next: Array) -> bool:
        sample = np.concatenate([y, acted])
        bound = self._constant + self._per_signal.dot(abs(self._M.dot(sample)))
        return bool((abs(y_next - self._model.dot(sample)) <= bound).all())

    def note(self, *, explained: bool) -> None:
        count = self._unexplained + (-FORGIVEN if explained else 1)
        self._unexplained = min(max(count, 0.0), 2 * PERSISTENT)
