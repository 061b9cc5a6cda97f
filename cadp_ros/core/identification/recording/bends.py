"""What a plant may have besides its linear part: friction, a dead band, drag or a curve.

A linear fit calls these a load, and bends towards them. The fit with them shows by how much.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtri

from ...arrays import Array
from .estimation import FEWEST_ITERATIONS, ITERATIONS, NO_LAG, Fit, Regression, converged
from .probes import Addition, Probing
from .record import Record, Structure, earlier

BENT = 0.02  # the chance that a bend is found in a linear plant
MOST_BENDS = 5  # of one fit; a large one has time for fewer, down to none
FREE_TO_BEND = 12  # degrees of freedom
BANDS = 0.04, 0.08, 0.16  # of a command's half range; a dead band between two is a sum of them

Bend = Callable[[Array], Array]  # from a fit's lag to further regressors
Shapes = Callable[[Array, bool, bool], list[Array]]  # as `broad_shapes`


@dataclass(frozen=True)
class BentRegression(Regression):
    """The regressors of its bends stand just before a(k)."""

    bends: tuple[Bend, ...]
    added: int  # regressors

    @cached_property
    def used(self) -> Array:
        return np.append(self.record.used(self.structure), np.ones(self.added, bool))

    def arrays(self, lag: Array) -> tuple[Array, Array]:
        Z, T = super().arrays(lag)
        before, after = np.hsplit(Z, [-1 - self.record.u.shape[1]])
        added = [bend(lag) * self.valid[:, None] for bend in self.bends]
        return np.hstack([before, *added, after]), T


def broad_shapes(x: Array, has_zero: bool, _: bool) -> list[Array]:
    """Return a signal's squares, as drag has them, and its sign, as friction and dead bands do."""
    return [np.hstack([x * x, x * np.abs(x)])] + [np.sign(x)] * has_zero


def single_shapes(x: Array, has_zero: bool, is_command: bool) -> list[Array]:
    """Return each of those alone, the cube of a smooth curve, and what a dead band takes."""
    bands = [np.clip(x, -band, band) for band in BANDS] * (has_zero and is_command)
    return [x * x, x * np.abs(x), x**3] + [np.sign(x)] * has_zero + bands


def bends(fit: Fit, zero: tuple[Array, Array], shapes: Shapes) -> Iterator[Bend]:
    """`zero` is where the readings and the commands are zero in the user's units."""
    record, structure, valid = fit.regression.record, fit.regression.structure, fit.regression.valid
    readings = record.ends[0]
    for k in np.flatnonzero(fit.regression.used[: len(fit.theta)]).tolist():
        for y in shapes(*_from_zero(readings[:, [k]], zero[0][k], valid), False):
            yield partial(_of_reading, y, structure)
        if structure.depths[k]:  # its speed is not measured
            yield partial(_of_reading, np.sign(readings - earlier(readings, 1))[:, [k]], structure)
    for k in range(record.u.shape[1]):
        for u in shapes(*_from_zero(record.u[:, [k]], zero[1][k], valid), True):
            yield partial(_of_command, Record(record.y, u), structure)


def clearest(additions: list[Addition]) -> int | None:
    """Return the index of the bend that shows best, if any does."""
    excess = [each.gain - chdtri(each.size, BENT / len(additions)) for each in additions]
    return int(np.argmax(excess)) if max(excess, default=0) > 0 else None


def with_bends(fit: Fit, zero: tuple[Array, Array]) -> tuple[Fit, list[Bend]]:
    """Add the bends that show, the clearest first. Return that fit, and the other bends."""
    others, rows = list(bends(fit, zero, single_shapes)), fit.regression.valid.sum()
    share = (fit.regression.iterations - FEWEST_ITERATIONS) / (ITERATIONS - FEWEST_ITERATIONS)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(round(share * MOST_BENDS)):
            if fit.exact or (freedom := fit.regression.freedom) < FREE_TO_BEND:
                break
            probing = Probing(fit.with_noise(fit.sigma * np.sqrt(rows / freedom)))
            if (k := clearest([probing.added(b(fit.lag)) for b in others])) is None:
                break
            fit = converged(_with(fit, others.pop(k)))
    return fit, others


def linear_part(theta: Array, fit: Fit) -> Array:
    """Take the columns of its bends out of a fit's theta, or out of each of its errors."""
    added = fit.regression.added if isinstance(fit.regression, BentRegression) else 0
    return np.delete(theta, np.arange(-added, 0) - fit.B.shape[1] - 1, axis=-1)


def _with(fit: Fit, bend: Bend) -> Fit:
    old, size = fit.regression, bend(fit.lag).shape[1]
    had, added = (old.bends, old.added) if isinstance(old, BentRegression) else ((), 0)
    regression = BentRegression(old.record, old.structure, old.valid, (*had, bend), added + size)
    theta = np.insert(fit.theta, [-1 - fit.B.shape[1]] * size, 0, axis=1)
    return Fit(regression, theta, fit.lag, fit.sigma)


def _from_zero(signal: Array, zero: float, valid: Array) -> tuple[Array, bool]:
    has_zero = bool(signal[valid].min() < zero < signal[valid].max())
    return signal - zero * has_zero, has_zero


def _of_reading(bent: Array, structure: Structure, _: Array) -> Array:
    """A force on an unmeasured state reaches the readings at each age of the history."""
    return np.hstack([earlier(bent, age) for age in range(structure.past_states + 1)])


def _of_command(bent: Record, structure: Structure, lag: Array) -> Array:
    lag = np.append(lag[:2], np.zeros(bent.u.shape[1])) if structure.lagged else NO_LAG
    ages = range(structure.delay, structure.delay + structure.past_inputs + 1)
    return np.hstack([bent.acting(age, lag) for age in ages])
