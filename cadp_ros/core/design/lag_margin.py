"""How much actuator lag a gain withstands, though nobody declared it."""

import numpy as np

from ..arrays import Array
from ..plant.actuator import Actuator
from ..plant.prediction import spectral_radius

LAGS = (1, 2)  # samples that a designed gain should withstand
MOST_LAG = 16


def radius_under(A: Array, B: Array, K: Array, actuator: Actuator) -> float:
    """Return the closed loop's spectral radius with a further actuator in it."""
    to_next, to_acting = actuator.matrices
    into = np.block(
        [
            [np.zeros((actuator.size, len(A))), np.eye(actuator.size)],
            [K, np.zeros((len(K), actuator.size))],
        ]
    )
    moved = np.pad(A, ((0, 0), (0, actuator.size))) + B @ to_acting @ into
    return spectral_radius(np.vstack([moved, to_next @ into]))


def radius_under_lag(A: Array, B: Array, K: Array, lag: float) -> float:
    return radius_under(A, B, K, Actuator(len(K), lag=lag))


def margins(A: Array, B: Array, K: Array) -> tuple[float, int]:
    """Return the lag and the delay, in samples and up to `MOST_LAG`, that leave the loop stable."""
    lags = np.arange(1, 4 * MOST_LAG + 1) / 4
    lag = next((lag - 0.25 for lag in lags if radius_under_lag(A, B, K, lag) >= 1), MOST_LAG)
    delays = (d for d in range(MOST_LAG) if radius_under(A, B, K, Actuator(len(K), d + 1)) >= 1)
    return float(lag), next(delays, MOST_LAG)
