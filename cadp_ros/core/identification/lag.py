"""Recognising a lag or a delay that nobody declared, in the latest samples.

Each candidate actuator turns the commands into the inputs that would have acted. With the right
one, nothing of the fit's residual can be predicted from earlier commands. Instruments keep the
sensor's noise, which the commands feed back, from looking like a lag.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.actuator import Actuator
from ..plant.problem import Problem
from .regression import MEDIAN_TO_SIGMA, span

WINDOW, FEWEST = 384, 24  # samples
SHORTEST_WAIT = 8  # samples between two searches
LAGS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.4, 2.0, 2.8, 4.0, 6.0, 9.0)  # in samples
PROBES, PROMISING = (0.5, 1.5, 4.0), 0.8  # added lags, one of which must cut the misfit to this
FINER = (0.85, 0.92, 1.08, 1.17)  # factors around the best of those
MOST_DELAY = 4  # samples beyond the declared one
TAPS = 7  # earlier commands among the instruments
DELAY_WITNESSES = 6  # fewer could not tell a delay from a command that happened to be late
BETTER, CONCLUSIVE = 3.0, 100.0  # the factor and the amount by which the misfit must fall
WITNESSES, REVISING_WITNESSES = 2, 12  # samples beyond the bounds that a candidate must explain
PUSH = 6.0  # standard deviations
B_DOUBT = 0.45  # a candidate that needs B to be off by more than this and its tolerance is wrong


class Fit(NamedTuple):
    misfit: Array  # for each state, the squared residual that the instruments predict
    residuals: Array
    plausible: bool


class Step(NamedTuple):
    measured: Array
    command: Array
    acted: Array  # by the actuator of the time
    is_unexplained: bool  # the way to the next step is, by the design or the first certificate
    follows: bool = False  # the step before it, without a gap


class LagDetector:
    """Keeps the latest states and commands, in scaled units."""

    def __init__(self) -> None:
        self.history: deque[Step] = deque(maxlen=WINDOW)
        self._fresh, self._follows, self._found_in_full_window = 0, False, False
        self.suspected: Actuator | None = None  # it fits better, but the declared bounds hide it

    def record(self, step: Step) -> None:
        self.history.append(step._replace(follows=self._follows))
        self._fresh, self._follows = self._fresh + 1, True

    def interrupt(self) -> None:
        self._follows = False

    def is_due(self, *, alarmed: bool) -> bool:
        """Look often at first and while something is amiss, and seldom otherwise."""
        wait = SHORTEST_WAIT if alarmed else max(len(self.history) // 3, SHORTEST_WAIT)
        return self._follows and self._fresh >= wait and len(self.history) >= FEWEST

    def search(
        self,
        problem: Problem,
        declared: Actuator,
        disproves: Callable[[Array, Array, Array], bool],
        contradicted: bool,
    ) -> Actuator | None:
        """Return one that explains the samples far better than `problem.actuator` does.

        Leaving the declared one gives up the guarantee, and a load within its bound can look like
        a lag. So that takes samples that `disproves` holds against an assumption, and that the lag
        explains. Pushes may fit by chance, so the bounds must be `contradicted` already, too.
        """
        self._fresh, history = 0, list(self.history)
        y, u, acted, is_unexplained, follows = zip(*history, strict=True)
        window = _Window(problem, np.array(y), np.array(u), np.array(follows))
        if not window.usable:
            return None
        # Jitter makes each window's best a little different, so a second opinion needs more.
        is_revision = problem.actuator != declared and self._found_in_full_window
        witnesses = REVISING_WITNESSES if is_revision else WITNESSES
        present = window.fit(problem.actuator)
        beyond = window.beyond_bounds(present.residuals).any(axis=1).sum()
        if beyond < witnesses:
            return None

        probes = [declared, *(_lagging(declared, declared.lag + lag) for lag in PROBES)]
        if not window.promises(present, probes):
            return None

        candidates = _candidates(declared, MOST_DELAY if beyond >= DELAY_WITNESSES else 0)
        best = window.best(candidates)
        window.drop_pushes(window.fit(best).residuals)
        if not window.usable:
            return None
        best = window.best(candidates)
        nearby = [_lagging(best, best.lag * factor) for factor in FINER]
        best = window.best([best, *nearby])

        old_misfit, old, _ = window.fit(problem.actuator)
        new_misfit, new, plausible = window.fit(best)
        variance = (new**2).mean(axis=0) + 1e-24
        before, after = (float((misfit / variance).sum()) for misfit in (old_misfit, new_misfit))
        explained = window.beyond_bounds(old) & (np.abs(new) < np.abs(old) / 2)
        rows = window.rows[explained.any(axis=1)]
        if not plausible or before - after <= CONCLUSIVE or len(rows) < witnesses:
            return None
        if before <= BETTER * after:
            # With many states most of the misfit is chance. A fall in the rest earns a suspicion.
            chance = window.chance_misfit
            if problem.actuator == declared and before - chance > BETTER * (after - chance):
                self.suspected = self.suspected or best
            return None
        disproofs = (k for k in rows if is_unexplained[k] or disproves(y[k], acted[k], y[k + 1]))
        if problem.actuator == declared and not (
            contradicted and len(list(islice(disproofs, WITNESSES))) == WITNESSES
        ):
            self.suspected = self.suspected or best
            return None
        self._found_in_full_window = len(history) == WINDOW
        return best


def _candidates(declared: Actuator, further_delay: int) -> list[Actuator]:
    """Return the declared actuator, and each of the `LAGS` behind each delay."""
    delays = range(declared.delay, declared.delay + further_delay + 1)
    lags = [lag for lag in LAGS if lag or not declared.lag]
    others = (_lagging(replace(declared, delay=d), lag) for d, lag in product(delays, lags))
    return [declared, *others]


def _lagging(actuator: Actuator, lag: float) -> Actuator:
    """Return a candidate with a continuous lag. A declared direct share was for another one."""
    return replace(actuator, lag=lag, direct=None)


class _Window:
    """The samples whose predecessors are all known, and the instruments for them."""

    def __init__(self, problem: Problem, y: Array, u: Array, follows: Array) -> None:
        self._problem, self._y, self._u = problem, y, u
        unbroken = np.convolve(~follows, np.ones(TAPS + 1))[: len(y)] == 0
        self.rows = np.flatnonzero(unbroken) - 1  # each is followed by its successor
        states = np.column_stack([np.ones(len(y)), y])
        # What the state does not predict of a command: exploration, and setpoints.
        self._fresh = u - states @ np.linalg.lstsq(states, u, rcond=None)[0]
        self._states, self._acting = states, dict[Actuator, Array]()
        self._choose_instruments()

    @property
    def usable(self) -> bool:
        return len(self.rows) >= 1.5 * (1 + self._problem.n + TAPS * self._problem.m)

    @property
    def chance_misfit(self) -> int:
        """That of white residuals, in their variance: one for each state and spare instrument."""
        problem = self._problem
        return problem.n * (self._basis.shape[1] - (1 + problem.n + problem.m))

    def _choose_instruments(self) -> None:
        if self.usable:
            rows = self.rows
            earlier = [self._fresh[rows - tap] for tap in range(TAPS)]
            self._basis = span(np.hstack([self._states[rows - 2], *earlier]))

    def fit(self, actuator: Actuator) -> Fit:
        if actuator not in self._acting:
            self._acting[actuator] = actuator.acting(actuator.states(self._u), self._u)
        X = np.hstack([self._states, self._acting[actuator]])[self.rows]
        after = self._y[self.rows + 1]
        theta = np.linalg.lstsq(self._basis.T @ X, self._basis.T @ after, rcond=1e-12)[0]
        residuals = after - X @ theta
        B = self._problem.B
        factors = (theta[-B.shape[1] :].T * B).sum(axis=0) / ((B**2).sum(axis=0) + 1e-300)
        B_errors = np.abs(factors - 1)[B.any(axis=0)]
        is_plausible = (B_errors <= B_DOUBT + self._problem.B_tolerance).all()
        return Fit(((self._basis.T @ residuals) ** 2).sum(axis=0), residuals, bool(is_plausible))

    def promises(self, present: Fit, probes: list[Actuator]) -> bool:
        """Say whether any of a few candidates helps at all. Pushes and friction end here."""
        variance = (present.residuals**2).mean(axis=0) + 1e-24
        least = min((fit.misfit / variance).sum() for fit in map(self.fit, probes))
        return bool(least < PROMISING * (present.misfit / variance).sum())

    def best(self, candidates: list[Actuator]) -> Actuator:
        misfits, residuals, plausible = zip(*map(self.fit, candidates), strict=True)
        variance = np.min([(r**2).mean(axis=0) for r in residuals], axis=0) + 1e-24
        totals = np.where(plausible, (np.array(misfits) / variance).sum(axis=1), np.inf)
        return candidates[int(totals.argmin())]

    def drop_pushes(self, residuals: Array) -> None:
        typical = MEDIAN_TO_SIGMA * np.median(np.abs(residuals), axis=0)
        is_push = self.beyond_bounds(residuals) & (np.abs(residuals) > PUSH * typical)
        self.rows = self.rows[~is_push.any(axis=1)]
        self._choose_instruments()

    def beyond_bounds(self, residuals: Array) -> Array:
        """Mark what is too large for the declared noise and tolerances, if the fit is right."""
        problem, rows = self._problem, self.rows
        bound = problem.forcing + 2 * problem.measurement + 1e-9
        if plants := problem.plants:
            samples = np.hstack([self._y, self._acting[problem.actuator]])[rows]
            bound = bound + np.abs(samples @ plants.M.T) @ (np.abs(plants.G) @ plants.T).T
            bound = bound + np.abs(plants.G) @ plants.offset
        return np.abs(residuals) > bound
