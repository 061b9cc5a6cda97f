"""How the loop should behave, for step/settling.c."""

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.lqr import lyapunov
from ..plant.prediction import SHORTEST_HORIZON, settling_steps, spectral_radius
from ..plant.problem import Problem
from ..step.tables import Table

WINDOW = 3  # settling times
UNKNOWN_SETTLING = 200  # samples, where no model says more
LONGEST_WINDOW = 10**9
# A state has settled within this share of its unit, unless the gain makes that much of the input.
NEAR, NEAR_IN_INPUT = 0.02, 0.1


def yardstick_table(problem: Problem, model: Estimate | None, K: Array) -> Table:
    """Bounds on the noise count as standard deviations."""
    n, sensor = problem.history.states, problem.pad(problem.measurement)
    settling, variance, per_explored = UNKNOWN_SETTLING, sensor**2, 0 * sensor
    if model:
        A, B = problem.lift(model.A, model.B)
        if spectral_radius(F := A + B @ K) < 1:
            disturbances = np.diag(problem.pad(problem.disturbance))
            noise = np.hstack([B * problem.load, B @ K * sensor, disturbances])
            settling = max(settling_steps(F), SHORTEST_HORIZON)
            variance, per_explored = variance + _variance(F, noise), _variance(F, B)
    near = NEAR / np.maximum(np.abs(K).max(axis=0) * NEAR / NEAR_IN_INPUT, 1)
    fields = {"near": near[:n], "variance": variance[:n], "per_explored": per_explored[:n]}
    return Table.of("cadp_yardstick", fields | {"window": min(WINDOW * settling, LONGEST_WINDOW)})


def _variance(F: Array, sources: Array) -> Array:
    return np.asarray(np.nan_to_num(np.diag(lyapunov(F.T, sources @ sources.T))).clip(0))
