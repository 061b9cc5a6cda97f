"""Telling samples that belong to one linear plant from pushes, losses and changes."""

import numpy as np

from ..arrays import Array, largest
from ..plant.problem import Problem
from .regression import EXACT, MEDIAN_TO_SIGMA, Columns, Estimate, Moments, instruments, span

ROUNDING = 3 * EXACT
SIGMAS = 5.0  # standard deviations that are no chance
BIASED_SIGMAS = 15.0  # any latency makes B from a robot at rest far more wrong than it seems
HEADROOM = 1.5  # on a bound that rests on a rough fit
LARGEST_WEIGHT = 3  # times the median sample's size, which a larger sample is scaled down to
LARGEST_ENTRY = 10  # of A; a wild first fit must not raise the bound on its own residuals
# Shares of the declared sensor noise and disturbance that may be systematic, and yet no drift.
SYSTEMATIC_NOISE, SYSTEMATIC_FORCING = 0.1, 0.3
FIT_ERROR_VARIANCES = 12  # allowed for the old fit's own error: about 3.5 standard deviations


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
    weights = np.minimum((LARGEST_WEIGHT * np.median(sizes) + ROUNDING) / (sizes + 1e-300), 1)
    X, T = weights * rows[:, : columns.unknowns], weights * columns.targets(rows)
    A = np.linalg.lstsq(X, T, rcond=None)[0][columns.state].T
    bound = HEADROOM * problem.residual_bound(np.minimum(np.abs(A), LARGEST_ENTRY)) + ROUNDING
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
    typical = MEDIAN_TO_SIGMA * np.median(np.abs(residuals), axis=0)
    return keep | (np.abs(residuals) <= np.maximum(bound, SIGMAS * typical)).all(axis=1), False


class Screen:
    """Passes samples that the fit predicts to within the declared bounds and its own error."""

    def __init__(
        self, estimate: Estimate, problem: Problem, *, noisier: bool, seen: Array | float = 0.0
    ) -> None:
        """With `noisier`, the declared bounds are known to be too small; the data set the bar.

        `seen` is a residual that has turned out to be usual.
        """
        self._estimate, self._problem = estimate, problem
        # Exact data are judged more finely, so that a trace of exploration shows a change.
        rounding = np.minimum(30 * problem.rounding + 1e3 * estimate.sigma, ROUNDING)
        self.bound = problem.residual_bound(estimate.A) + rounding
        # The fit takes friction for damping, and so may itself be off by as much.
        self.bound += np.abs(problem.load_matrix).sum(axis=1)
        if noisier:
            self.bound = np.maximum(self.bound, np.maximum(SIGMAS * estimate.sigma, seen))
        self._map = estimate.residual_map / self.bound[:, None]

    def expects(self, row: Array) -> bool:
        """The quick test, which makes no allowance for the fit's own error."""
        excess = self._map.dot(row)
        return excess.dot(excess) <= 1 or largest(abs(excess)) <= 1

    def passes_if_late(self, row: Array, change: Array) -> bool:
        """Say whether it would pass, had this change of the input come within a sample of time."""
        doubt = HEADROOM * np.abs(self._estimate.B) @ np.abs(change) / self.bound
        return bool((np.abs(self._map.dot(row)) - doubt).max() <= 1)

    def passes_if_changed(self, row: Array) -> bool:
        """Say whether it would pass, had the plant gone from end to end of its tolerances.

        Where B is learned at all, a payload may also have taken it beyond those.
        """
        problem = self._problem
        sample, plants = row[1 : -problem.n], problem.plants
        effect = np.abs(problem.B) @ np.abs(sample[problem.n :]) * (not problem.B_is_known)
        if plants:
            within = np.abs(plants.G) @ (plants.offset + plants.T @ np.abs(plants.M @ sample))
            effect = np.maximum(effect, 2 * within)
        return bool((np.abs(self._map.dot(row)) - effect / self.bound).max() <= 1)

    def passing(self, rows: Array) -> Array:
        """The full test, which allows for the fit's own error at each sample."""
        sigmas = SIGMAS if self._estimate.exact or self._problem.B_is_known else BIASED_SIGMAS
        doubt = sigmas * np.sqrt(self._estimate.prediction_variance(rows)) / self.bound
        return (np.abs(rows @ self._map.T) - doubt).max(axis=1) <= 1


def chance(signals: int) -> float:
    """Return a generous bound on the chi-squared of so many degrees of freedom."""
    return 1.5 * (signals + 4 * signals**0.5 + 12)


def evidence_of_drift(before: Estimate, since: Moments, problem: Problem) -> float:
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
    expected = np.maximum(before.sigma**2, unexplained) * chance(signals)
    expected += FIT_ERROR_VARIANCES * before.prediction_variance(since.factor).sum(axis=0)
    # A declared disturbance may be a nonlinearity, which the past predicts too.
    negligible = SYSTEMATIC_NOISE * problem.measurement + SYSTEMATIC_FORCING * problem.forcing
    negligible = negligible * (not before.exact) + ROUNDING
    return float((explained / (expected + since.count * negligible**2)).max())
