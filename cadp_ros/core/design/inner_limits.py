"""Limits for a vehicle's states that have none, since the error of turning grows with them."""

import numpy as np

from ..arrays import Array
from ..plant.lqr import optimal_gain
from ..plant.prediction import LONGEST_HORIZON, powers, settling_steps
from ..plant.problem import Problem
from ..safety.turning import NEGLIGIBLE

BEYOND_GAIN = 2.0  # times the size at which the LQR gain alone asks for all of an input
BEYOND_REACH = 1.5  # times what the inputs can do, so that the margins do not slow the vehicle


def moving_states(problem: Problem, A: Array, doubt: Array | float = 0.0) -> Array:
    """Mark those that move anything. `doubt` bounds the error of each entry of A."""
    assert problem.pose
    effects = (np.abs(A - np.eye(problem.n)) + doubt).max(axis=0)
    effects[problem.pose.entries] = 0
    return np.asarray(effects > NEGLIGIBLE)


def reach(problem: Problem, A: Array, B: Array) -> Array:
    """Return how far the inputs could take each state within the optimal loop's settling time."""
    K = _gain(problem, A, B)
    if K is None:
        return np.full(problem.n, np.inf)
    long_A, long_B = problem.lift(A, B)
    steps = min(settling_steps(long_A + long_B @ K), LONGEST_HORIZON)
    with np.errstate(all="ignore"):
        sums = np.abs(powers(A, steps) @ B).sum(axis=0)
        return np.fmin(sums @ np.abs(problem.limits.input_box()).max(axis=0), np.inf)


def inner_limits(problem: Problem, A: Array, B: Array, doubt: Array | float = 0.0) -> Array:
    """Return a size for each state that moves anything and lacks a limit, and inf for the others.

    It is beyond what the inputs reach, or else beyond where the optimal gain saturates.
    """
    is_open = np.isinf(problem.limits.state_box()[:, : problem.n]).any(axis=0)
    is_needed, K = is_open & moving_states(problem, A, doubt), _gain(problem, A, B)
    if K is None:
        return np.full(problem.n, np.inf)
    inputs = np.abs(problem.limits.input_box()).min(axis=0)
    saturating = 1 / (np.abs(K[:, : problem.n]) / inputs[:, None] + 1e-300).max(axis=0)
    sizes = np.minimum(BEYOND_REACH * reach(problem, A, B), BEYOND_GAIN * saturating)
    return np.where(is_needed, sizes, np.inf)


def _gain(problem: Problem, A: Array, B: Array) -> Array | None:
    Q = problem.state_weight + NEGLIGIBLE * problem.Q.max() * np.eye(problem.size)
    return optimal_gain(*problem.lift(A, B), Q, problem.R)
