"""Grows the planned region: a narrower tube, whenever the data prove one."""

import numpy as np

from ..arrays import Array
from ..identification.identifier import Identifier
from ..pacing import HasTime
from ..plant.lqr import optimal_gain
from ..plant.problem import Problem
from ..safety.tube import ErrorBounds, NoTubeError, Tube
from .learner import is_near

BETTER = 0.8  # a new tube must cut the margins by this factor
NEGLIGIBLE = 1e-4  # margins, below which a tube is chosen for its gain alone
TYPICAL_MOTION = 0.5  # of the limits; tubes are compared for plans of this size
INPUT_WEIGHTS = 1.0, 0.01  # of the LQR gains that are tried beside the learned one, with Q = I
LONGEST_WAIT = 1024  # steps between two tries


class RegionLearner:
    def __init__(self, problem: Problem, identifier: Identifier) -> None:
        self._problem, self._identifier = problem.with_unmodelled_as_noise(), identifier
        self._next_try, self._wait = 0, 1
        self._tried: object = None

    def narrower(
        self, present: Tube | None, learned_gain: Array, steps: int, has_time: HasTime
    ) -> Tube | None:
        """Return a better tube for every plant that fits the data, if it is time to look."""
        identifier, membership = self._identifier, self._identifier.membership
        evidence = membership.revision, learned_gain.tobytes()
        # Restored data, like any under suspicion, count once new samples agree with them.
        if steps < self._next_try or evidence == self._tried or identifier.suspicion:
            return None
        if identifier.noisier or identifier.alarmed or identifier.changed or not membership.bounded:
            return None
        if not has_time():
            return None
        self._tried = evidence
        if present and _width(present.bounds) <= NEGLIGIBLE and not _is_far(learned_gain, present):
            return None
        self._next_try, self._wait = steps + self._wait, min(2 * self._wait, LONGEST_WAIT)

        best = self._best_bounds(learned_gain)
        if best is None:
            return None
        if present is not None:
            old, new = _width(present.bounds), _width(best)
            if not (new < BETTER * old or (new <= NEGLIGIBLE and _is_far(best.K, present))):
                return None
        self._next_try, self._wait = steps + 1, 2
        return Tube(best)

    def _best_bounds(self, learned_gain: Array) -> ErrorBounds | None:
        """Prefer the learned gain. Where its margins matter, try one that weighs the limits."""
        problem, plants = self._problem, self._identifier.membership.enclosure()
        found: list[ErrorBounds] = []
        for input_weight in (None, *INPUT_WEIGHTS):
            try:
                K: Array | None = learned_gain
                if input_weight is not None:
                    weights = np.eye(problem.size), input_weight * np.eye(problem.m)
                    K = optimal_gain(*problem.lift(plants.A, plants.B), *weights)
                if K is not None and (bounds := ErrorBounds(problem, plants, K)).final.max() < 1:
                    found.append(bounds)
            except (NoTubeError, np.linalg.LinAlgError):
                continue
            if found and _width(found[0]) <= NEGLIGIBLE:
                break
        return min(found, key=_width, default=None)


def _is_far(K: Array, tube: Tube) -> bool:
    return not is_near(tube.bounds.K, K)


def _width(bounds: ErrorBounds) -> float:
    return max(float(bounds.typical(TYPICAL_MOTION).max()), NEGLIGIBLE)
