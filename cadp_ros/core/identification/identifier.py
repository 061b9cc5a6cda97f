"""The stream of samples: what goes into the data, when to fit, and when the plant has changed."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .change import evidence_of_change, moved, new_load
from .regression import Columns, Estimate, Moments, fit, fit_at_rest, plain_residuals
from .screening import HEADROOM, Episode, Screen, exceeds_bounds, has_stepped
from .set_membership import SetMembership

GROWTH = 1.15  # of the data between two fits
LONGEST_WAIT = 2048  # ticks between two fits, and in one test for drift
SMALLEST_BATCH, SAMPLES_PER_UNKNOWN = 64, 6  # ticks in a batch, which is what noise takes to judge
HINT, PROBE = 0.35, 256  # this much evidence of drift calls for so many ticks of exploration
PERSISTENT = 8  # rejected samples in close succession, which raise the alarm
# The share of a rejected sample that each passing one forgives. Exact data go on teaching between
# their outliers, so those may be frequent.
FORGIVEN, FORGIVEN_IF_EXACT = 1 / 16, 1 / 2
DISPROOF = 2  # samples that no plant of the data explains, which one push does not account for
USUAL_SIGMAS = 2.5  # bounded noise seldom passes so many standard deviations
USUAL_QUANTILE = 0.98  # of the residuals, after an alarm that proved false


class Identifier:
    """Learns one plant. After a change, a new one takes its place.

    The first samples are sifted against each other. From then on the fit screens each sample. One
    that fails begins an episode, which is compared with the data before it. Samples that pass are
    compared with older ones too, for a drift within the bounds.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.columns = columns = Columns(problem)
        self.moments, self.membership = Moments.empty(columns), SetMembership(problem)
        self.estimate: Estimate | None = None  # it predicts the motion that the robot makes
        self.at_rest: Estimate | None = None  # it is for the gain
        if problem.plants:
            self._fit(self.moments)
        self.rejected = 0  # samples
        self.alarmed = False  # the fit rejects more samples than pushes account for
        self.noisier = False  # the data show more noise than was declared
        self.changed = False
        self._suspicion = 0.0  # the rejected samples that are not forgiven yet
        self._unexplained = 0  # those of them that no plant of the data explains
        self._inconsistent = False  # no plant fits all the samples that were kept
        self._had_false_alarm = False
        self._seen = np.zeros(problem.n)  # a residual that has turned out to be usual

        # Noisy samples tell something only once the robot has moved, and that takes time.
        self._is_quiet = not (problem.measurement.any() or problem.disturbance_bound.any())
        self._batch = max(SMALLEST_BATCH, SAMPLES_PER_UNKNOWN * columns.unknowns) * problem.tempo
        self._longest = LONGEST_WAIT * problem.tempo
        # Samples to judge by, if they agree.
        self._enough = (2 * columns.unknowns + 2) * (1 if self._is_quiet else problem.tempo)
        # One sample more than the unknowns shows whether they fit. Exact data on the smallest
        # plants do without it, to have the gain within 3n steps.
        spare = not self._is_quiet or columns.unknowns + 2 <= 3 * problem.n
        self._episode: Episode | None = Episode(self.moments, columns.unknowns + spare)
        self._screen: Screen | None = None
        self._commands: deque[Array] = deque(maxlen=SMALLEST_BATCH // 2)  # the latest
        self._waiting: list[Array] = []  # samples that have passed the screen
        self._absorbed = np.zeros((0, columns.width))  # the latest ones that joined the data
        self._fit_at = 0  # the count of the data

        self._baseline: tuple[Moments, Estimate] | None = None  # the data before `_recent`
        self._recent = Moments.empty(columns)
        self._probed = -self._longest  # the count of the data when a hint last began a probe

    @property
    def usual(self) -> Array | None:
        """The bound on each residual that the fit expects, while it can judge samples."""
        return self._screen.bound if self._screen and not self.alarmed else None

    @property
    def exact(self) -> bool:
        return bool(self.estimate and self.estimate.exact)

    @property
    def excess(self) -> Array:
        """How far the usual residuals exceed their declared bound."""
        if not (self.noisier and self.estimate):
            return np.zeros(self.problem.n)
        residuals = plain_residuals(self.moments.factor, self.problem)
        sigma = np.linalg.norm(residuals, axis=0) / np.sqrt(self.moments.count)
        usual = np.maximum(self._seen, USUAL_SIGMAS * sigma)
        return np.maximum(usual - self.problem.residual_bound(self.estimate.A), 0)

    @property
    def distrusted(self) -> bool:
        """Whether what the data have proved is in doubt."""
        return self.noisier or self.alarmed or self.changed

    @property
    def trusted(self) -> bool:
        """Whether the data may prove something new: not even the latest samples disagree."""
        return not (self.distrusted or self._suspicion)

    @property
    def refuted(self) -> bool:
        """Whether the plants that fit the data are disproved, and not only unlikely.

        Noise that keeps to its bounds may fool the fit, but it cannot cause this.
        """
        return self._unexplained >= DISPROOF or self._inconsistent

    @property
    def probing(self) -> bool:
        """Whether a sign of a change awaits the exploration that would settle it."""
        return self.alarmed or self.moments.count < self._probed + PROBE * self.problem.tempo

    def resume(self, moments: Moments, support: list[Array], *, noisier: bool) -> None:
        """Go on from stored data. They are under suspicion until new samples agree with them."""
        self.moments, self.noisier = moments, noisier
        self._episode, self._suspicion = None, PERSISTENT / 2
        self.membership.keep(support)
        self.refit()

    def observe(self, y: Array, u: Array, y_next: Array, command: Array) -> bool:
        """Screen one sample, in which u acted, and say whether it passed. Then call `digest`."""
        row, screen = np.concatenate([[1.0], y, u, y_next]), self._screen
        self._commands.append(command)
        if screen and not screen.passes(row):
            commands = np.array(self._commands)
            is_sudden = has_stepped(commands, self.problem.delay) and not self._is_quiet
            self._fail(row, is_mistimed=is_sudden and screen.is_mistimed(row, commands))
            return False
        if self._episode:
            self._episode.add(row)
        if screen:
            self._waiting.append(row)
        self._suspicion = max(self._suspicion - (FORGIVEN_IF_EXACT if self.exact else FORGIVEN), 0)
        if not (self._suspicion or self.alarmed):
            self._unexplained = 0
        return True

    def _fail(self, row: Array, *, is_mistimed: bool) -> None:
        length = PERSISTENT + self._enough if self.exact else self._batch
        self._episode = self._episode or Episode(self.moments, length)
        self._episode.add(row, failed=True, rejected=not is_mistimed)
        if not is_mistimed:
            self.rejected += not self.alarmed
            self._suspicion = min(self._suspicion + 1, 2 * PERSISTENT)
            self._unexplained += not self.membership.explains(row[None])
            self.alarmed |= self._suspicion >= PERSISTENT

    def discard(self) -> None:
        """Learn nothing from the samples that have yet to join the data."""
        self._waiting, self.alarmed = [], self._suspicion >= PERSISTENT
        self._episode = None if self._screen else Episode(self.moments, self._enough)

    def digest(self) -> None:
        """Judge an episode, move samples into the data, and fit again, as far as each is due."""
        if self._episode and len(self._episode.rows) >= self._episode.look_at:
            self._look_at(self._episode)
        is_due = len(self._waiting) >= min(self._batch, self._fit_at - self.moments.count)
        if self._waiting and is_due and not (self.alarmed or self.changed):
            self._absorb(np.array(self._waiting))

    def _look_at(self, episode: Episode) -> None:
        """End an episode once enough of its samples agree, or else after a batch."""
        self._episode = None
        if self._screen and not (self.alarmed or episode.is_more_than_a_push):
            return
        rows, (keep, agree) = np.array(episode.rows), episode.sifted(self.problem)
        fresh = Moments.empty(self.columns).including(self.columns.extend(rows[keep]), self.problem)
        if len(rows) < self._batch and not (agree and fresh.count >= self._enough):
            self._episode = episode
            episode.look_at = min(max(len(rows) + 1, int(GROWTH * len(rows))), self._batch)
            if not self._screen:  # a trial, which judges no sample
                self._fit(fresh)
        elif not (self._screen and self.estimate):
            self.noisier |= not agree
            self._absorb(rows[keep])
            self.rejected += sum(
                not self._was_mistimed(rows[: k + 1]) for k in np.flatnonzero(~keep)
            )
        elif self.alarmed or (agree and keep.all()):
            # By its second half a push is over, so outliers there are noise.
            is_noisy = not agree or (not self.exact and (~keep[len(keep) // 2 :]).mean() > FORGIVEN)
            self.changed = self._evidence(episode.before, self.estimate, fresh, is_noisy) >= 1
            if self.alarmed and not self.changed:
                self._end_false_alarm(rows, is_noisy)
                self._go_back(episode.before, self.estimate, rows[keep])
                self._absorb(rows[keep])

    def _was_mistimed(self, first_rows: Array) -> bool:
        """Judge the last of them. So early, no change of the input is known to be usual."""
        inputs = np.pad(first_rows[:, self.columns.input], ((1, 0), (0, 0)))
        screen = None if self._is_quiet else self._screen
        return bool(screen and screen.is_mistimed(first_rows[-1], inputs))

    def _end_false_alarm(self, rows: Array, is_noisy: bool) -> None:
        # Once may have been a long push.
        self.noisier |= is_noisy or (self._had_false_alarm and not self.exact)
        if is_noisy:
            usual = np.quantile(np.abs(plain_residuals(rows, self.problem)), USUAL_QUANTILE, axis=0)
            self._seen = np.maximum(self._seen, HEADROOM * usual)
        self._had_false_alarm, self.alarmed, self._suspicion, self._unexplained = True, False, 0, 0
        self.membership.forget()

    def _go_back(self, before: Moments, model: Estimate, rows: Array) -> None:
        """Take earlier data to the load of these samples. Any in between would bend the fit."""
        self.moments = moved(before, model, rows, self.columns)
        self._baseline, self._fit_at = None, 0

    def _evidence(self, old: Moments, model: Estimate, new: Moments, is_noisy: bool) -> float:
        sigma = max(model.sigma, fit(new, self.problem).sigma, key=np.sum)
        allowance = np.maximum(2 * sigma * (is_noisy or self.noisier), self._seen / 2)
        return evidence_of_change(old, new, self.problem, sigma, allowance)

    def _absorb(self, rows: Array) -> None:
        # Undeclared noise may be that of a difference, which reaches one sample further back.
        run = np.vstack([self._absorbed, rows])
        extended = self.columns.extend(run, back=1 + self.noisier)[-len(rows) :]
        self._waiting, self._absorbed = [], run[-self.columns.depth - 2 :]
        if not self.noisier and not self.membership.add(rows):
            self.noisier = self._inconsistent = True
        self._recent = self._recent.including(extended, self.problem)
        is_looked_into = self._episode and self._episode.is_more_than_a_push
        if self._baseline and 2 * self._recent.count >= self._batch and not is_looked_into:
            self._look_for_drift(*self._baseline, rows)
        # A fit to few samples overrates itself, so it is no baseline for drift. Nor are the latest
        # samples, in which a new load may have begun.
        window = min(self._baseline[0].count, self._longest) if self._baseline else 0
        is_ripe = self.moments.count >= 2 * self._batch and self._recent.count >= window
        if is_ripe and self._fit_at and self.estimate and not self.probing:
            self._baseline = self.moments, self.estimate
            self._recent = Moments.empty(self.columns).including(extended, self.problem)
        self.moments = self.moments.including(extended, self.problem)
        if self.moments.count >= self._fit_at:
            self.refit()

    def _look_for_drift(self, before: Moments, model: Estimate, rows: Array) -> None:
        """Test the samples since the baseline for a change or a load that the screen lets pass."""
        evidence = self._evidence(before, model, self._recent, False)
        self.changed = evidence >= 1
        if evidence >= HINT and self.moments.count > self._probed + self._longest:
            self._probed = self.moments.count
        if (load := new_load(rows, model, self.problem)) is not None:
            # A sensor's noise may account for a small step.
            self.noisier |= bool((load > 2 * self.problem.residual_bound(model.A) + 1e-9).any())
            self._seen = np.maximum(self._seen, load)
            self._go_back(before, model, rows)

    def _fit(self, moments: Moments) -> Estimate:
        problem = self.problem
        self.estimate = estimate = fit(moments, problem)
        is_bent = problem.plants and problem.unmodelled.any()
        self.at_rest = fit_at_rest(moments, problem) if is_bent else estimate
        return estimate

    def refit(self) -> None:
        count, estimate = self.moments.count, self._fit(self.moments)
        if count >= self._batch:
            self.noisier |= exceeds_bounds(estimate, self.problem)
        self._screen = Screen(estimate, self.problem, self._seen if self.noisier else None)
        self._fit_at = count + min(max(1, int((GROWTH - 1) * count)), self._longest)
