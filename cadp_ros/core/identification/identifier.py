"""The stream of samples: what goes into the data, when to fit, and when the plant has changed."""

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .regression import Columns, Estimate, Moments, fit
from .screening import SIGMAS, Screen, drift, sift
from .set_membership import SetMembership

GROWTH = 1.15  # of the data between two fits
LONGEST_WAIT = 2048  # samples between two fits, and in one test for drift
HINT, PROBE = 0.35, 256  # this much evidence of drift calls for so many samples of exploration
DISPROOF = 2  # unexplained samples, which one push does not account for
PERSISTENT = 8.0  # suspicion, in rejected samples, at which the plant has changed


class Identifier:
    """Learns one plant. After a change, a new one takes its place.

    The first samples wait in a buffer and are sifted against each other. Once they agree, or the
    buffer is full, the fit screens each new sample as it arrives.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.columns = columns = Columns(problem)
        self.moments = self._recent = Moments.empty(columns)
        self.membership = SetMembership(problem)
        self.estimate = fit(self.moments, problem) if problem.plants else None
        self.fits = int(self.estimate is not None)  # how many estimates there have been
        self.noisier = False  # the data show more noise than was declared
        self.suspicion = 0.0
        self.rejected = 0
        self._unexplained = 0  # of the samples behind the suspicion: no plant that fit made them
        self._inconsistent = False  # no plant fits all the samples that were kept
        self.drifted = False
        self.mean = np.zeros(columns.width)  # of the latest samples, for the load
        self._rows = np.ones((max(64, 6 * columns.unknowns), columns.width))
        self._linked = np.zeros(len(self._rows), bool)
        self._before = np.zeros(columns.width)
        self._count = self._averaged = 0
        # One sample more than the unknowns shows whether they fit. Exact data on the smallest
        # plants do without it, to have the gain within 3n steps.
        is_quiet = not (problem.measurement.any() or problem.disturbance_bound.any())
        self._fit_at = columns.unknowns + (not is_quiet or columns.unknowns + 2 <= 3 * problem.n)
        self._probed = -LONGEST_WAIT
        self._follows = False
        self._screen: Screen | None = None
        self._baseline: Estimate | None = None

    @property
    def confirmed(self) -> bool:
        """Whether the fit rests on enough samples to judge new ones."""
        return self._screen is not None

    @property
    def changed(self) -> bool:
        return self.drifted or self.suspicion >= PERSISTENT

    @property
    def refuted(self) -> bool:
        """Whether the plants that fit the data are disproved, and not only unlikely.

        Noise that keeps to its bounds may fool the fit, but it cannot cause this.
        """
        return self._unexplained >= DISPROOF or self._inconsistent

    @property
    def probing(self) -> bool:
        """Whether a hint of a change awaits the exploration that would settle it."""
        return self.moments.count < self._probed + PROBE

    @property
    def due(self) -> bool:
        return self._count == len(self._rows) or self.moments.count + self._count >= self._fit_at

    def resume(self, moments: Moments, support: list[Array], *, noisier: bool) -> None:
        """Go on from stored data. They are under suspicion until new samples agree with them."""
        self.moments, self.noisier, self.suspicion = moments, noisier, PERSISTENT / 2
        self.membership.keep(support)
        self.refit()

    def interrupt(self) -> None:
        self._follows = False

    def observe(self, y: Array, u: Array, y_next: Array) -> bool:
        """Take one sample, and say whether it passed. Call `digest` whenever `due`."""
        columns, k = self.columns, self._count
        row = self._rows[k]
        row[columns.state], row[columns.input], row[columns.next] = y, u, y_next
        passed = self._screen is None or self._screen.expects(row)
        if not passed and self._screen and self._screen.passing(row[None])[0]:
            passed = True  # it shows what the fit did not know, so fit again soon
            self._fit_at = min(
                self._fit_at, self.moments.count + k + max(1, self.moments.count // 64)
            )
        if not passed:
            self.rejected += 1
            self._unexplained += not self.membership.explains(row[None])
            self.suspicion = min(self.suspicion + 1, 2 * PERSISTENT)
            if not self.changed:  # while paused, a lasting change still counts toward the load
                self._follows = False
                return False
        elif self.suspicion:
            self.suspicion = max(self.suspicion - 0.5, 0.0)
            self._unexplained *= bool(self.suspicion)
        self._linked[k], self._follows = self._follows, True
        self._count += 1
        return passed

    def average(self, rate: float) -> None:
        """Move `mean` toward the samples since the last call, by `rate` for each of them."""
        fresh = self._count - self._averaged
        if fresh and self.confirmed:
            weight = min(rate * fresh, 1.0) if self.mean[0] else 1.0
            self.mean += weight * (
                self._rows[self._averaged : self._count].mean(axis=0) - self.mean
            )
        self._averaged = self._count

    def discard(self) -> None:
        """Empty the buffer without learning from it."""
        self._count = self._averaged = 0
        self._follows = False

    def digest(self) -> None:
        """Move the buffer into the data, and fit again if the data have grown enough."""
        rows, linked = self._rows[: self._count], self._linked[: self._count]
        if self.confirmed:
            self._absorb(rows, linked)
            if self.moments.count >= self._fit_at:
                self.refit()
            return
        keep, agree = sift(rows, self.problem)
        linked = (linked & np.roll(keep, 1))[keep]
        if (agree and keep.sum() >= 2 * self.columns.unknowns + 2) or len(rows) == len(self._rows):
            self.rejected += int((~keep).sum())
            self.noisier, self._follows = not agree, self._follows and bool(keep[-1])
            self._absorb(rows[keep], linked)
            self.refit()
        else:
            extended = self.columns.extend(rows[keep], linked, self._before)
            self.estimate = fit(self.moments.including(extended), self.problem)
            self.fits += 1
            self._fit_at = max(len(rows) + 1, int(GROWTH * len(rows)))

    def refit(self) -> None:
        count = self.moments.count
        self.estimate = estimate = fit(self.moments, self.problem)
        self.fits += 1
        if count >= len(self._rows):
            # No signal within the bounds has a larger mean square, load included.
            load_error = SIGMAS * np.linalg.norm(
                estimate.spread * estimate.directions[:, 0], axis=1
            )
            load = np.maximum(np.abs(estimate.load) - load_error, 0)
            bound = self.problem.residual_bound(estimate.A)
            self.noisier |= bool((np.hypot(estimate.sigma, load) > 1.5 * bound + 1e-9).any())
        self._screen = Screen(estimate, self.problem, noisier=self.noisier)
        self._fit_at = count + min(max(1, int((GROWTH - 1) * count)), LONGEST_WAIT)
        baseline = self._baseline
        window = min(baseline.samples, LONGEST_WAIT) if baseline else 0
        # A fit to few samples overrates itself, so it is no baseline for drift.
        if count >= 2 * len(self._rows) and self._recent.count >= window and not self.probing:
            self._baseline, self._recent = estimate, Moments.empty(self.columns)

    def _absorb(self, rows: Array, linked: Array) -> None:
        extended = self.columns.extend(rows, linked, self._before)
        self._before = rows[-1].copy()
        self.moments = self.moments.including(extended)
        if not self.noisier and not self.membership.add(rows):
            self.noisier = self._inconsistent = True
        if self._baseline is not None:
            self._recent = self._recent.including(extended)
            evidence = drift(self._baseline, self._recent, self.problem)
            self.drifted = evidence >= 1
            if evidence >= HINT and self.moments.count > self._probed + LONGEST_WAIT:
                self._probed = self.moments.count
        self._count = self._averaged = 0
