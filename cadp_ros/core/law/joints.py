"""The guide inside an arm's cancellation, where each joint is a double integrator.

Three things differ from any other plant's, and none bears on a proof:

- Setpoints and the load go by the double integrators, and never by the fit. Wrong masses are a load
  that moves with the pose, and a fit would carry its local slope to places where it is false.
- That load, and friction with it, change as the arm moves, so their estimate is quick. A best
  effort, whose plans allow for too little of them, shows the shield only what remains.
- A setpoint is approached in a straight line, by step/pace.c.
"""

from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..plant.lqr import value_matrix
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from ..plant.rigid_body import Arm
from ..safety.tube import ErrorBounds
from ..step.tables import Table
from .guide import Guide

MOST_EXCESS_COST = 0.1  # the cost is flat near its optimum, so this leaves a gain much room
# The load's estimate closes in at this rate for each second, which frees a stuck joint quickly,
# and by at most this share in a sample, which stays stable under two samples of undeclared delay.
LOAD_BANDWIDTH, MOST_LOAD_RATE = 25.0, 0.25
CRUISE = 0.85  # of the speed that the margins leave
EASING = 0.3  # of the virtual input's limits goes to speeding up and slowing down


def suits_every_pose(problem: Problem, K: Array, best: Array) -> bool:
    """Say whether K costs little more than the best gain, on the double integrators."""
    assert problem.plants
    A, B = problem.lift(problem.plants.A, problem.plants.B)
    own, least = (
        value_matrix(A, B, problem.state_weight, problem.R, gain)[: problem.n, : problem.n]
        for gain in (K, best)
    )
    if not np.isfinite(own + least).all():
        return False
    return spectral_radius(np.linalg.pinv(least) @ (own - least)) <= MOST_EXCESS_COST


def joints_table(guide: Guide, arm: Arm, bounds: ErrorBounds, *, best_effort: bool) -> Table:
    problem, K, (positions, velocities) = guide.problem, guide.gain, np.split(arm.order, 2)
    assert problem.plants
    A, B, limits, picks = problem.plants.A, problem.plants.B, problem.limits, np.eye(problem.size)
    to_input = np.linalg.inv(B[velocities])
    # More in one sample than the virtual input's limits could do is a push, and no load.
    usual = np.full(problem.n, np.inf)
    usual[velocities] = np.abs(B[velocities]).sum(axis=1)
    fields = guide.fields(usual) | {
        "hides_load": best_effort,
        "counts_exploration": True,
        "smoothing": 1.0,
        "load_rate": min(LOAD_BANDWIDTH * arm.sample_time, MOST_LOAD_RATE),
        "to_origin": guide.to_origin @ B @ to_input @ picks[velocities, : problem.n],
    }
    of_speeds = np.abs(limits.C[:, velocities]) / (1 - bounds.final[:, None])
    # A rate limit lets the input change by only so much while the gain reacts.
    top_input = EASING / np.sqrt(np.abs(limits.D).max(axis=0))
    with suppress(np.linalg.LinAlgError):
        fields["pace"] = {
            "to_asked": -np.linalg.solve(K[:, velocities], K[:, positions] @ picks[positions]),
            "to_travel": picks[positions] / A[positions, velocities][:, None],
            "to_speed": picks[velocities],
            "to_steps": to_input / top_input[:, None],
            "damping": K[:, velocities],
            "top_speed": CRUISE / of_speeds.max(axis=0),
        }
    return Table.of("cadp_guide", fields)
