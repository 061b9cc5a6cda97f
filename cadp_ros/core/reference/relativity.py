"""Tells a stream of "the measured place plus a step" from a stream of places.

The first asks for a speed, and stands still for as long as the robot does. It gives itself away by
bending wherever the readings bend. So does a smooth path that is followed closely. Belief therefore
starts small and doubles: the robot swerves a little, and a path does not swerve along.
"""

from collections import deque

import numpy as np

from ..arrays import Array

LATENCIES = 3  # the latest readings, of which the sender may have used any
# A bend of the points echoes the readings' if it is this near to that, and ignores it if it is
# this small beside it. Any other is the sender's own doing, or a late message.
ECHOES, IGNORES = 0.25, 0.5
# A score counts samples with echoes, less twice those that were ignored.
SUSPECTED, CONVINCED, MOST = 3, 12, 64
PENALTY = 100  # that a mistake costs, and again for each one before it


class Relativity:
    def __init__(self) -> None:
        self._clock: int | None = None
        self._rows: deque[Array] = deque(maxlen=3)  # each point above the readings of its time
        self._slopes: Array | None = None
        self._scores, self._mistakes, self._is_suspected = np.zeros(LATENCIES), 0, False
        self._wins = np.zeros(LATENCIES)  # echoes in which each reading was the nearest

    def note(self, clock: int, point: Array, readings: Array) -> None:
        """`readings` has the newest first."""
        if clock == self._clock:
            return
        rows = np.vstack([point, readings])
        if self._clock is not None:
            gap = clock - self._clock
            slopes = (rows - self._rows[-1]) / gap
            if self._slopes is not None:
                self._judge(gap, *np.vsplit(slopes - self._slopes, [1]))
            self._slopes = slopes
        self._clock = clock
        self._rows.append(rows)

    def _judge(self, gap: int, bend: Array, bends: Array) -> None:
        sizes, left = (np.linalg.norm(rows, axis=1) for rows in (bends, bend - bends))
        votes = (left < ECHOES * sizes) - 2 * (np.linalg.norm(bend) < IGNORES * sizes)
        self._wins[left.argmin()] += votes.max() > 0
        lowest = -self._mistakes * PENALTY - CONVINCED
        self._scores = (self._scores + min(gap, CONVINCED) * votes).clip(lowest, MOST)
        if self._is_suspected and self._scores.max() < SUSPECTED:
            self._mistakes += 1
            self._scores[:] = -self._mistakes * PENALTY
        self._is_suspected = bool(self._scores.max() >= SUSPECTED)

    @property
    def belief(self) -> float:
        """From 0 for places to 1 for steps."""
        return float(2.0 ** min(self._scores.max() - CONVINCED, 0)) * self._is_suspected

    @property
    def step(self) -> Array:
        """What the sender would have added to the reading."""
        reading = 1 + int(self._wins.argmax())
        return np.median([rows[0] - rows[reading] for rows in self._rows], axis=0)
