"""The tables of step/lookahead.c, which states the program."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits
from ..plant.lqr import value_matrix
from ..plant.prediction import Prediction, settling_steps, whitening
from ..plant.problem import Problem
from ..safety.turning import TurningRows
from .pose import pose_fields
from .tube import Tube

KNOTS = 20
# At a high rate it looks at every few samples: this many in a settling time, and this often.
STEPS, LONGEST_STRIDE = 100, 0.02  # seconds
SOON = 8  # the next few steps are one in so many of a plan's horizon


def within_reach(limits: Limits, tube: Tube | None) -> Limits:
    """Return the limits to aim at. Wanting what the shield never allows would only make a fight.

    So limits on the state give up the margin of the next few steps.
    """
    if tube is None:
        return limits
    soon = tube.base[:, tube.prediction.horizon // SOON] * ~limits.D.any(axis=1)
    return Limits(limits.C / (1 - soon[:, None]), limits.D)


def lookahead(
    problem: Problem, limits: Limits, A: Array, B: Array, K: Array, period: float
) -> dict[str, Any]:
    """For a model of the longer state. Return nothing where the gain does not stabilise it."""
    P = value_matrix(A, B, problem.state_weight, problem.R, K)
    if not np.isfinite(P).all():
        return {}
    stride = max(min(settling_steps(A + B @ K) // STEPS, round(LONGEST_STRIDE / period)), 1)
    if problem.actuator.keeps_last:  # a rate limit would see the whole change of a stride at once
        stride = 1
    prediction, rows = Prediction(A, B, K, KNOTS, stride), np.hstack([limits.C, limits.D])
    hats, curvature = prediction.hats(), problem.R + B.T @ P @ B
    overlaps = hats.T @ hats
    overlaps[-1, -1] += prediction.horizon  # the lasting correction counts for one more horizon
    turning = TurningRows(rows, problem.pose)
    return {
        "pose": pose_fields(problem),
        "prediction": vars(prediction),
        "rows": rows,
        "reach": turning.in_any_axes(np.abs(turning.parts @ prediction.free).max(axis=0), axis=0),
        "theta": KNOTS * problem.m,
        "of_knots": whitening(overlaps).T,
        "of_inputs": whitening(curvature * problem.m / np.trace(curvature)).T,
        "first": turning.earliest(prediction.first_effects),
        "is_soft": limits.C[:, : problem.n].any(axis=1),
    }
