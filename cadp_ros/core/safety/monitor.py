"""Watches whether the robot stays within the set of plants that plans are verified for."""

from collections import deque

import numpy as np

from ..arrays import Array, largest
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem

ROUNDING = 1e-9
PERSISTENT = 4.0  # unexplained samples that are no longer taken for a push
BLOCK, FAILED_BLOCKS = 32, 3  # samples in one mean, and the means that are no longer chance
CURVED = 0.5  # of the nonlinearity of the design's worst manoeuvres, which no mean keeps up
LASTING, RECOVERED = 96, 2000  # samples beyond the bound that count, and within it that undo them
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
        # Each residual's size, less its share of the sizes of the signals.
        self._sizes = np.block([[-self._model, np.eye(n)], [self._M, np.zeros((len(self._M), n))]])
        self._weights = np.hstack([np.eye(n), -self._per_signal])
        self._unexplained = 0.0

    @property
    def contradicted(self) -> bool:
        return self._unexplained >= PERSISTENT

    @property
    def nearly_contradicted(self) -> bool:
        """Whether one more unexplained sample would do it."""
        return self._unexplained + 1 >= PERSISTENT

    def explains(self, y: Array, acted: Array, y_next: Array) -> bool:
        return bool(largest(self._excess(np.concatenate([y, acted, y_next]))) <= 0)

    def _excess(self, sample: Array) -> Array:
        return self._weights.dot(abs(self._sizes.dot(sample))) - self._constant

    def observe(self, sample: Array) -> bool:
        """Take ``[y; acted; y_next]``, and say whether the set explains it."""
        explained = bool(largest(self._excess(sample)) <= 0)
        count = self._unexplained + (-FORGIVEN if explained else 1)
        self._unexplained = min(max(count, 0.0), 2 * PERSISTENT)
        return explained

    def interrupt(self) -> None:
        """Note that the next sample does not follow the last."""


def _mean_noise(problem: Problem, plants: PlantSet) -> Array:
    """Bound the mean of ``v+ - A v`` over a block.

    Its sum is ``(I - A)`` times the sum of v, and its two ends. In a history, the columns for one
    sensor add up first, and a reading that is j samples old has j more terms at each end.
    """
    history, v = problem.history, problem.measurement
    n, A = history.states, abs(plants.A[: history.states])
    ages = np.arange(history.readings) // n
    on_readings, on_inputs = np.hsplit(A * v, [history.readings])
    lasting = abs(np.eye(n) - history.at_rest(plants.A, plants.B)[0]) @ v[:n]
    ends = 2 * (v[:n] + on_readings @ ages) / BLOCK
    return history.pad(lasting + ends + on_inputs.sum(axis=1))


class DesignMonitor(ResidualMonitor):
    """Also watches the mean residual, in which the sensor's noise cancels and a load shows."""

    def __init__(self, problem: Problem, plants: PlantSet) -> None:
        linear = plants.disturbed(problem.load, problem.disturbance)
        super().__init__(problem, linear.disturbed(0 * problem.load, problem.unmodelled))
        self._problem, v = problem, problem.measurement
        self._steady = abs(linear.G) @ linear.offset + _mean_noise(problem, plants)
        self._steady += self._per_signal @ abs(self._M[:, : problem.n]) @ v + ROUNDING
        self._block: list[Array] = []
        self._failed_blocks = 0.0
        self._excesses: deque[Array] = deque(maxlen=LASTING)  # while it was contradicted
        self._calm = 0  # samples since it last was

    @property
    def contradicted(self) -> bool:
        return super().contradicted or self._failed_blocks >= FAILED_BLOCKS

    @property
    def excess(self) -> Array:
        """How far the residuals usually pass their bound, if that lasts longer than a push."""
        if len(self._excesses) < LASTING:
            return np.zeros(self._problem.n)
        return np.maximum(np.quantile(np.array(self._excesses), 0.9, axis=0), 0)

    def observe(self, sample: Array) -> bool:
        self._calm = 0 if self.contradicted else self._calm + 1
        if self._calm == RECOVERED:
            self._excesses.clear()
        if not super().observe(sample):
            if self.contradicted:
                self._excesses.append(self._excess(sample))
            self.interrupt()
            return False
        self._block.append(sample)
        if len(self._block) == BLOCK:
            excess = self._mean_excess(np.array(self._block))
            if (failed := excess.max() > 0) and self.contradicted:
                self._excesses.extend([excess] * BLOCK)
            count = self._failed_blocks + (1 if failed else -0.5)
            self._failed_blocks, self._block = min(max(count, 0), 2 * FAILED_BLOCKS), []
        return True

    def _mean_excess(self, samples: Array) -> Array:
        n, mean = self._problem.n, np.full(BLOCK, 1 / BLOCK)
        values = samples.dot(self._sizes.T)
        bound = self._steady + self._per_signal.dot(mean.dot(abs(values[:, n:])))
        bound += CURVED * self._problem.nonlinearity(np.sqrt(mean.dot(samples[:, :-n] ** 2)))
        return abs(mean.dot(values[:, :n])) - bound

    def interrupt(self) -> None:
        self._block = []
