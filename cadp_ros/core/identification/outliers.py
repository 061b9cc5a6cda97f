"""What becomes of the samples that the fit did not expect."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .regression import Columns, Moments
from .screening import Screen

MORE_THAN_A_PUSH = 2  # suspicion, in rejected samples, that one push does not explain
PERSISTENT = 8.0  # suspicion, in rejected samples, that raises the alarm
MOST_REJECTED, RATE_MEMORY = 0.08, 100  # so does this share of about so many inexact samples
DISPROOF = 2  # unexplained samples, which one push does not account for
SUDDEN = 4.0  # times the usual change of the input: a step, which shows any error of timing
AVERAGED_CHANGES = 16  # samples in the running mean that gives the usual change
FORGIVEN = 0.5  # of a rejected sample's suspicion, by each one that passes
FEWEST_DOUBTFUL, MOST_DOUBTFUL = 8, 64  # that are judged, and that are kept
DOUBTFUL_PER_OTHER = 4  # among the rejected, before they are judged


def sudden_inputs(inputs: Array) -> Array:
    """Mark the samples of a run at and just after which the input steps."""
    sizes = np.abs(np.diff(inputs, axis=0, prepend=0 * inputs[:1])).max(axis=1)
    return np.convolve(sizes > SUDDEN * np.median(sizes), [1, 1])[:-1] > 0


class Outliers:
    """A sample that fails the screen is mistimed, or else rejected. Many rejected raise the alarm.

    Rejected ones that another plant would explain are *doubtful*. They never join the data, but
    they count in the tests for a change.
    """

    def __init__(self, problem: Problem) -> None:
        self.count = 0  # of the rejected
        self.timing_in_doubt = bool(problem.actuator.lag)
        self._problem, self._columns = problem, Columns(problem)
        self._last_row = np.zeros(self._columns.width)
        self._last_change, self._usual_change = np.zeros(problem.m), 0.0
        self.calm_down()
        self.forget_doubts()

    def calm_down(self) -> None:
        self.suspicion = self._rate = 0.0
        self._unexplained = 0  # of the samples behind the suspicion: no plant that fit made them
        self._residuals: deque[Array] = deque(maxlen=int(PERSISTENT))

    def forget_doubts(self) -> None:
        self._doubtful: deque[Array] = deque(maxlen=MOST_DOUBTFUL)
        self._others = 0  # rejected samples that no other plant would explain

    @property
    def alarmed(self) -> bool:
        return self.suspicion >= PERSISTENT or self._rate > MOST_REJECTED

    @property
    def disproving(self) -> bool:
        return self._unexplained >= DISPROOF

    @property
    def usual_residual(self) -> Array:
        """That of the latest rejected samples."""
        return np.median(self._residuals or [np.zeros(self._problem.n)], axis=0)

    @property
    def mostly_doubtful(self) -> Array | None:
        """The doubtful samples, if there are enough and nearly all the rejected are among them."""
        enough = len(self._doubtful) >= max(FEWEST_DOUBTFUL, DOUBTFUL_PER_OTHER * self._others)
        return np.array(self._doubtful) if enough else None

    def with_doubtful(self, moments: Moments) -> Moments:
        return moments.including(np.array(self._doubtful)) if self._doubtful else moments

    def is_mistimed(self, row: Array, failed: Screen | None) -> bool:
        """Take each inexact sample, with the screen if it has failed one.

        Say whether it did only because a change of the command came early or late.
        """
        before, self._last_row = self._last_row, row.copy()
        change, usual = abs(row - before)[self._columns.input], self._usual_change
        size = max(change.tolist())
        self._usual_change += (min(size, SUDDEN * usual or size) - usual) / AVERAGED_CHANGES
        # A late command's effect spills into the next sample too.
        change, self._last_change = np.maximum(change, self._last_change), change
        if failed is None:
            return False
        is_sudden = size > SUDDEN * usual or self.timing_in_doubt
        is_mistimed = is_sudden and failed.passes_if_late(row, change)
        # Around a known lag, errors of timing cancel; before that, they would look like a change.
        if not is_mistimed or self._problem.actuator.lag:
            if failed.passes_if_changed(row):
                self._doubtful.append(self._columns.extend(row[None], np.ones(1), before)[0])
            else:
                self._others += 1
        return is_mistimed

    def passed(self) -> None:
        self._rate -= self._rate / RATE_MEMORY
        if self.suspicion:
            self.suspicion = max(self.suspicion - FORGIVEN, 0.0)
            self._unexplained *= bool(self.suspicion)

    def rejected(self, residual: Array, *, explained: bool, exact: bool) -> None:
        """Exact data go on teaching between their outliers, so those may be frequent."""
        self.count += 1
        self.suspicion = min(self.suspicion + 1, 2 * PERSISTENT)
        self._rate += (1 - self._rate) / RATE_MEMORY * (not exact)
        self._unexplained += not explained
        self._residuals.append(np.abs(residual))
