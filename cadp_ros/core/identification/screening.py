"""Telling samples that belong to one linear plant from pushes, losses and changes."""

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .regression import EXACT, Columns, Estimate, Moments, instruments, span

ROUNDING = 3 * EXACT
SIGMAS = 5.0


def sift(rows: Array, problem: Problem) -> tuple[Array, bool]:
    """Find the outliers among the first samples, before there is a fit to judge them by.

    Return which to keep, and whether those fit the declared bounds. If no majority does, the later
    half may: then the plant changed in the earlier one.
    """
    keep, agree = _sift(rows, problem)
    half = len(rows) // 2
    if not agree and half >= 2 * Columns(problem).unknowns + 2:
        later, later_agree = _sift(rows[-half:], problem)
        if later_agree:
            return np.pad(later, (len(rows) - half, 0)), True
    return keep, agree


def _sift(rows: Array, problem: Problem) -> tuple[Array, bool]:
    """Delete the sample whose absence helps the fit most, by rank-one updates of the hat matrix."""
    columns = Columns(problem)
    # Unweighted, one huge sample would bend the fit to itself and hide.
    sizes = np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
    weights = np.minimum((3 * np.median(sizes) + ROUNDING) / (sizes + 1e-300), 1)
    X, T = weights * rows[:, : columns.unknowns], weights * columns.targets(rows)
    A = np.linalg.lstsq(X, T, rcond=None)[0][columns.state].T
    bound = 1.5 * problem.residual_bound(np.minimum(np.abs(A), 10)) + ROUNDING
    basis = span(X)
    hat = basis @ basis.T
    residuals, keep = T - hat @ T, np.ones(len(rows), bool)
    for deletions_left in range(min(len(rows) // 3, len(rows) - columns.unknowns - 1), -1, -1):
        if (np.abs(residuals[keep]) <= bound).all():
            return keep, True
        if deletions_left:
            freedom = np.maximum(1 - hat.diagonal(), 1e-12)
            worst = np.argmax(keep * ((residuals / bound) ** 2).sum(axis=1) / freedom)
            pull = hat[:, worst] / freedom[worst]
            residuals = residuals + np.outer(pull, residuals[worst])
            hat = hat + np.outer(pull, hat[worst])
            keep[worst] = False
    typical = 1.5 * np.median(np.abs(residuals), axis=0)
    return keep | (np.abs(residuals) <= np.maximum(bound, SIGMAS * typical)).all(axis=1), False


class Screen:
    """Passes samples that the fit predicts to within the declared bounds and its own error."""

    def __init__(self, estimate: Estimate, problem: Problem, *, noisier: bool) -> None:
        """With `noisier`, the declared bounds are known to be too small; the data set the bar."""
        self._estimate = estimate
        # Exact data are judged more finely, so that a trace of exploration shows a change.
        rounding = np.minimum(30 * problem.rounding + 1e3 * estimate.sigma, ROUNDING)
        self._bound = problem.residual_bound(estimate.A) + rounding
        if noisier:
            self._bound = np.maximum(self._bound, SIGMAS * estimate.sigma)
        self._map = estimate.residual_map / self._bound[:, None]

    def expects(self, row: Array) -> bool:
        """The quick test, which makes no allowance for the fit's own error."""
        excess = self._map.dot(row)
        return excess.dot(excess) <= 1 or abs(excess).max() <= 1

    def passing(self, rows: Array) -> Array:
        doubt = SIGMAS * np.sqrt(self._estimate.prediction_variance(rows)) / self._bound
        return (np.abs(rows @ self._map.T) - doubt).max(axis=1) <= 1


def drift(before: Estimate, since: Moments, problem: Problem) -> float:
    """Weigh the evidence of a change within the noise bounds: residuals that the past predicts.

    Chance gives about 0.1, and 1 is conclusive.
    """
    columns = Columns(problem)
    basis = instruments(since.factor, columns)
    signals = basis.shape[1]
    if since.count < 2 * signals + 16:
        return 0.0
    residuals = since.factor[:, : columns.width] @ before.residual_map.T
    explained = ((basis.T @ residuals) ** 2).sum(axis=0)
    unexplained = ((residuals**2).sum(axis=0) - explained) / (since.count - signals)
    # Under no change, `explained` is about chi-squared, plus what the old fit's error adds.
    chance = np.maximum(before.sigma**2, unexplained) * 1.5 * (signals + 4 * np.sqrt(signals) + 12)
    chance += 12 * before.prediction_variance(since.factor).sum(axis=0)
    # A declared disturbance may be a nonlinearity, which the past predicts too.
    negligible = 0.05 * problem.residual_bound(before.A) + 0.25 * problem.disturbance_bound
    negligible = negligible * (not before.exact) + ROUNDING
    return float((explained / (chance + since.count * negligible**2)).max())
