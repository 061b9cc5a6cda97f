"""The tube for a design's set of plants: as declared, and widened for a larger disturbance."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..design.backup_gain import rest_margin
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.tube import ErrorBounds, NoTubeError, Tube

SHRINKING, MOST_SHRINKINGS = 0.7, 40  # of the coverage, which ends near a millionth
MOST_WIDENING = 0.1  # of a limit,
MOST_OF_ROOM = 0.25  # and of the room that the declared margins leave


def designed_tube(
    problem: Problem, plants: PlantSet, K: Array, coverage: float
) -> tuple[Tube, float]:
    """Return the tube and what it covers: less, if noise or limits were edited since."""
    for _ in range(MOST_SHRINKINGS):
        with suppress(NoTubeError):
            bounds = ErrorBounds(problem.with_noise(coverage), plants.shrunk(coverage), K)
            if rest_margin(bounds) < 1:
                return Tube(bounds), coverage
        coverage *= SHRINKING
    raise NoTubeError(np.inf)


def widened_tube(problem: Problem, plants: PlantSet, K: Array, excess: Array) -> Tube:
    """Allow for as much of a further disturbance as leaves the robot room to work."""

    def bounds_with(further: Array) -> ErrorBounds:
        return ErrorBounds(replace(problem, disturbance=problem.disturbance + further), plants, K)

    declared = ErrorBounds(problem, plants, K).final
    needed = bounds_with(excess).final - declared
    room = np.minimum(MOST_WIDENING, MOST_OF_ROOM * (1 - declared))
    scale = min(float((room / (needed + 1e-12)).min()), 1.0)
    return Tube(bounds_with(scale * excess))
