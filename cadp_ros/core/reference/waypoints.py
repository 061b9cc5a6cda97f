"""A trajectory as the user gives it: checked, and brought into samples and scaled units."""

from math import tau
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..law.plant import FARTHEST
from ..plant.frame import Frame
from ..plant.pose import short_way

LATEST = 1e9  # seconds; a later time is a date, given by mistake
# Radians. Angles this close on either side of the half turn mean a path across it, which is cut
# short there. Between others the path leads through the operating point, as for setpoints.
ACROSS = 0.5
SHORTEST = 1e-6  # samples between two points, so that no slope overflows


class Waypoints(NamedTuple):
    times: Array  # (points,) in samples from its first
    states: Array  # (points, n), with NaN for what is left open
    to_rates: Array  # (n, n): ``slopes @ to_rates`` gives the velocities, and zero for the rest
    stretched: bool  # some points are later than was asked
    stays: Array  # (n,) marks what keeps its value when the robot stops, as a speed does not
    heading: int | None = None  # a vehicle's, which goes on the short way from point to point

    def near(self, x: Array, setpoint: Array) -> tuple["Waypoints", Array]:
        """Return both without the whole turns between a vehicle at x and their first heading."""
        if (k := self.heading) is None:
            return self, setpoint
        states, setpoint = self.states.copy(), setpoint.copy()
        given = states[~np.isnan(states[:, k]), k]
        setpoint[k] = x[k] + short_way(setpoint[k] - x[k])
        if len(given):
            states[:, k] += x[k] + short_way(given[0] - x[k]) - given[0]
        return self._replace(states=states), setpoint

    @property
    def is_position(self) -> Array:
        """Marks the states that are no other state's velocity."""
        return np.asarray(~self.to_rates.any(axis=0))

    @property
    def from_rates(self) -> Array:
        """``states @ from_rates`` gives the slopes that the velocities state."""
        return 1 / np.where(self.to_rates, self.to_rates, np.inf).T


def checked(times: Any, states: Any, n: int) -> tuple[Array, Array]:
    """Return both as arrays, or name the fault."""
    times, states = _numbers(times, "times"), _numbers(states, "states")
    if times.ndim != 1:
        raise InputError(f"the trajectory's times must be a 1-D array, not of {times.shape}")
    if not len(times) and not states.size:
        return times, np.zeros((0, n))
    if states.shape != (len(times), n):
        raise InputError(
            f"the trajectory's states must have a row of {n} numbers for each of its {len(times)} "
            f"times, not the shape {states.shape}"
        )
    for point in np.flatnonzero(~np.isfinite(states).all(axis=1))[:1]:
        raise InputError(f"the trajectory's point {point} must be finite, not {states[point]}")
    for point in np.flatnonzero(~(np.abs(times) < LATEST))[:1]:
        raise InputError(
            f"the trajectory's point {point} has the time {times[point]:g}; give a finite number "
            f"of seconds from now, below {LATEST:g}"
        )
    for point in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise InputError(
            f"the trajectory's times must rise, but point {point} is at {times[point]:g} s, after "
            f"one at {times[point - 1]:g} s"
        )
    return times, states


def _numbers(value: Any, what: str) -> Array:
    try:
        return np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"the trajectory's {what} must be an array of real numbers, with rows of one length"
        ) from None


def scaled(times: Array, states: Array, frame: Frame, unit: Array) -> Waypoints:
    """Times are in seconds from the trajectory's first sample."""
    if len(times) and times[-1] < 0:
        raise InputError(f"the trajectory ended {-times[-1]:g} s ago; give it later times")
    to_rates = np.zeros((len(unit), len(unit)))
    for velocity, position in frame.velocities.items():
        to_rates[position, velocity] = unit[position] / (frame.sample_time * unit[velocity])
    is_limited = np.isfinite(frame.state_min) | np.isfinite(frame.state_max)
    is_limited[frame.angles] = True  # by the half turn
    deviations = frame.deviation(np.clip(states, -1e100, 1e100))
    deviations[:, frame.angles] = np.unwrap(deviations[:, frame.angles], tau - ACROSS, axis=0)
    heading = frame.pose.heading if frame.pose else None
    if heading is not None:
        is_given = ~np.isnan(states[:, heading])
        headings = frame.deviation(states)[is_given, heading]
        deviations[is_given, heading] = np.unwrap(headings)
    states = np.clip(deviations / unit, -FARTHEST, FARTHEST)

    # A jump would slip between two samples, where no look ahead could see how fast it is.
    times = times / frame.sample_time
    moves = np.abs(np.nan_to_num(np.diff(states, axis=0)))[:, is_limited & ~to_rates.any(axis=0)]
    delays = np.maximum(moves.max(axis=1, initial=SHORTEST) - np.diff(times), 0) * (times[1:] > 0)
    times[1:] += np.cumsum(delays)
    return Waypoints(times, states, to_rates, bool(delays.sum() > 1), frame.stays, heading)
