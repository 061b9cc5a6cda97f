"""Tells a new setpoint, which ends a trajectory, from one that is only sent again and again."""

import numpy as np

from ..arrays import Array
from .following import Follower

SILENCE = 2.0  # seconds without a setpoint, after which a stream of them has ended


class RepeatedSetpoints:
    def __init__(self, sample_time: float) -> None:
        self._silence = max(SILENCE / sample_time, 2)
        self._setpoint: Array | None = None
        self._step = 0
        self._follower: Follower | None = None  # the trajectory during which it last came

    def is_new(self, setpoint: Array, step: int, follower: Follower | None) -> bool:
        """The same one is new after the trajectory, unless it has kept coming all the while."""
        is_same = self._setpoint is not None and np.array_equal(setpoint, self._setpoint)
        kept_coming = follower is self._follower and step - self._step <= self._silence
        self._setpoint, self._step, self._follower = setpoint, step, follower
        return not (is_same and follower and (follower.running or kept_coming))
