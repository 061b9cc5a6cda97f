"""The stream of samples: what goes into the data, when to fit, and when the plant has changed."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .change import evidence_of_change, is_new_load, is_rescaled, load_is_of_the_plant, merged
from .outliers import MOST_REJECTED, PERSISTENT, Outliers, sudden_inputs
from .regression import Columns, Estimate, Moments, fit, plain_residuals
from .screening import SIGMAS, Screen, evidence_of_drift, sift
from .set_membership import SetMembership

GROWTH = 1.15  # of the data between two fits
LONGEST_WAIT = 2048  # samples between two fits, and in one test for drift
CALM_BATCHES = 4  # that wait in the buffer while all is calm
HINT, PROBE = 0.35, 256  # this much evidence of drift calls for so many samples of exploration
USUAL_SIGMAS = 2.5  # bounded noise seldom passes so many standard deviations
USUAL_QUANTILE = 0.98  # of the residuals, after an alarm that proved false
HEADROOM = 1.5  # on a residual that was seen, and on the bound before the data count as noisier
SMALLEST_BATCH, SAMPLES_PER_UNKNOWN = 64, 6  # in a batch, which is what noise takes to judge
SOON = 64  # a sample that surprises the fit brings the next one within one in so many of the data
FEWEST_FOR_LOAD = 32  # samples in which a new load can be told from noise


class Earlier(NamedTuple):
    """The data before an alarm, or before a test for drift."""

    moments: Moments
    estimate: Estimate


def _exceeds_bounds(estimate: Estimate, problem: Problem) -> bool:
    """Say whether the residuals, load included, have a mean square that no bounded noise has."""
    load_error = SIGMAS * np.linalg.norm(estimate.spread * estimate.directions[:, 0], axis=1)
    load = np.maximum(np.abs(estimate.load) - load_error, 0)
    bound = problem.residual_bound(estimate.A)
    return bool((np.hypot(estimate.sigma, load) > HEADROOM * bound + 1e-9).any())


class Identifier:
    """Learns one plant. After a change, a new one takes its place.

    The first samples wait in a buffer and are sifted against each other. Once they agree, or the
    buffer is full, the fit screens each new sample as it arrives. If it rejects too many,
    `reconsider` fills the buffer afresh, to tell a change of the plant from a larger disturbance.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.columns = columns = Columns(problem)
        self.membership = SetMembership(problem)
        self.estimate = fit(Moments.empty(columns), problem) if problem.plants else None
        self.fits = int(self.estimate is not None)  # how many estimates there have been
        self.noisier = False  # the data show more noise than was declared
        self.changed = False
        self.lagging = False  # commands seem to act later than the model has it
        self.surprises = 0  # samples that the fit did not predict, whatever became of them
        self._surprises_seen = 0  # when samples last joined the data
        self.outliers = Outliers(problem)
        self.mean = np.zeros(columns.width)  # of the latest samples, for the load
        self._seen = np.zeros(problem.n)  # a residual that has turned out to be usual
        self._false_alarms = 0
        self._alarming = np.zeros(problem.n)  # the size of the residuals behind the last alarm
        self._inconsistent = False  # no plant fits all the samples that were kept
        self._before_alarm: Earlier | None = None
        self._alarm_disproved = False  # the last alarm was more than the fit's verdict
        self._batch = max(SMALLEST_BATCH, SAMPLES_PER_UNKNOWN * columns.unknowns)
        self._rows = np.ones((CALM_BATCHES * self._batch, columns.width))  # the buffer
        self._linked = np.zeros(len(self._rows), bool)  # each row follows the one before it
        self._before = np.zeros(columns.width)  # the row before the buffer's first
        self._is_quiet = not (problem.measurement.any() or problem.disturbance_bound.any())
        self._begin()

    def _begin(self) -> None:
        unknowns = self.columns.unknowns
        self.moments = self._recent = Moments.empty(self.columns)
        self._is_settled = False
        self.outliers.calm_down()
        # One sample more than the unknowns shows whether they fit. Exact data on the smallest
        # plants do without it, to have the gain within 3n steps.
        self._fit_at = unknowns + (not self._is_quiet or unknowns + 2 <= 3 * self.problem.n)
        self._probed = -LONGEST_WAIT  # the count of the data when a hint last began a probe
        self._screen: Screen | None = None
        self._baseline: Earlier | None = None  # `_recent` is tested for drift against it
        self._older_baseline: Earlier | None = None
        self._count = self._averaged = 0  # rows in the buffer, and those of them in `mean`
        self._follows = False  # the next row will follow the last without a gap

    @property
    def confirmed(self) -> bool:
        """Whether the fit rests on enough samples to judge new ones."""
        return self._screen is not None

    @property
    def usual(self) -> Array | None:
        """The bound on each residual that the fit expects."""
        return self._screen.bound if self._screen else None

    @property
    def alarmed(self) -> bool:
        """Whether the fit rejects more samples than pushes account for."""
        return self.outliers.alarmed

    @property
    def suspicion(self) -> float:
        return self.outliers.suspicion

    @property
    def excess(self) -> Array:
        """How far the usual residuals exceed their declared bound."""
        if not (self.noisier and self.estimate and self.kept.count):
            return np.zeros(self.problem.n)
        residuals = plain_residuals(self.kept.factor, self.problem)
        sigma = np.linalg.norm(residuals, axis=0) / np.sqrt(self.kept.count)
        usual = np.maximum(self._seen, USUAL_SIGMAS * sigma)
        return np.maximum(usual - self.problem.residual_bound(self.estimate.A), 0)

    @property
    def kept(self) -> Moments:
        """The data that stand, even while an alarm is looked into."""
        return self._before_alarm.moments if self._before_alarm else self.moments

    @property
    def refuted(self) -> bool:
        """Whether the plants that fit the data are disproved, and not only unlikely.

        Noise that keeps to its bounds may fool the fit, but it cannot cause this.
        """
        return self.outliers.disproving or self._inconsistent

    @property
    def contradicted(self) -> bool:
        """Whether the samples pass the declared bounds. That stands while it is looked into."""
        return self.noisier or self.alarmed or bool(self._before_alarm and self._alarm_disproved)

    @property
    def probing(self) -> bool:
        """Whether a hint of a change awaits the exploration that would settle it."""
        return self._before_alarm is not None or self.moments.count < self._probed + PROBE

    @property
    def due(self) -> bool:
        if self._count < len(self._rows) and self._is_calm:
            return False
        return self._count >= self._batch or self.moments.count + self._count >= self._fit_at

    @property
    def is_full(self) -> bool:
        """Whether the next sample would find no room."""
        return self._count == len(self._rows)

    @property
    def _is_calm(self) -> bool:
        """Whether exact data are all as expected. They hide no drift, so they can wait."""
        return self._is_settled and self.surprises == self._surprises_seen and not self.probing

    def settle(self, *, wanted_no_more: bool) -> None:
        """Note whether the learner is done with the data. The region needs more than it does."""
        is_exact = self._is_quiet and self.estimate is not None and self.estimate.exact
        self._is_settled = wanted_no_more and is_exact and self.moments.count >= len(self._rows)

    def resume(self, moments: Moments, support: list[Array], *, noisier: bool) -> None:
        """Go on from stored data. They are under suspicion until new samples agree with them."""
        self.moments, self.noisier, self.outliers.suspicion = moments, noisier, PERSISTENT / 2
        self.membership.keep(support)
        self.refit()

    def reconsider(self) -> None:
        """Set the data aside after an alarm, until fresh samples say whether they still hold."""
        assert self.estimate
        self._before_alarm = Earlier(self.moments, self.estimate)
        self._alarming, self._alarm_disproved = self.outliers.usual_residual, self.refuted
        self.membership.keep([half[:0] for half in self.membership.halves])
        self._begin()

    def interrupt(self) -> None:
        self._follows = False

    def observe(self, y: Array, u: Array, y_next: Array) -> bool:
        """Take one sample, and say whether it passed. Call `digest` whenever `due`."""
        columns, k = self.columns, self._count
        row = self._rows[k]
        row[columns.state], row[columns.input], row[columns.next] = y, u, y_next
        passed = self._screen is None or self._screen.expects(row)
        self.surprises += not passed
        if not passed and self._screen and self._screen.passing(row[None])[0]:
            passed = True  # it shows what the fit did not know, so fit again soon
            count = self.moments.count
            self._fit_at = min(self._fit_at, count + k + max(1, count // SOON))
        outliers, estimate = self.outliers, self.estimate
        if not self._is_quiet and outliers.is_mistimed(row, None if passed else self._screen):
            self._follows = False
            return False
        if passed:
            outliers.passed()
        else:
            assert estimate
            explained = self.membership.explains(row[None])
            outliers.rejected(
                estimate.residual_map @ row, explained=explained, exact=estimate.exact
            )
            if not self.alarmed:  # while paused, a lasting change still counts toward the load
                self._follows = False
                return False
        self._linked[k], self._follows = self._follows, True
        self._count += 1
        return passed

    def average(self, rate: float) -> None:
        """Move `mean` toward the samples since the last call, by `rate` for each of them."""
        fresh = self._count - self._averaged
        if fresh and (self.confirmed or self._before_alarm):
            # A mean of zeros corrects nothing, which suits a fit that a design keeps plausible.
            weight = min(rate * fresh, 1.0) if self.mean[0] or self.problem.plants else 1.0
            fresh_mean = self._rows[self._averaged : self._count].mean(axis=0)
            self.mean += weight * (fresh_mean - self.mean)
        self._averaged = self._count

    def discard(self) -> None:
        """Empty the buffer without learning from it."""
        self._count = self._averaged = 0
        self._follows = False

    def digest(self) -> None:
        """Move the buffer into the data, and fit again if the data have grown enough."""
        rows, linked = self._rows[: self._count], self._linked[: self._count]
        if not self.confirmed:
            self._digest_unscreened(rows, linked)
            return
        self._absorb(rows, linked)
        if self.moments.count >= self._fit_at:
            self.refit()

    def _digest_unscreened(self, rows: Array, linked: Array) -> None:
        """Sift the first samples. Until enough agree, they give only a trial fit."""
        keep, agree = sift(rows, self.problem)
        linked, is_full = (linked & np.roll(keep, 1))[keep], len(rows) >= self._batch
        enough = agree and keep.sum() >= 2 * self.columns.unknowns + 2
        if self._before_alarm and not self._before_alarm.estimate.exact:
            # Noise takes a full buffer to judge, and so many outliers are no pushes.
            enough, agree = False, agree and keep.mean() >= 1 - MOST_REJECTED
        if enough or is_full:
            self._follows = self._follows and bool(keep[-1])
            self.noisier |= not agree
            self._absorb(rows[keep], linked)
            if self._before_alarm:
                self._judge(self._before_alarm, rows, agree=agree)
            else:
                mistimed = sudden_inputs(rows[:, self.columns.input]) & (not self._is_quiet)
                self.outliers.count += int((~keep & ~mistimed).sum())
            self.refit()
            return
        if not self._before_alarm:
            extended = self.columns.extend(rows[keep], linked, self._before)
            self.estimate = fit(self.moments.including(extended), self.problem)
            self.fits += 1
        self._fit_at = max(len(rows) + 1, int(GROWTH * len(rows)))

    def _judge(self, earlier: Earlier, rows: Array, *, agree: bool) -> None:
        """End an alarm: the plant has changed, or else the old data go on under wider bounds."""
        self._before_alarm, fresh = None, fit(self.moments, self.problem)
        noisiest = max(fresh, earlier.estimate, key=lambda estimate: estimate.sigma.sum())
        recent = self.outliers.with_doubtful(self.moments)
        self.changed = self._evidence(earlier.moments, recent, noisiest) >= 1
        self.outliers.forget_doubts()
        if self.changed:
            return
        self._false_alarms += 1
        if not agree:
            usual = np.quantile(np.abs(plain_residuals(rows, self.problem)), USUAL_QUANTILE, axis=0)
            self._seen = np.maximum(self._seen, HEADROOM * usual)
        if self._false_alarms > 1 and not fresh.exact:  # once may have been a long push
            self.noisier, self._seen = True, np.maximum(self._seen, HEADROOM * self._alarming)
        self.moments = merged(earlier.moments, self.moments, self.problem, earlier.estimate)

    def _evidence(self, old: Moments, new: Moments, model: Estimate) -> float:
        allowance = np.maximum(2 * model.sigma, self._seen / 2) * (self.noisier or self.lagging)
        return evidence_of_change(old, new, self.problem, model, allowance)

    def refit(self) -> None:
        count = self.moments.count
        self.estimate = estimate = fit(self.moments, self.problem)
        self.fits += 1
        if count >= self._batch:
            self.noisier |= _exceeds_bounds(estimate, self.problem)
        self._screen = Screen(estimate, self.problem, noisier=self.noisier, seen=self._seen)
        self._fit_at = count + min(max(1, int((GROWTH - 1) * count)), LONGEST_WAIT)
        baseline = self._baseline
        window = min(baseline.moments.count, LONGEST_WAIT) if baseline else 0
        # A fit to few samples overrates itself, so it is no baseline for drift.
        if count >= 2 * self._batch and self._recent.count >= window and not self.probing:
            self._older_baseline = baseline
            self.outliers.forget_doubts()
            self._baseline = Earlier(self.moments, estimate)
            self._recent = Moments.empty(self.columns)

    def _absorb(self, rows: Array, linked: Array) -> None:
        # Undeclared noise may be that of a difference, which reaches one sample further back.
        extended = self.columns.extend(rows, linked, self._before, back=1 + self.noisier)
        self._before = rows[-1].copy()
        self.moments = self.moments.including(extended)
        if not self.noisier and not self.membership.add(rows):
            self.noisier = self._inconsistent = True
        if self._baseline is not None:
            self._look_for_drift(self._baseline, rows, extended)
        self._count = self._averaged = 0
        self._surprises_seen = self.surprises

    def _look_for_drift(self, baseline: Earlier, rows: Array, extended: Array) -> None:
        """Test the samples since the baseline for a change that stays within the bounds."""
        problem, (before, model) = self.problem, baseline
        self._recent = self._recent.including(extended)
        if self.suspicion:  # if this goes on, the alarm will look into it
            return
        recent, doubtful = self.outliers.with_doubtful(self._recent), self.outliers.mostly_doubtful
        evidence = predictable = evidence_of_drift(model, recent, problem)
        if predictable >= HINT:
            evidence = min(predictable, self._evidence(before, recent, model))
        self.changed = evidence >= 1 or (
            doubtful is not None and is_rescaled(doubtful, problem, model)
        )
        if evidence >= HINT and self.moments.count > self._probed + LONGEST_WAIT:
            self._probed = self.moments.count
        if predictable < 1 or self.changed or load_is_of_the_plant(problem):
            return
        if len(rows) >= FEWEST_FOR_LOAD and is_new_load(rows @ model.residual_map.T, model):
            # The samples in between had either load, and would bend the fit. So may the last ones
            # of a baseline that is new.
            if self._older_baseline and self._recent.count <= 2 * self._batch:
                before, model = self._older_baseline
            latest = Moments.empty(self.columns).including(extended)
            self.moments = merged(before, latest, problem, model)
            self._baseline = self._older_baseline = None
            self._fit_at = 0
