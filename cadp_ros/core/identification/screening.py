"""Telling samples that belong to one linear plant from pushes, losses and changes."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .regression import EXACT, MEDIAN_TO_SIGMA, Columns, Estimate, Moments, span

ROUNDING = 3 * EXACT
SIGMAS = 5.0  # standard deviations that are no chance
BIASED_SIGMAS = 15.0  # any latency makes B from a robot at rest far more wrong than it seems
HEADROOM = 1.5  # on a bound that rests on a rough fit
LARGEST_WEIGHT = 3  # times the median sample's size, which a larger sample is scaled down to
LARGEST_ENTRY = 10  # of A; a wild first fit must not raise the bound on its own residuals
FEWEST_FAILED = 3  # samples in an episode that is more than a push
MOST_OUTLIERS = 1 / 3  # of the samples that are sifted
SUDDEN = 4.0  # times the usual change of the input: a step, which shows any error of timing


@dataclass
class Episode:
    """Samples that no fit vouches for: the first ones, or all since one failed the screen."""

    before: Moments  # the data at its start
    look_at: int  # the length at which to sift it next
    rows: list[Array] = field(default_factory=list)
    _failed: list[bool] = field(default_factory=list)
    _has_rejected: bool = False  # a sample that was more than mistimed

    def add(self, row: Array, *, failed: bool = False, rejected: bool = False) -> None:
        self.rows.append(row)
        self._failed.append(failed)
        self._has_rejected |= rejected

    @property
    def is_more_than_a_push(self) -> bool:
        return self._has_rejected and sum(self._failed) >= FEWEST_FAILED

    def sifted(self, problem: Problem) -> tuple[Array, bool]:
        """Return which samples to keep, and whether those fit the declared bounds."""
        (keep, agree), failed = sift(np.array(self.rows), problem), np.array(self._failed)
        if 0 < failed.mean() <= MOST_OUTLIERS and not keep.all():
            return ~failed, True  # no other plant explains them all, and the screen knew the best
        return keep, agree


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
    core, leverage = np.eye(basis.shape[1]), (basis**2).sum(axis=1)  # hat = basis core basis'
    residuals, keep = T - basis @ (basis.T @ T), np.ones(len(rows), bool)
    most = min(int(MOST_OUTLIERS * len(rows)), len(rows) - columns.unknowns - 1)
    for deletions_left in range(most, -1, -1):
        if (np.abs(residuals[keep]) <= bound).all():
            return keep, True
        if deletions_left:
            freedom = np.maximum(1 - leverage, 1e-12)
            worst = np.argmax(keep * ((residuals / bound) ** 2).sum(axis=1) / freedom)
            pull = core @ basis[worst]
            column = basis @ pull
            residuals = residuals + np.outer(column, residuals[worst]) / freedom[worst]
            core = core + np.outer(pull, pull) / freedom[worst]
            leverage = leverage + column**2 / freedom[worst]
            keep[worst] = False
    typical = MEDIAN_TO_SIGMA * np.median(np.abs(residuals), axis=0)
    return keep | (np.abs(residuals) <= np.maximum(bound, SIGMAS * typical)).all(axis=1), False


def has_stepped(commands: Array, delay: int) -> bool:
    """Say whether the latest of a run of commands hold a step that still has an effect."""
    sizes = np.abs(np.diff(commands, axis=0, prepend=0 * commands[:1])).max(axis=1)
    return bool(sizes[-2 - delay :].max() > SUDDEN * np.median(sizes))


def exceeds_bounds(estimate: Estimate, problem: Problem) -> bool:
    """Say whether the residuals, load included, have a mean square that no bounded noise has."""
    load_error = SIGMAS * np.linalg.norm(estimate.spread * estimate.directions[..., 0], axis=1)
    load = np.maximum(np.abs(estimate.load) - load_error, 0)
    bound = problem.residual_bound(estimate.A)
    return bool((np.hypot(estimate.sigma, load) > HEADROOM * bound + 1e-9).any())


class Screen:
    """Passes samples that the fit predicts to within the declared bounds and its own error."""

    def __init__(self, estimate: Estimate, problem: Problem, seen: Array | None) -> None:
        """`seen` is a usual residual, given once the declared bounds have proved too small."""
        self._estimate, self._delay = estimate, problem.delay
        # Exact data are judged more finely, so that a trace of exploration shows a change.
        rounding = np.minimum(30 * problem.rounding + 1e3 * estimate.sigma, ROUNDING)
        self.bound = problem.residual_bound(estimate.A) + rounding
        # The fit takes friction for damping, and so may itself be off by as much.
        self.bound += np.abs(problem.load_matrix).sum(axis=1)
        if seen is not None:
            self.bound = np.maximum(self.bound, np.maximum(SIGMAS * estimate.sigma, seen))
        self._map = estimate.residual_map
        self._sigmas = SIGMAS if estimate.exact or problem.B_is_known else BIASED_SIGMAS

    def _excess(self, row: Array) -> Array:
        return np.abs(self._map.dot(row)) - self.bound

    def passes(self, row: Array) -> bool:
        if (excess := self._excess(row)).max() <= 0:
            return True
        own_error = np.sqrt(self._estimate.prediction_variance(row[None])[0])
        return bool((excess <= self._sigmas * own_error).all())

    def is_mistimed(self, row: Array, commands: Array) -> bool:
        """Say whether it may have failed only because the latest commands came early or late."""
        # A late command's effect spills into the next sample too.
        changes = np.diff(commands[-3 - self._delay :], axis=0)
        doubt = HEADROOM * np.abs(self._estimate.B) @ np.abs(changes).max(axis=0, initial=0)
        return bool((self._excess(row) <= doubt).all())
