"""The choice of a structure, by how well each predicts data that were left out of its fit.

The search finds the delay, then tries a lag, and then adds earlier readings one at a time.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .bends import with_bends
from .estimation import (
    FLOOR,
    KEPT_RANGE,
    NO_LAG,
    Fit,
    Regression,
    converged,
    first_guess,
    newton_step,
    readmitted,
)
from .likelihood import Noise
from .probes import unexplained
from .record import Record, Structure, multiplied_out

FOLDS, BLOCKS = 5, 60  # each fold leaves out every fifth block
PUSH_COST = 25.0  # a squared innovation counts for at most this much beyond the usual
SIGNIFICANT = 6.5  # log likelihood that a larger structure must gain,
MATERIAL = 0.02  # and for a longer history, at least this much on each row
BY_CHANCE = 1.0  # a lead that does not unseat a structure of the same size
ALIKE = 10.0  # for each state, what a history may trail a lag by, as it has more to fit
PLAUSIBLE = 3.0  # a structure that trails by less is not ruled out
LONGEST_DELAY, DEEPEST = 40, 5  # samples, and earlier readings of one state
MOST_WITH_HISTORY = 8  # states; with more, a search for unmeasured ones would take minutes
FEW_PUSHES = 0.005  # of the rows; more may be dynamics that the model lacks
FEWEST_FREE, FREE_TO_GROW = 3, 12  # degrees of freedom of any fit, and of a larger one
ROWS_KEPT = 0.7  # a delay is tried only if it leaves this share of the rows,
ROWS_PER_UNKNOWN = 1.5  # and so many for each unknown
MOST_TRIED = 3  # states whose past is tried in one round
IDLE = 0.25  # of what a lag passes in a sample; of a continuous one, half acts within it
LAG_STARTS = (0.3, 0.5), (0.7, 0.8)  # as `Record.acting` takes them


class Candidate(NamedTuple):
    fit: Fit
    losses: Array  # each row's negative log likelihood when left out; NaN where it is unknown

    @property
    def structure(self) -> Structure:
        return self.fit.regression.structure

    def lead(self, other: "Candidate") -> float:
        """Return its gain in log likelihood, on the rows that both know."""
        return float(np.nansum(other.losses - self.losses))

    @property
    def flawless(self) -> bool:
        return self.fit.exact and not self.pushes

    @property
    def pushes(self) -> int:
        return int(self.fit.regression.pushes.sum())

    @property
    def may_lack_something(self) -> bool:
        """This is quicker than a fit."""
        has_many = self.pushes > FEW_PUSHES * self.fit.regression.valid.sum()
        return self.fit.exact or has_many or self.is_material(np.subtract(*unexplained(self.fit)))

    def is_material(self, gain: float) -> bool:
        return bool(gain > max(SIGNIFICANT, MATERIAL * self.fit.regression.valid.sum()))


class Choice(NamedTuple):
    simple: Fit  # the best without a history
    rivals: list[Fit]  # the others without one that the data do not rule out
    deep: Fit | None = None  # one with a history, if that predicts clearly better
    alike: Fit | None = None  # one with a history that predicts as well as a lag does
    longer: Fit | None = None  # the best with a history, however it predicts
    lead: float = 0.0  # of `deep` over `simple`, in log likelihood on each row


class StructureSearch:
    """`most_states` bounds the length of the controller's state."""

    def __init__(self, record: Record, most_states: int, progress: Callable[[], object]) -> None:
        self._record, self._most_states, self._progress = record, most_states, progress
        self._n, self._m = record.y.shape[1], record.u.shape[1]
        self._tried: dict[Structure, Candidate | None] = {}

    def choose(self, declared_delay: int) -> Choice | None:
        """Return None where the record has too few rows for any fit."""
        plain = Structure((0,) * self._n)
        delays = dict.fromkeys([declared_delay, *self._likely_delays()])
        found = [self._fit(replace(plain, delay=delay)) for delay in delays]
        if (best := _best(found, SIGNIFICANT)) is None:
            return None
        if best.flawless:
            return Choice(best.fit, [])
        unlagged = best = self._best_delay(best)
        starts = sorted({max(best.structure.delay - 1, 0), min(delays)})
        found = [self._fit(replace(plain, delay=delay, lagged=True)) for delay in starts]
        lagged = _best(found, PLAUSIBLE)
        if lagged and (lagged := self._best_delay(lagged)).lead(best) > SIGNIFICANT:
            best = self._without_idle_sample(lagged)
        rivals = [c.fit for c in self._tried.values() if c and _is_rival(c, best)]
        # Plans that turn keep no history.
        if best.flawless or self._record.turning or self._n > MOST_WITH_HISTORY:
            return Choice(best.fit, rivals)
        deep = self._grown(unlagged, min(delays))
        if best.structure.lagged and self._n <= self._m:  # else the readings would be redundant
            full = Structure((1,) * self._n, 1, best.structure.delay)
            self._tried.pop(full, None)
            deep = _best([deep, self._fit(full, _multiplied_out(best.fit))]) or deep
        if _is_worth_it(deep, best):
            lead = deep.lead(best) / deep.fit.regression.valid.sum()
            return Choice(best.fit, rivals, deep=deep.fit, longer=deep.fit, lead=lead)
        is_alike = best.structure.lagged and deep.lead(best) > -ALIKE * self._n
        histories = [c for c in self._tried.values() if c and c.structure.past_states]
        longer = _best([*histories], SIGNIFICANT)
        alike = deep.fit if is_alike and deep is not unlagged else None
        return Choice(best.fit, rivals, alike=alike, longer=longer.fit if longer else None)

    def _likely_delays(self) -> list[int]:
        """Return the delays that least squares likes best, without a history and with one."""
        record, plain = self._record, Structure((0,) * self._n)
        deep, likely = Structure((1,) * self._n, 1), []
        longest = min(LONGEST_DELAY, (self._most_states - self._n) // self._m)
        for structure in (plain, deep):
            unknowns = record.used(structure).sum()
            fewest = max(ROWS_KEPT * record.available(structure).sum(), ROWS_PER_UNKNOWN * unknowns)
            delayed = [replace(structure, delay=delay) for delay in range(longest + 1)]
            available = [record.available(each, guessing=True) for each in delayed]
            available = [rows for rows in available if rows.sum() >= fewest]
            # All are compared on the rows that the longest delay leaves.
            misfits = [self._misfit(each, available[-1]) for each in delayed[: len(available)]]
            likely += [int(np.argmin(misfits))] if misfits else []
        return likely

    def _misfit(self, structure: Structure, rows: Array) -> float:
        Z, T = (M[rows] for M in self._record.regression(structure, NO_LAG))
        Z = Z[:, self._record.used(structure)]
        residuals = T - Z @ np.linalg.lstsq(Z, T, rcond=1e-12)[0]
        return float(np.log((residuals**2).mean(axis=0) + 1e-20).sum())

    def _best_delay(self, best: Candidate) -> Candidate:
        for step in (-1, 1):
            while not best.flawless:
                structure = replace(best.structure, delay=best.structure.delay + step)
                neighbour = self._fit(structure, best.fit)
                # A lag's weights can make up for a delay that is too long, so the shorter is kept.
                margin = 2 * step * BY_CHANCE if structure.lagged else BY_CHANCE
                if neighbour is None or neighbour.lead(best) <= margin:
                    break
                best = neighbour
        return best

    def _without_idle_sample(self, best: Candidate) -> Candidate:
        """A lag of which next to nothing acts within the sample is one behind a longer delay."""
        kept, mean = best.fit.lag[:2]
        if 1 - mean > IDLE * (1 - kept):
            return best
        structure = replace(best.structure, delay=best.structure.delay + 1)
        start = replace(best.fit, lag=np.append([kept, kept], best.fit.lag[2:]))
        self._tried.pop(structure, None)
        later = self._fit(structure, start)
        return later if later and later.lead(best) > -PLAUSIBLE else best

    def _grown(self, best: Candidate, least_delay: int) -> Candidate:
        """Lengthen the history for as long as that pays."""
        while not best.flawless and best.may_lack_something:
            grown = _best([self._fit(structure) for structure in self._longer(best)])
            if grown:  # a longer delay may have stood in for the history
                delays = dict.fromkeys([least_delay, (least_delay + grown.structure.delay) // 2])
                sooner = [self._fit(replace(grown.structure, delay=delay)) for delay in delays]
                grown = _best([grown, *sooner])
            if grown and grown.lead(best) > 0:
                grown = self._best_delay(grown)
            if grown is None or not _is_worth_it(grown, best):
                break
            best = grown
        return best

    def _longer(self, best: Candidate) -> Iterator[Structure]:
        old = best.structure
        deeper = []
        for state in np.flatnonzero(np.array(old.depths) < DEEPEST):
            depths = tuple(depth + int(k == state) for k, depth in enumerate(old.depths))
            deeper.append(replace(old, depths=depths, past_inputs=max(old.past_inputs, *depths)))
        if len(deeper) > MOST_TRIED:
            rows = np.all([self._record.available(structure) for structure in deeper], axis=0)
            deeper = sorted(deeper, key=lambda s: self._misfit(s, rows)) if rows.any() else []
        yield from deeper[:MOST_TRIED]
        if old.past_inputs <= old.past_states + 1:  # for inputs whose delays differ
            yield replace(old, past_inputs=old.past_inputs + 1)

    def _fit(self, structure: Structure, near: Fit | None = None) -> Candidate | None:
        """Fit once. `near` is a fit with the same columns, to start from."""
        if structure not in self._tried:
            self._tried[structure] = None
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                self._tried[structure] = self._fitted(structure, near)
            self._progress()
        return self._tried[structure]

    def _fitted(self, structure: Structure, near: Fit | None) -> Candidate | None:
        remembered = structure.past_inputs + max(structure.delay, 1) + structure.lagged
        size = self._n * (1 + structure.past_states) + self._m * remembered
        if structure.delay < 0 or (size > self._most_states and len(self._tried) > 1):
            return None
        regression = Regression.without_pushes(self._record, structure)
        is_larger = structure.has_history or structure.lagged
        if regression.freedom < (FREE_TO_GROW if is_larger else FEWEST_FREE):
            return None
        if structure.lagged:
            start = self._record.acting(0, NO_LAG)[0]
            guesses = [first_guess(regression, np.append(lag, start)) for lag in LAG_STARTS]
        else:
            guesses = [first_guess(regression)]
        if near:
            guesses.append(replace(near, regression=regression))
        fit = converged(min(guesses, key=lambda guess: guess.cost))
        fit = readmitted(_with_quicker_lag(fit) if structure.lagged else fit)
        if not np.isfinite(fit.cost) or (structure.past_states and fit.alternates):
            return None
        if structure.lagged and not fit.exact and fit.lag[1] < IDLE * fit.lag[0]:
            return None  # nearly all acts at once, so the rest stands in for friction or a drift
        return Candidate(fit, _held_out_losses(fit))


def mimics_a_bend(deep: Fit, simple: Fit, zero: tuple[Array, Array]) -> bool:
    """Say whether a history loses its lead once both fits allow for friction or the like.

    What a bend adds lasts for many samples, so earlier readings foretell it.
    """
    if deep.exact or (bent := with_bends(simple, zero)[0]) is simple:
        return False
    fits = with_bends(deep, zero)[0], bent
    return not _is_worth_it(*(Candidate(fit, _held_out_losses(fit)) for fit in fits))


def _multiplied_out(fit: Fit) -> Fit:
    """Return a start for the same dynamics with a history in place of the lag."""
    (A, A_before), (B, B_before), offset = multiplied_out(
        fit.A[0], fit.B, fit.theta[:, -1], fit.lag
    )
    theta = np.column_stack([A, A_before, B_before, B, offset])
    measurement, disturbance, _ = Noise.unpacked(fit.sigma, len(theta))
    return Fit(fit.regression, theta, NO_LAG, np.append(measurement, disturbance / 4))


def _with_quicker_lag(fit: Fit) -> Fit:
    """A slow lag before a quick plant looks much like the reverse, which is the likelier."""
    quickest = float(np.clip(np.abs(np.linalg.eigvals(fit.A[0])).min(), *KEPT_RANGE))
    if fit.lag[0] <= quickest:
        return fit
    lag = np.append([quickest, (1 + quickest) / 2], fit.lag[2:])
    other = converged(first_guess(fit.regression, lag))
    is_as_good = other.cost < fit.cost + 2 * SIGNIFICANT
    return other if is_as_good and other.lag[0] < fit.lag[0] else fit


def _best(candidates: list[Candidate | None], margin: float = BY_CHANCE) -> Candidate | None:
    """Return the first that no later one leads by more than the margin."""
    best = None
    for candidate in filter(None, candidates):
        best = candidate if best is None or candidate.lead(best) > margin else best
    return best


def _is_rival(other: Candidate, best: Candidate) -> bool:
    """A lag can be none at all, and so always fits as well. It counts only if it does better."""
    adds_lag = other.structure.lagged and not best.structure.lagged
    return other is not best and other.lead(best) > (PLAUSIBLE if adds_lag else -PLAUSIBLE)


def _is_worth_it(larger: Candidate, smaller: Candidate) -> bool:
    return larger.is_material(larger.lead(smaller))


def _held_out_losses(fit: Fit) -> Array:
    """Cross-validate. A Newton step from the whole fit stands for the fit without each fold."""
    regression, n = fit.regression, len(fit.theta)
    valid, J, e = regression.valid, fit.jacobian(), fit.innovations
    J[:, fit.lag_columns[2:]] = 0  # the lag's start is no property of the plant
    information, gradient, held_out = J.T @ J, J.T @ e, np.zeros(len(e))
    folds = np.repeat(np.cumsum(valid) // max(valid.sum() // BLOCKS, 1) % FOLDS, n)
    whole = newton_step(information, gradient)
    for fold in range(FOLDS):
        own = J[rows := folds == fold]
        step = newton_step(information - own.T @ own, gradient - own.T @ e[rows])
        held_out[rows] = e[rows] - own @ (step - whole)
    scales = fit.whitener.log_scales.reshape(-1, n).sum(axis=1)
    squares = np.minimum((held_out.reshape(-1, n) ** 2).sum(axis=1), n + PUSH_COST)
    if fit.exact:  # all such fits are equally likely, whatever rounding has left
        scales, squares = np.full(len(valid), n * np.log(FLOOR)), 0 * squares
    losses = np.where(valid, scales + squares / 2, np.median(scales[valid]) + (n + PUSH_COST) / 2)
    return np.where(valid | regression.pushes, losses, np.nan)
