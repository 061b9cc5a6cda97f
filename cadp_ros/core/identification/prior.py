"""What is believed of the plant before any data."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem

SLACK = 0.02  # of a row's largest entry, on every entry: the design's set may itself be wrong
SHIFTING = 1e-12  # the doubt of a history's rows that only shift
DEVIATIONS = np.sqrt(3)  # in the bound of a uniform distribution


@dataclass(frozen=True)
class Prior:
    """Row i of ``[load, A, B - model.B]`` is ``mean[i] + scale[i] * z @ shape[i]``, z ~ N(0, I)."""

    mean: Array  # (n, unknowns)
    scale: Array  # (n,)
    shape: Array  # (n, unknowns, unknowns), or one for all rows

    @classmethod
    def of(cls, problem: Problem, unknowns: int) -> "Prior":
        """Without a set of plants it is weak: of size 1 for A, and of the tolerance for B."""
        if problem.plants:
            return cls._around(problem.plants, problem)
        on_B = problem.B_tolerance * np.abs(problem.B).max(axis=0)
        sizes = np.concatenate([np.ones(1 + problem.n), on_B])[:unknowns]
        return cls(np.zeros((problem.n, unknowns)), np.ones(problem.n), np.diag(sizes)[None])

    @classmethod
    def _around(cls, plants: PlantSet, problem: Problem) -> "Prior":
        """Each state is in doubt along those signals that the design lets act on it."""
        n, width = problem.n, problem.n + problem.m
        measured = problem.history.states
        # A history's entries are large and nearly cancel. What they leave at rest sets the slack.
        A, B = problem.history.at_rest(plants.A, plants.B)
        motion = np.abs(np.hstack([A - np.eye(measured), B]))
        matters = np.where(problem.moving, 1, 1e-3)
        slack = np.outer(SLACK * motion.max(axis=1) + 1e-6, np.append(1, matters))
        slack[:, 0] += problem.disturbance_bound[:measured]
        if problem.pose:  # these columns hold a load too, by wind.py
            slack[:, 1 + np.array(problem.pose.place)] = slack[:, :1]
        lengths = np.linalg.norm(plants.M, axis=1)
        effects = np.hstack([slack, np.abs(plants.G[:measured]) @ plants.T * lengths])
        signals = np.vstack(
            [np.eye(1 + width), np.pad(plants.M / lengths[:, None], ((0, 0), (1, 0)))]
        )
        scale = effects.max(axis=1)
        weights = np.pad(effects / scale[:, None], ((0, n - measured), (0, 0)), constant_values=1)
        scale = np.pad(scale, (0, n - measured), constant_values=SHIFTING)
        mean = centre = np.column_stack([np.zeros(n), plants.A, plants.B - problem.B])
        if problem.rough_A is not None:
            mean = np.column_stack([np.zeros(n), problem.rough_A, 0 * problem.B])
        off_centre = DEVIATIONS * (centre - mean) / scale[:, None]
        doubts = np.concatenate([signals * weights[:, :, None], off_centre[:, None]], axis=1)
        shape = np.linalg.qr(doubts, mode="r")
        return cls(mean, scale / DEVIATIONS, np.asarray(shape))
