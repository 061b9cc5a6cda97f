"""Plausible plants around an estimate, to judge a gain by more than the best guess."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.lqr import improved_gain, value_matrix
from ..plant.problem import Problem
from ..safety.certificate import Certificate

PAIRS = 4  # of mirrored plants, beside the estimate
MOST_UNSTABLE = 2  # of them all, under a gain that is trusted
CAUTION = 1.5  # standard deviations, since a fit to few samples overrates itself
# In exact data, an unknown of more than this spread is unexcited, and its draws shrink by this.
UNEXCITED, SHRUNK = 0.5, 0.05


@cache
def _normal(shape: tuple[int, ...]) -> Array:
    """The same mirrored draws every time, so that verdicts change only with the data."""
    draws = CAUTION * np.random.default_rng(0).standard_normal((PAIRS, *shape))
    return np.concatenate([np.zeros((1, *shape)), draws, -draws])


class GainErrors(NamedTuple):
    """How far a gain is from optimal, relatively."""

    on_estimate: float
    across_plants: float
    regret: float  # the share of the cost that knowing the plant would save


class Ensemble:
    """Stacks A and B of the longer state. The estimate comes first."""

    def __init__(self, estimate: Estimate, problem: Problem, first: Certificate) -> None:
        self.estimate, self.problem = estimate, problem
        normal = _normal(estimate.spread.shape)
        if estimate.exact:  # a mode that nothing excites must not bar learning the others
            normal = normal * np.where(estimate.spread > UNEXCITED, SHRUNK / np.sqrt(problem.n), 1)
        self.A, self.B = problem.lift(*estimate.plants(normal))
        self._weights = problem.state_weight, problem.R
        self._values: dict[bytes, Array] = {}
        self._back = np.linalg.inv(first.root)
        self._first_costs = self._mean_cost(self.values(first.gain))

    @property
    def credible(self) -> bool:
        """Whether the estimate agrees with what is known: that the first gain stabilises it."""
        return bool(np.isfinite(self._first_costs[0]))

    def values(self, K: Array) -> Array:
        key = K.tobytes()
        if key not in self._values:  # each gain is asked about several times in a row
            self._values = {key: value_matrix(self.A, self.B, *self._weights, K)}
        return self._values[key]

    def _mean_cost(self, P: Array) -> Array:
        """Return each plant's mean cost from the first ellipsoid's boundary, up to a factor."""
        return ((P @ self._back) * self._back).sum(axis=(1, 2)) + 1e-300

    def relative_cost(self, K: Array) -> float:
        """Return the mean cost of K over that of the first gain; inf if K cannot be trusted.

        It must stabilise each plant that the first gain does, and nearly all of them.
        """
        costs, fair = self._mean_cost(self.values(K)), np.isfinite(self._first_costs)
        stable = np.isfinite(costs)
        if not (self.credible and stable[fair].all() and (~stable).sum() <= MOST_UNSTABLE):
            return np.inf
        return float(np.mean(costs[fair] / self._first_costs[fair]))

    def gain_errors(self, K: Array) -> GainErrors:
        P = self.values(K)
        unstable = np.isnan(P).any(axis=(1, 2))
        try:
            steps = improved_gain(self.A, self.B, self.problem.R, np.nan_to_num(P)) - K
        except np.linalg.LinAlgError:  # P dwarfs R, and the inputs are redundant
            return GainErrors(1.0, 1.0, 1.0)
        errors = np.linalg.norm(steps, axis=(1, 2)) / (np.linalg.norm(K) + 1e-6)
        errors[unstable] = 1.0
        better = self._mean_cost(value_matrix(self.A, self.B, *self._weights, K + steps))
        savings = np.nan_to_num(1 - better / self._mean_cost(P), nan=1.0).clip(0)
        spread = float(np.sqrt(np.mean(errors**2))) / CAUTION
        return GainErrors(float(errors[0]), spread, float(savings.mean()) / CAUTION**2)
