"""A recording as arrays, and the regressors that each structure of model takes from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ...arrays import Array
from .turning import Turning

STEADY_START = 3  # equal first commands, which show that the same one acted before the record
QUANTISED = 0.1  # the share of repeated readings that marks a sensor as coarse


@dataclass(frozen=True)
class Structure:
    """``y(k+1) = theta [y(k), y(k-1), ..., a(k-1), a(k-2), ..., a(k), 1]``.

    Here a is the command after the delay and the lag.
    """

    depths: tuple[int, ...]  # for each state, how many of its earlier readings count
    past_inputs: int = 0
    delay: int = 0
    lagged: bool = False

    @property
    def past_states(self) -> int:
        return max(self.depths)

    @property
    def has_history(self) -> bool:
        return bool(self.past_states or self.past_inputs)

    def used(self, inputs: int) -> Array:
        """Mark the columns of theta that may differ from zero."""
        readings = np.arange(self.past_states + 1)[:, None] <= np.array(self.depths)
        return np.append(readings, np.ones(inputs * (self.past_inputs + 1) + 1, bool))


@dataclass(frozen=True)
class Record:
    """Row k has a reading and the command that followed it. NaN is unknown, and marks a gap.

    With `turning`, the readings are in the world's axes, and the regression is in the vehicle's.
    The wind's regressors then come just before a(k).
    """

    y: Array
    u: Array
    turning: Turning | None = None

    @property
    def winds(self) -> int:
        """The number of the wind's regressors."""
        return len(self.turning.sides) if self.turning else 0

    @property
    def symmetries(self) -> list[int]:
        """The states that the dynamics do not depend on. Their columns are the identity's."""
        return self.turning.pose.entries if self.turning else []

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Each row's reading and its successor, as the model sees them."""
        y = np.nan_to_num(self.y)
        start, end = y, np.roll(y, -1, axis=0)
        if self.turning:
            return self.turning.seen(start, start), self.turning.seen(end, start)
        return start, end

    @property
    def for_feedback(self) -> "Record":
        """The record in which a gain is a linear map from y to u."""
        return Record(self.turning.for_feedback(self.y), self.u) if self.turning else self

    def used(self, structure: Structure) -> Array:
        """Mark the columns of the regression that are fitted."""
        used = np.append(structure.used(self.u.shape[1]), np.ones(self.winds, bool))
        ages = np.arange(structure.past_states + 1)[:, None]
        used[ages * self.y.shape[1] + np.array(self.symmetries, int)] = False
        return used

    @cached_property
    def moving(self) -> Array:
        """Mark the rows after which the reading differs."""
        return (np.diff(self.y, axis=0, append=self.y[-1:]) != 0).any(axis=1)

    @cached_property
    def resolution(self) -> Array:
        """The step of each coarse sensor, and zero for the others."""
        steps = np.abs(np.diff(self.y, axis=0))
        is_coarse = (steps == 0).sum(axis=0) > QUANTISED * np.isfinite(steps).sum(axis=0)
        smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
        return np.where(is_coarse & np.isfinite(smallest), smallest, 0.0)

    @cached_property
    def _held(self) -> Array:
        """The commands, with the last known one in place of an unknown one."""
        known = _known(self.u)
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
        return np.nan_to_num(self.u[latest])

    def available(self, structure: Structure, *, guessing: bool = False) -> Array:
        """Mark the rows whose successor and regressors are all known.

        With `guessing`, a command that stands at the start is taken to have stood before it.
        """
        readings, commands = _known(self.y), _known(self.u)
        was_steady = guessing and bool((self.u[:STEADY_START] == self.u[0]).all())
        reach = structure.delay + structure.past_inputs
        return (
            np.append(readings[1:], False)
            & _unbroken(readings, structure.past_states, before=False)
            & _unbroken(commands, reach, before=was_steady)
        )

    def acting(self, delay: int, lag: Array) -> Array:
        """Return a. `lag` is empty, or has the weights of `lag_weights` and the lag's start."""
        delayed = earlier(self._held, delay)
        if not len(lag):
            return delayed
        kept, mean, start = lag[0], lag[1], lag[2:]
        output = low_pass(np.vstack([start, (1 - kept) * delayed[:-1]]), kept)
        return mean * output + (1 - mean) * delayed

    def regression(self, structure: Structure, lag: Array) -> tuple[Array, Array]:
        """Return each row's regressors and successor. Only the `available` ones mean anything."""
        (y, successors), a = self.ends, self.acting(structure.delay, lag)
        readings = [earlier(y, k) for k in range(structure.past_states + 1)]
        inputs = [earlier(a, k + 1) for k in range(structure.past_inputs)]
        wind = [self.turning.wind(np.nan_to_num(self.y))] if self.turning else []
        return np.hstack([*readings, *inputs, *wind, a, np.ones((len(y), 1))]), successors


def companion(theta: Array, structure: Structure) -> Array:
    """Return the dynamics of the stacked readings, without any input."""
    size = len(theta) * (structure.past_states + 1)
    return np.vstack([theta[:, :size], np.eye(size - len(theta), size)])


def multiplied_out(A: Array, B: Array, offset: Array, lag: Array) -> tuple[Array, Array, Array]:
    """Return the stacks on two readings and on two commands, and the offset, that a lag makes."""
    kept, mean = lag[:2]
    return (
        np.array([A + kept * np.eye(len(A)), -kept * A]),
        np.array([(1 - mean) * B, (mean - kept) * B]),
        (1 - kept) * offset,
    )


def earlier(rows: Array, steps: int) -> Array:
    """Return for each row the one so many steps before it, or else the first."""
    return rows[np.maximum(np.arange(len(rows)) - steps, 0)]


def ages_in_runs(marked: Array) -> Array:
    """Return for each marked row how many marked rows stand right before it."""
    rows = np.arange(len(marked))
    return np.asarray(rows - np.maximum.accumulate(np.where(marked, -1, rows)) - 1)[marked]


def low_pass(rows: Array, pole: float) -> Array:
    """Return x with ``x(k) = pole x(k-1) + rows(k)``."""
    band = np.tile([[1.0], [-pole]], len(rows))
    return np.asarray(dtbtrs(band, rows, uplo="L")[0])


def _known(rows: Array) -> Array:
    return np.asarray(np.isfinite(rows).all(axis=1))


def _unbroken(known: Array, reach: int, *, before: bool) -> Array:
    """Mark the rows that are known, as are the `reach` before them."""
    missing = np.append(np.full(reach, not before), ~known)
    return np.asarray(np.convolve(missing, np.ones(reach + 1), "valid") == 0)
