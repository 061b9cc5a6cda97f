"""Whether the commands of a recording were made from its readings."""

import numpy as np

from ...core.arrays import Array
from ...core.identification.recording.record import Record, earlier

PURE = 0.01  # of a command; a smaller part that feedback leaves open may be only rounding
ROUNDING = 1e-16  # of a signal's square


def is_pure_feedback(record: Record) -> bool:
    """Say whether some command, or its change, is a linear function of the latest readings."""
    y, u = record.y, record.u
    for target, readings in ((u, [y]), (u - earlier(u, 1), [earlier(y, age) for age in range(3)])):
        rows = np.hstack([target, *readings, np.ones((len(y), 1))])[2:]
        T, Z = np.hsplit(rows[np.isfinite(rows).all(axis=1)], [u.shape[1]])
        if len(Z) > Z.shape[1]:
            rest = np.linalg.norm(T - Z @ np.linalg.lstsq(Z, T, rcond=None)[0], axis=0)
            if (rest < PURE * np.linalg.norm(T - T.mean(axis=0), axis=0)).any():
                return True
    return False


def evidence_of_feedback(u: Array, without_readings: Array, with_readings: Array) -> float:
    """Return how much better the readings foretell some command than the other regressors alone.

    In an open loop, each command's figure is chi-squared, with a degree for each added regressor.
    """
    blind, seeing = ((unforeseen(u, Z) ** 2).sum(axis=0) for Z in (without_readings, with_readings))
    return float(len(u) * (1 - seeing / (blind + 1e-300)).max())


def unforeseen(rows: Array, Z: Array) -> Array:
    """Return what least squares on Z leaves of each column; zero if that is only rounding."""
    left = rows - Z @ np.linalg.lstsq(Z, rows, rcond=1e-10)[0]
    return np.asarray(left * ((left**2).sum(axis=0) > ROUNDING * (rows**2).sum(axis=0)))
