"""The cubic spline through a trajectory's points, from where the robot is. Time is in samples."""

from math import inf

import numpy as np

from ..arrays import Array
from .waypoints import SHORTEST, Waypoints

DENSE = 4.0  # samples; between closer points the positions alone say how fast the path is
NEAR = 0.05  # of a limit; from farther away, the robot heads for where the path will be
MONOTONE = 3.0  # a cubic whose slopes are within so many secants does not overshoot


class Path:
    """Only making one takes time in proportion to its points.

    A velocity is always the slope of its position, so that it follows a slower clock.
    """

    def __init__(self, points: Waypoints, setpoint: Array) -> None:
        """What the points leave open stays at the setpoint. With no points, the path stops."""
        self._to_rates, self._from_rates, self.stays = (
            points.to_rates,
            points.from_rates,
            points.stays,
        )
        self.is_position = points.is_position
        self.is_stop = not len(points.times)
        self._cut, self._braking = inf, 0.0

        times, states = (np.zeros(1), setpoint[None]) if self.is_stop else points[:2]
        is_open = np.isnan(states)
        states = np.where(is_open, setpoint, states)
        slopes = _slopes(times, states)
        gaps = np.diff(times, prepend=-inf, append=inf)
        is_given = ~is_open @ (self._from_rates != 0) & ~is_open
        self._first_is_given = is_given[0]
        is_given = is_given & (np.minimum(gaps[:-1], gaps[1:]) >= DENSE)[:, None]
        slopes = np.where(is_given, states @ self._from_rates, slopes)
        # One more knot comes first, which `begin` moves to the robot.
        self._times = np.concatenate([[times[0] - 1], times])
        self._values = np.vstack([states[0], states]) * self.is_position
        self._slopes = np.vstack([0 * slopes[0], slopes]) * self.is_position

    def begin(self, state: Array, join: float, moving: Array | float = 0.0) -> None:
        """Set out from a state. A path that is already due is joined within `join` samples.

        `moving` has the slope of each entry whose velocity is no state.
        """
        times, values, slopes = self._times, self._values, self._slopes
        here, slope = state * self.is_position, state @ self._from_rates
        slope = slope + moving * (self.is_position & ~self._to_rates.any(axis=1))
        if self.is_stop:
            times[1], values[1] = join, (here + slope * join / 2) * self.stays
        if times[1] >= join:
            times[0], values[0] = 0, here
            steepest = MONOTONE * np.abs(values[1] - values[0]) / (times[1] - times[0])
            slopes[0] = np.clip(slope, -steepest, steepest)
            if len(times) > 2 and times[2] - times[1] >= DENSE:
                through = _slopes(times[:3], values[:3])[1]
                slopes[1] = np.where(self._first_is_given, slopes[1], through)
        else:
            times[0] = min(0, times[1]) - SHORTEST
            values[0], slopes[0] = values[1] - slopes[1] * (times[1] - times[0]), slopes[1]
        on_spline, spline_slope = self._spline(np.array(0.0))
        # A small offset fades. A large one, added to a fast path, could lead anywhere.
        self._join, self._is_near = join, bool(np.abs(here - on_spline).max() <= NEAR)
        if self._is_near:
            self._joining = here - on_spline, slope - spline_slope, 0 * here, 0 * here
        else:
            self._joining = here, slope, *self._spline(np.array(join))

    @property
    def is_cut(self) -> bool:
        return self._cut < inf

    @property
    def end(self) -> float:
        if self.is_cut:
            return self._cut + self._braking
        return max(float(self._times[-1]), self._join)

    def cut(self, time: float, braking: float) -> None:
        """End at the point of that time. Slow down evenly, from `braking` samples before it."""
        self._cut, self._braking = time, max(braking, SHORTEST)

    def at(self, time: Array, rate: Array | float = 0.0) -> Array:
        """Return the state for each time, on a clock that runs at `rate`."""
        if self.is_cut:
            left = np.clip((self.end - time) / (2 * self._braking), 0, 1)
            time, rate = np.minimum(time, self._cut - self._braking * left**2), rate * left
        rate, time = rate * (time >= 0), np.maximum(time, 0)
        values, slopes = self._spline(time)
        if time.min() < self._join:
            share = np.minimum(time / self._join, 1)[..., None]
            value, slope = _hermite(share, self._join, *self._joining)
            if self._is_near:
                values, slopes = values + value, slopes + slope
            else:
                values, slopes = np.where(share < 1, (value, slope), (values, slopes))
        return values + (slopes * np.asarray(rate)[..., None]) @ self._to_rates

    def _spline(self, time: Array) -> tuple[Array, Array]:
        times, values, slopes = self._times, self._values, self._slopes
        k = np.clip(np.searchsorted(times, time, side="right"), 1, len(times) - 1) - 1
        length = np.maximum(times[k + 1] - times[k], SHORTEST)[..., None]
        share = np.clip((time - times[k])[..., None] / length, 0, 1)
        value, slope = _hermite(share, length, values[k], slopes[k], values[k + 1], slopes[k + 1])
        return value, slope * (time < times[-1])[..., None]


def _hermite(
    share: Array, length: Array | float, x0: Array, v0: Array, x1: Array, v1: Array
) -> tuple[Array, Array]:
    """Return the value and the slope of the cubic with those ends, at a share of its length."""
    secant = (x1 - x0) / length
    square, cube = 3 * secant - 2 * v0 - v1, v0 + v1 - 2 * secant
    value = x0 + length * share * (v0 + share * (square + share * cube))
    return value, v0 + share * (2 * square + 3 * share * cube)


def _slopes(times: Array, values: Array) -> Array:
    """Return the slope of the parabola through each three points, limited against overshoot.

    Sparse points begin, turn and end at rest.
    """
    if len(times) < 2:
        return 0 * values
    gaps = np.maximum(np.diff(times), SHORTEST)[:, None]
    secants = np.diff(values, axis=0) / gaps
    ends = secants[[0, -1]] * (gaps[[0, -1]] < DENSE)
    before, after = secants[:-1], secants[1:]
    inner = (before * gaps[1:] + after * gaps[:-1]) / (gaps[:-1] + gaps[1:])
    steepest = MONOTONE * np.minimum(np.abs(before), np.abs(after))
    steepest *= (before * after > 0) | (np.maximum(gaps[:-1], gaps[1:]) < DENSE)
    return np.vstack([ends[0], np.clip(inner, -steepest, steepest), ends[1]])
