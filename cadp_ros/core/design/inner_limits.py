"""Limits for a vehicle's states that have none, since the error of turning grows with them."""

import numpy as np

from ..arrays import Array
from ..plant.lqr import optimal_gain
from ..plant.prediction import LONGEST_HORIZON, powers, settling_steps
from ..plant.problem import Problem
from ..safety.turning import NEGLIGIBLE

BEYOND_GAIN = 2.0  # times the size at which the LQR gain alone asks for all of an input
BEYOND_REACH = 1.5  # times what the inputs can do, so that the margins do not slow the vehicle


def inner_limits(problem: Problem, A: Array, B: Array, doubt: Array | float = 0.0) -> Array:
    """Return a size for each state that moves anything and lacks a limit, and inf for the others.

    It is beyond what the inputs reach within a settling time, or else beyond where the optimal
    gain saturates. `doubt` bounds the error of each entry of A.
    """
    assert problem.pose
    n, inputs = problem.n, np.abs(problem.limits.input_box())
    is_open = np.isinf(problem.limits.state_box()[:, :n]).any(axis=0)
    is_needed = is_open & (np.abs(A - np.eye(n)) + doubt > NEGLIGIBLE).any(axis=0)
    is_needed[problem.pose.entries] = False
    long_A, long_B = problem.lift(A, B)
    Q = problem.state_weight + NEGLIGIBLE * problem.Q.max() * np.eye(problem.size)
    K = optimal_gain(long_A, long_B, Q, problem.R)
    if K is None or not is_needed.any():
        return np.full(n, np.inf)
    steps = min(settling_steps(long_A + long_B @ K), LONGEST_HORIZON)
    with np.errstate(all="ignore"):
        reach = np.abs(powers(A, steps) @ B).sum(axis=0) @ inputs.max(axis=0)
        saturating = (inputs.min(axis=0)[:, None] / np.abs(K[:, :n])).min(axis=0)
    sizes = np.fmin(BEYOND_REACH * reach, BEYOND_GAIN * saturating)
    return np.where(is_needed, sizes, np.inf)
