"""The likelihood of a model's residuals, under sensor noise v, a load d and a disturbance w.

The residual of ``y(k+1) = sum_i A_i y(k-i) + B a(k) + ...`` is

    r(k) = w(k) + B d(k) + v(k+1) - sum_i A_i v(k-i).

Residuals more than the model's order apart share nothing, so their covariance is a band matrix.
Its Cholesky factor turns them into the innovations of the Kalman filter. That is exact from the
first sample, across gaps, under feedback, and for unstable plants.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from ...arrays import Array

DEFINITE = 1e-11  # of each variance is added to it, against rounding in the factorisation


class Noise(NamedTuple):
    """Standard deviations, or bounds."""

    measurement: Array
    disturbance: Array
    load: Array

    @classmethod
    def unpacked(cls, flat: Array, states: int) -> "Noise":
        return cls(*np.split(flat, [states, 2 * states]))


def autocovariances(A: Array, B: Array, noise: Noise) -> Array:
    """Return the covariance of r(k + l) with r(k) for each l. A is the stack of the A_i."""
    roots = np.concatenate([np.eye(len(B))[None], -A]) * noise.measurement
    count = len(roots)
    blocks = np.array(
        [np.einsum("kij,klj->il", roots[lag:], roots[: count - lag]) for lag in range(count)]
    )
    loaded = B[:, : len(noise.load)] * noise.load
    blocks[0] += np.diag(noise.disturbance**2) + loaded @ loaded.T
    return blocks


class Band:
    """Where the covariance has entries, given which rows count. The others stand alone."""

    def __init__(self, valid: Array, states: int, order: int) -> None:
        self.valid = valid
        padded = np.append(valid, np.zeros(order + 1, bool))
        both = np.column_stack([valid & padded[lag:][: len(valid)] for lag in range(order + 2)])
        self._columns = np.arange(states)[:, None]
        self._rows = self._columns + np.arange((order + 1) * states)
        self._mask = both[:, self._rows // states].astype(float)  # (row, state, diagonal)

    def factor(self, blocks: Array) -> "Whitener":
        stacked = np.vstack([*blocks, 0 * blocks[0]])
        entries = stacked[self._rows, self._columns]
        entries[:, 0] *= 1 + DEFINITE
        band = self._mask * entries
        band[~self.valid, :, 0] = 1
        factor, failed = dpbtrf(band.reshape(-1, band.shape[2]).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the residuals' covariance is not positive definite")
        return Whitener(factor)


class Whitener(NamedTuple):
    factor: Array

    @property
    def log_scales(self) -> Array:
        """The logarithm of each innovation's standard deviation."""
        return np.asarray(np.log(self.factor[0]))

    def __call__(self, columns: Array, *, in_place: bool = False) -> Array:
        """Whiten each column, whose entries run through the states within each row."""
        return np.asarray(dtbtrs(self.factor, columns, uplo="L", overwrite_b=in_place)[0])

    def weighted(self, innovations: Array) -> Array:
        """Return the residuals of these innovations, times the inverse of their covariance."""
        return np.asarray(dtbtrs(self.factor, innovations[:, None], uplo="L", trans="T")[0][:, 0])
