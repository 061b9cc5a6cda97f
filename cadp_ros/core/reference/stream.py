"""Short trajectories that keep replacing each other, as one setpoint that moves.

They tell too little of the future to look ahead, and come too fast for the learner. Time is in
samples, and states are scaled.
"""

from collections import deque

import numpy as np

from ..arrays import Array
from .relativity import LATENCIES, Relativity
from .waypoints import Waypoints

FEWEST = 3  # trajectories in a row that make a stream
SLACK = 1.5  # intervals that a point lasts at least, so that the next may be late
SMOOTHING = 4.0  # samples that it lasts at least, and over which a slope is taken
NEAR = 0.05  # a stated velocity counts if the robot is this near to its line, beyond one step of it
LEASH = 0.5  # of the lead: so far may the robot fall behind a speed, and then make up for it


class Stream:
    """A line through the coming points, which begins anew with each trajectory."""

    def __init__(self, clock: int, reading: Array, setpoint: Array) -> None:
        self._lead, self._slope = np.zeros((len(reading),) * 2), np.zeros(len(reading))
        self._readings = deque([reading] * LATENCIES, maxlen=LATENCIES)  # the newest first
        self._relativity, self._count = Relativity(), 0
        self._times, self._points = np.array([clock + 1.0]), reading[None]
        self._to_rates = np.zeros((len(reading),) * 2)
        self._is_position: Array = np.ones(len(reading), bool)
        self._interval, self.end, self.taken = 0.0, setpoint, clock

    @property
    def has_begun(self) -> bool:
        return self._count >= FEWEST

    def is_over(self, clock: int) -> bool:
        return bool(clock >= self._times[-1])

    def note(self, reading: Array) -> None:
        self._readings.appendleft(reading)

    def take(self, clock: int, points: Waypoints, lead: Array) -> None:
        """`clock` is the latest reading's, and times count from the next. `Guide` has the lead."""
        self._lead, (points, self.end) = lead, points.near(self._readings[0], self.end)
        self._to_rates, self._is_position = points.to_rates, points.is_position
        # One late message must not pass for the usual interval, nor one early one.
        gap, self.taken = clock - self.taken, clock
        self._interval += (gap - self._interval) / min(max(self._count, 1), SMOOTHING)
        is_given = ~np.isnan(points.states[-1]) & self._is_position
        places = np.where(np.isnan(points.states), self.end, points.states)
        self._relativity.note(clock, places[-1] * is_given, np.array(self._readings) * is_given)

        here = self.at(clock + 1) if self.has_begun else self._readings[0]
        shortest = max(SLACK * self._interval, SMOOTHING)
        later = points.times > (shortest if len(places) == 1 else SMOOTHING)
        times = np.append(0, points.times[later] if later.any() else shortest)
        line = np.vstack([here, places[later] if later.any() else places[-1]])
        if len(places) == 1:
            times[-1], line[0], slope = self._line(line, times[-1], points, is_given & points.stays)
            line[1] = line[0] + slope * times[-1]
        self._times, self._points = clock + 1 + times, line
        self.end = places[-1] * points.stays * self._is_position
        self._count += 1

    def _line(
        self, plain: Array, length: float, point: Waypoints, moves: Array
    ) -> tuple[float, Array, Array]:
        """Return the length, start and slope of the line for a single point.

        It may state or imply a speed for the entries in `moves`, which replaces the plain line.
        """
        (here, place), due, y = plain, point.times[0], self._readings[0]
        stated, belief = np.nan_to_num(point.states[0]) @ point.from_rates, self._relativity.belief
        start, slope, timely = here, (place - here) / length, max(due, self._interval, 1)
        # A robot that is ahead of the line, but short of the point, does not go back for it.
        on_line = np.clip(y, *np.sort([place - stated * max(due - 1, 0), place], axis=0))
        is_near = np.abs(on_line - y) <= NEAR + np.abs(stated) * length
        is_stated = stated.any() and is_near[moves].all()
        if is_stated:
            start, slope = np.where(moves, on_line, start), np.where(moves, stated, slope)
        if belief:
            speed = stated if is_stated else self._relativity.step / timely
            anchor = on_line if is_stated else y + speed
            leash = LEASH * np.abs(self._lead @ speed)
            leashed = anchor + np.clip(here - anchor, -leash, leash)
            start = start + belief * moves * (leashed - start)
            slope = slope + belief * moves * (speed - slope)
        # A line of its own runs on past the point, but only for as long as a message may be late.
        has_own_speed = moves.any() and (is_stated or belief == 1)
        if has_own_speed:
            arrival = (place - start)[moves] @ slope[moves] / (slope[moves] @ slope[moves] + 1e-300)
            length = min(max(arrival, self._interval, 1), timely) + SMOOTHING / 2
        return length, start, slope

    def at(self, clock: float) -> Array:
        times, points = self._times, self._points
        k = min(int(times.searchsorted(clock, side="right")), len(times) - 1)
        if clock >= times[k] or not k:
            return points[k] * self._is_position
        share = (clock - times[k - 1]) / (times[k] - times[k - 1])
        return (points[k - 1] + share * (points[k] - points[k - 1])) * self._is_position

    def advance(self, clock: int) -> Array:
        """Return the setpoint. It runs ahead as far as the loop lags: a feedforward of velocity."""
        span = min(SMOOTHING, self._times[-1] - clock)
        place = self.at(clock)
        self._slope += ((self.at(clock + span) - place) / span - self._slope) / SMOOTHING
        return place + self._lead @ self._slope * self._is_position

    @property
    def velocities(self) -> Array:
        """The slope in the entries of the states that are velocities."""
        return self._slope @ self._to_rates
