"""The rows that no fit to the others explains: pushes and wild readings."""

import numpy as np

from ...arrays import Array

EXACT = 1e-10  # residuals below this share of a signal's range are rounding
SIGMAS = 5.0  # standard deviations beyond which a residual is a push
TRIMMED, TRIMMINGS = 0.72, 5  # the share of rows in a trimmed fit, and how often they are chosen
MOST_PUSHES = 0.05  # of the rows; more than that are noise. Exact data may have all but `TRIMMED`
ROWS_PER_UNKNOWN = 4  # fewer leave no telling which row is wrong
NINETIETH = 1.645  # standard deviations that hold nine tenths of a normal distribution


def find_pushes(Z: Array, T: Array, moving: Array, resolution: Array) -> Array:
    """Mark the outliers of the regression of T on Z. Rows that stand still set no scale."""
    count, unknowns = Z.shape
    if moving.sum() < ROWS_PER_UNKNOWN * unknowns:
        return np.zeros(count, bool)
    # Unweighted, one huge sample would bend the fit to itself and hide.
    sizes = np.linalg.norm(np.hstack([Z, T]), axis=1)
    weights = np.minimum(3 * np.median(sizes) / sizes, 1)
    for _ in range(TRIMMINGS):
        residuals = _residuals(Z, T, weights)
        misfit = (residuals / (np.median(residuals[moving], axis=0) + EXACT)).max(axis=1)
        weights = 1.0 * (misfit <= np.quantile(misfit[moving], TRIMMED))
    residuals = _residuals(Z, T, weights)
    if residuals[weights > 0].max() < EXACT:
        return np.asarray(residuals.max(axis=1) > 10 * EXACT)

    for _ in range(2):
        sigma = np.quantile(residuals[moving], 0.9, axis=0) / NINETIETH
        misfit = (residuals / np.maximum(SIGMAS * sigma, 3 * resolution + 10 * EXACT)).max(axis=1)
        is_push = misfit > max(1.0, np.sort(misfit)[-1 - int(MOST_PUSHES * count)])
        residuals = _residuals(Z, T, 1.0 * ~is_push)
    return np.asarray(is_push)


def _residuals(Z: Array, T: Array, weights: Array) -> Array:
    """Return the weighted fit's absolute residuals, less where it has to extrapolate."""
    U, singular, V = np.linalg.svd(Z * weights[:, None], full_matrices=False)
    spread = Z @ V.T / np.maximum(singular, 1e-12 * singular[0])
    theta = V.T / np.where(singular > 1e-12 * singular[0], singular, np.inf)
    residuals = T - Z @ (theta @ (U.T @ (T * weights[:, None])))
    leverage = (spread**2).sum(axis=1) * (weights == 0)
    return np.asarray(np.abs(residuals) / np.sqrt(1 + leverage)[:, None])
