"""The default learner: all data serve every gain, and a gain must earn its place."""

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..solver.request import Request, Result
from .ensemble import Ensemble
from .method import LearningOptions

WORTH_ASKING = 1e-7  # relative distance from the estimate's optimum
ERROR_PER_TICK = 1e-5  # the acceptable error grows by this much with each tick of data
PATIENCE = 5000  # ticks after which any error is acceptable, since exploring has not helped
HYSTERESIS = 3  # a settled gain's error must grow by this factor before exploring resumes
EPISODE = 16  # fits without a dropped gain, after which the next drop is news


def acceptable_error(ticks: float) -> float:
    """Return the relative gain error at which exploring stops paying: 1 % near 1,000 ticks.

    The error falls only with the root of the data, so the bar eases as the data grow.
    """
    return ticks * ERROR_PER_TICK + (ticks / PATIENCE) ** 4


class RobustLearner:
    def __init__(self, problem: Problem, first: Certificate, options: LearningOptions) -> None:
        self.gain = first.gain
        self.value: Array | None = None
        self.settled = False
        self.regret = 1.0
        self.dropped = 0
        self.wants_request = False
        self._problem, self._first, self._options = problem, first, options
        self._ensemble: Ensemble | None = None
        self._cost = 1.0  # of the gain, relative to the first
        self._fits_since_drop, self._has_settled = EPISODE, False

    def observe(self, y: Array, u: Array, y_next: Array) -> bool:
        """The identifier keeps the data."""
        return False

    def review(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        is_first = self.gain is self._first.gain
        self._cost = 1.0 if is_first else ensemble.relative_cost(self.gain)
        self._fits_since_drop += 1
        if self._cost > 1 + 1e-6:
            # While the fit is unsure, one gain after another is taken and dropped.
            self.dropped += self._fits_since_drop > EPISODE and self._has_settled
            self.gain, self._cost, self.settled = self._first.gain, 1.0, False
            self._fits_since_drop = 0
        self.wants_request = self._assess(ensemble) > WORTH_ASKING and ensemble.credible

    def request(self, y: Array, *, certify: bool) -> Request | None:
        """Compress the data into one sample for each unit vector."""
        self.wants_request = False
        if self._ensemble is None or not self._ensemble.credible:
            return None
        problem, K = self._problem, self._first.gain
        A, B = self._ensemble.A[0], self._ensemble.B[0]
        weights, samples = (problem.state_weight, problem.R), (np.eye(len(A)), (A + B @ K).T)
        return Request(
            "robust", B, *weights, K, problem.limits, y, *samples, self._options.sdp, certify
        )

    def accept(self, result: Result, y: Array) -> bool:
        """Take the target, if that pays on the plants that are plausible now."""
        target, ensemble = result.target_gain, self._ensemble
        if target is None or ensemble is None:
            return False
        cost = ensemble.relative_cost(target)
        if not cost <= self._cost * (1 + 1e-10):
            return False
        self.gain, self._cost = target, cost
        self._assess(ensemble)
        return True

    def _assess(self, ensemble: Ensemble) -> float:
        """Update `settled` and `value`. Return the gain's distance from the estimate's optimum."""
        distance, error, self.regret = ensemble.gain_errors(self.gain)
        bar = acceptable_error(ensemble.estimate.samples / self._problem.tempo)
        self.settled = error <= bar * (HYSTERESIS if self.settled else 1)
        self._has_settled |= self.settled
        value = ensemble.values(self.gain)[0]
        self.value = value if np.isfinite(value).all() else None
        return distance
