"""How the likelihood changes with the logarithm of each noise's standard deviation.

The residuals' covariance is a sum with one term for each noise. The part of the slope that holds
the data follows from those terms exactly, and so does the average information. The rest does not
depend on the data, and is the same in each unbroken run of rows, so one run serves for all.
"""

import numpy as np

from ...arrays import Array
from .likelihood import Band, Noise, Whitener, autocovariances
from .record import ages_in_runs

DIFFERENCE = 1e-4  # of a variance
LONGEST_RUN, FEWEST_ROWS = 20_000, 100  # rows times the square of the states; later rows repeat


def noise_slopes(
    band: Band, whitener: Whitener, innovations: Array, A: Array, B: Array, sigma: Array
) -> tuple[Array, Array]:
    """Return the gradient of the negative log likelihood, and the information."""
    n = len(B)
    terms = np.array([autocovariances(A, B, Noise.unpacked(one, n)) for one in np.diag(sigma)])
    weights = whitener.weighted(innovations).reshape(-1, n)
    explained = weights @ terms[:, 0]  # the part of the residuals that each noise accounts for
    for lag in range(1, terms.shape[1]):
        explained[:, lag:] += weights[:-lag] @ terms[:, lag].swapaxes(1, 2)
        explained[:, :-lag] += weights[lag:] @ terms[:, lag]
    parts = whitener((explained * band.valid[:, None]).reshape(len(sigma), -1).T, in_place=True)
    return _of_scales(terms, band.valid) - innovations @ parts, 2 * parts.T @ parts


def _of_scales(terms: Array, valid: Array) -> Array:
    """Return the slopes of the sum of `Whitener.log_scales`."""
    whole, n, ages = terms.sum(axis=0), terms.shape[-1], ages_in_runs(valid)
    counts = np.bincount(ages.clip(max=max(LONGEST_RUN // n**2, FEWEST_ROWS)))
    run = Band(np.ones(len(counts), bool), n, len(whole) - 1)
    sums = [
        run.factor(blocks).log_scales @ np.repeat(counts, n)
        for blocks in (whole, *(whole + DIFFERENCE * terms))
    ]
    return np.asarray(2 * (np.array(sums[1:]) - sums[0]) / DIFFERENCE)
