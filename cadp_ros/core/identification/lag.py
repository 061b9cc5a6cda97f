"""Recognising a lag or a delay that nobody declared, in the latest samples.

Each candidate actuator turns the commands into the inputs that would have acted. With the right
one, nothing of the fit's residual can be predicted from earlier commands. Instruments keep the
sensor's noise, which the commands feed back, from looking like a lag.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.actuator import Actuator
from ..plant.problem import Problem
from .regression import are_linked, span

WINDOW, FEWEST = 384, 24  # samples
SHORTEST_WAIT = 8  # samples between two searches
FINEST = 1 / 4  # samples by which a candidate's lag moves; its first stride is about a tick
SHORTEST_LAG = 1 / 2  # that must help, since a step of the load may pass for a shorter one
PROMISING = 0.9  # a move must cut the misfit to this, for each tick that it moves
MOST_DELAY = 4  # samples beyond the declared one; each slows the step, so more pass for a lag
TAPS = 7  # earlier commands among the instruments
BETTER, CONCLUSIVE = 3.0, 100.0  # the factor and the amount by which the misfit must fall
WITNESSES = 2  # samples beyond the bounds that a candidate must explain
B_DOUBT = 0.45  # a candidate that needs B to be off by more than this and its tolerance is wrong


class Past(NamedTuple):
    measured: Array
    command: Array
    acted: Array  # by the actuator of the time
    after: Array
    is_unexplained: bool  # by the design or the first certificate


class Fit(NamedTuple):
    misfit: Array  # for each state, the squared residual that the instruments predict
    residuals: Array
    plausible: bool


class LagDetector:
    """Keeps the latest states and commands, in scaled units."""

    def __init__(self, declared: Actuator) -> None:
        self.history: deque[Past] = deque(maxlen=WINDOW)
        self.suspected: Actuator | None = None  # it fits better, but the declared bounds hide it
        self._declared = declared
        self._fresh, self._is_amiss = 0, False  # since the last search

    def __getstate__(self) -> dict[str, Any]:
        """The learner is saved with each law, and a few large arrays are far quicker to save."""
        return vars(self) | {"history": [np.array(c) for c in zip(*self.history, strict=True)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        steps = map(Past._make, zip(*state["history"], strict=True))
        vars(self).update(state, history=deque(steps, maxlen=WINDOW))

    def record(self, step: Past, *, is_amiss: bool = False) -> None:
        self.history.append(step)
        self._fresh += 1
        self._is_amiss |= is_amiss

    @property
    def due(self) -> bool:
        """Look often at first and once something is amiss, and seldom otherwise."""
        wait = SHORTEST_WAIT if self._is_amiss else max(len(self.history) // 3, SHORTEST_WAIT)
        return self._fresh >= wait and len(self.history) >= FEWEST

    def search(self, problem: Problem, disproves: Callable[[Past], bool]) -> Actuator | None:
        """Return one that explains the samples far better than `problem.actuator` does.

        Leaving the declared one gives up the guarantee, and a load within its bound can look like
        a lag. So that takes samples that `disproves` holds against an assumption, and that the lag
        explains.
        """
        self._fresh, self._is_amiss = 0, False
        window, present = _Window(problem, self.history), problem.actuator
        if not window.usable or window.beyond_bounds(present).any(axis=1).sum() < WITNESSES:
            return None
        if (best := window.best(self._declared)) == present:
            return None

        old, new = window.fit(present), window.fit(best)
        variance = (new.residuals**2).mean(axis=0) + 1e-24
        before, after = (float((fit.misfit / variance).sum()) for fit in (old, new))
        is_halved = np.abs(new.residuals) < np.abs(old.residuals) / 2
        explained = window.rows[(window.beyond_bounds(present) & is_halved).any(axis=1)]
        if not new.plausible or before - after <= CONCLUSIVE or len(explained) < WITNESSES:
            return None
        if before > BETTER * after and (
            present != self._declared
            or sum(disproves(self.history[k]) for k in explained) >= WITNESSES
        ):
            return best
        # With many states most of the misfit is chance. A fall in the rest earns a suspicion.
        if present == self._declared and before - window.chance > BETTER * (after - window.chance):
            self.suspected = self.suspected or best
        return None


class _Window:
    """The samples whose predecessors are all known, and the instruments for them."""

    def __init__(self, problem: Problem, steps: deque[Past]) -> None:
        self._problem, self._fits = problem, dict[Actuator, Fit]()
        y, self._u, self._acted, self._after, _ = map(np.array, zip(*steps, strict=True))
        gaps = np.append(True, ~are_linked(self._after[:-1], y[1:], problem.pose))
        unbroken = np.convolve(gaps, np.ones(TAPS - 1))[: len(y)] == 0
        self.rows = rows = np.flatnonzero(unbroken)
        self.usable = len(rows) >= 1.5 * (1 + problem.n + TAPS * problem.m)
        if not self.usable:
            return
        self._states = states = np.column_stack([np.ones(len(y)), y])
        # What the state does not predict of a command: exploration, and setpoints.
        fresh = self._u - states @ np.linalg.lstsq(states, self._u, rcond=None)[0]
        self._basis = span(np.hstack([states[rows - 2], *(fresh[rows - k] for k in range(TAPS))]))
        # The misfit of white residuals, in their variance: one for each state and spare instrument.
        self.chance = problem.n * (self._basis.shape[1] - (1 + problem.n + problem.m))

    def fit(self, actuator: Actuator) -> Fit:
        if actuator in self._fits:
            return self._fits[actuator]
        acting = actuator.acting(actuator.states(self._u), self._u)
        X, after = np.hstack([self._states, acting])[self.rows], self._after[self.rows]
        theta = np.linalg.lstsq(self._basis.T @ X, self._basis.T @ after, rcond=1e-12)[0]
        residuals, B = after - X @ theta, self._problem.B
        factors = (theta[-B.shape[1] :].T * B).sum(axis=0) / ((B**2).sum(axis=0) + 1e-300)
        B_errors = np.abs(factors - 1)[B.any(axis=0)]
        is_plausible = bool((B_errors <= B_DOUBT + self._problem.B_tolerance).all())
        misfit = ((self._basis.T @ residuals) ** 2).sum(axis=0)
        return self._fits.setdefault(actuator, Fit(misfit, residuals, is_plausible))

    def best(self, declared: Actuator) -> Actuator:
        """Return the present actuator if no other lag helps. Pushes and friction end there."""
        present = self._problem.actuator
        if self._descend(present) == present == declared:
            return present
        delays = range(declared.delay, declared.delay + MOST_DELAY + 1)
        candidates = [self._descend(replace(declared, delay=delay)) for delay in delays]
        # Commands that happen to be late may pass for a delay, so each sample of it must pay.
        return min(candidates, key=lambda c: self._misfit(c) * BETTER**c.delay)

    def _descend(self, actuator: Actuator) -> Actuator:
        """Move the lag for as long as that pays, in ever finer strides."""
        tempo = self._problem.tempo
        for stride in (FINEST * 2**k for k in range(int(np.log2(tempo / FINEST)), -1, -1)):
            if stride < SHORTEST_LAG and not actuator.lag:
                break
            while True:
                lags = max(actuator.lag - stride, 0), actuator.lag + stride
                # A declared direct share was for another lag.
                moved = min(
                    (replace(actuator, lag=lag, direct=None) for lag in lags), key=self._misfit
                )
                if not self._misfit(moved) < PROMISING ** (stride / tempo) * self._misfit(actuator):
                    break
                actuator = moved
        return actuator

    def _misfit(self, actuator: Actuator) -> float:
        variance = (self.fit(self._problem.actuator).residuals ** 2).mean(axis=0) + 1e-24
        return float((self.fit(actuator).misfit / variance).sum())

    def beyond_bounds(self, actuator: Actuator) -> Array:
        """Mark what is too large for the declared noise and tolerances, if the fit is right."""
        problem = self._problem
        bound = problem.forcing + 2 * problem.measurement + 1e-9
        if plants := problem.plants:
            samples = np.hstack([self._states[:, 1:], self._acted])[self.rows]
            bound = bound + np.abs(samples @ plants.M.T) @ (np.abs(plants.G) @ plants.T).T
            bound = bound + np.abs(plants.G) @ plants.offset
        return np.abs(self.fit(actuator).residuals) > bound
