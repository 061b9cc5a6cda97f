"""The problem and the first certificate for another actuator than the declared one.

Nothing here is proved. It keeps the robot controlled until the user declares what was found.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..design.backup_gain import ROOMY, TYPICAL_MOTION, best_of_few, error_bounds
from ..plant.actuator import Actuator
from ..plant.limits import Limits
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from .tubes import MOST_SHRINKINGS, SHRINKING

ON_ACTUATOR = 1e-3  # the weight of the added states in the first ellipsoid, which is near 1


def selection(problem: Problem, actuator: Actuator) -> Array:
    """Return the map from the longer state with that actuator to the declared longer state."""
    n, m, declared = problem.n, problem.m, problem.actuator
    rows = np.eye(n + actuator.size)
    return np.vstack([rows[: n + m * declared.remembered], rows[-m:][: m * bool(declared.lag)]])


def _pending(actuator: Actuator) -> Array:
    """Return the map from an actuator's state to the sum of the inputs that it has yet to apply."""
    to_next, to_acting = (M[:, : actuator.size] for M in actuator.matrices)
    return to_acting @ np.linalg.inv(np.eye(actuator.size) - to_next)


def adapted(
    problem: Problem, first: Certificate, actuator: Actuator
) -> tuple[Problem, Certificate]:
    """The first gain acts on the state plus all that the actuator has yet to do to it."""
    n, limits, select = problem.n, problem.limits, selection(problem, actuator)
    new = replace(
        problem, actuator=actuator, limits=Limits(limits.C @ select, limits.D, limits.names)
    )
    predict = select.copy()
    predict[:n, n:] += problem.B @ (
        _pending(actuator) - _pending(problem.actuator) @ select[n:, n:]
    )
    added = np.eye(new.size) - select.T @ select
    P = predict.T @ first.P @ predict + ON_ACTUATOR * first.level * added
    K = first.gain @ predict
    if plants := problem.plants:
        K = best_of_few(new, plants, [K, first.gain @ select])
    return new, replace(first, gain=K, P=P)


def workable_coverage(problem: Problem, K: Array, coverage: float) -> float:
    """Return the share of the design's set that lets the robot move behind such an actuator."""
    if problem.plants is None:
        return coverage
    for share in coverage * SHRINKING ** np.arange(MOST_SHRINKINGS):
        bounds = error_bounds(problem.with_noise(share), problem.plants.shrunk(share), K)
        if bounds and bounds.typical(TYPICAL_MOTION).max() <= ROOMY:
            return float(share)
    return coverage


def static_gain(problem: Problem, actuator: Actuator, K: Array) -> Array:
    """Fold the added states into a gain on the declared ones: at rest they equal the command."""
    select = selection(problem, actuator)
    on_added = (K - K @ select.T @ select)[:, problem.n :].reshape(problem.m, -1, problem.m)
    return np.linalg.pinv(np.eye(problem.m) - on_added.sum(axis=1)) @ K @ select.T
