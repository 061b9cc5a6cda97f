"""The tubes that plans are verified in: the design's, and a narrower one if the data prove it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..design.backup_gain import rest_margin
from ..identification.identifier import Identifier
from ..law.tube import Tube
from ..plant.lqr import optimal_gain
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.tube import ErrorBounds, NoTubeError
from .method import is_near

SHRINKING, MOST_SHRINKINGS = 0.7, 40  # of the coverage, which ends near a millionth
MOST_WIDENING = 0.1  # of a limit,
MOST_OF_ROOM = 0.25  # and of the room that the declared margins leave

BETTER = 0.8  # a new tube must cut the margins by this factor
NEGLIGIBLE = 1e-4  # margins, below which a tube is chosen for its gain alone
TYPICAL_MOTION = 0.5  # of the limits; tubes are compared for plans of this size
INPUT_WEIGHTS = 1.0, 0.01  # of the LQR gains that are tried beside the learned one, with Q = I


def designed_tube(problem: Problem, K: Array, coverage: float) -> tuple[Tube, float]:
    """Return the tube and what it covers: less, if noise or limits were edited since."""
    assert problem.plants
    for _ in range(MOST_SHRINKINGS):
        with suppress(NoTubeError):
            bounds = ErrorBounds(problem.with_noise(coverage), problem.plants.shrunk(coverage), K)
            if rest_margin(bounds) < 1:
                return Tube(bounds, problem, problem.plants), coverage
        coverage *= SHRINKING
    raise NoTubeError(np.inf)


def widened_tube(problem: Problem, K: Array, coverage: float, excess: Array) -> Tube:
    """Allow for as much of a further disturbance as leaves the robot room to work."""
    assert problem.plants
    covered, plants = problem.with_noise(coverage), problem.plants.shrunk(coverage)

    def bounds_with(further: Array) -> ErrorBounds:
        return ErrorBounds(replace(covered, disturbance=covered.disturbance + further), plants, K)

    declared = ErrorBounds(covered, plants, K).final
    needed = bounds_with(excess).final - declared
    room = np.minimum(MOST_WIDENING, MOST_OF_ROOM * (1 - declared))
    scale = min(float((room / (needed + 1e-12)).min()), 1.0)
    return Tube(bounds_with(scale * excess), problem, problem.plants)


class RegionLearner:
    def __init__(self, problem: Problem, identifier: Identifier) -> None:
        self._problem, self._identifier = problem.with_unmodelled_as_noise(), identifier
        self._revision, self._gain = 0, np.zeros((problem.m, problem.size))  # of the last try

    def has_news(self, present: Tube | None, learned_gain: Array) -> bool:
        membership = self._identifier.membership
        if not (self._identifier.trusted and membership.bounded):
            return False
        if present and _width(present.bounds) <= NEGLIGIBLE and not _is_far(learned_gain, present):
            return False
        return membership.revision != self._revision or not is_near(learned_gain, self._gain)

    def narrower(self, present: Tube | None, learned_gain: Array) -> Tube | None:
        """Return a better tube for every plant that fits the data, if there is one."""
        membership = self._identifier.membership
        self._revision, self._gain = membership.revision, learned_gain
        plants = membership.enclosure()
        best = self._best_bounds(plants, learned_gain)
        if best is None:
            return None
        if present is not None:
            old, new = _width(present.bounds), _width(best)
            if not (new < BETTER * old or (new <= NEGLIGIBLE and _is_far(best.K, present))):
                return None
        return Tube(best, self._problem, plants)

    def _best_bounds(self, plants: PlantSet, learned_gain: Array) -> ErrorBounds | None:
        """Prefer the learned gain. Where its margins matter, try one that weighs the limits."""
        problem, found = self._problem, list[ErrorBounds]()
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
