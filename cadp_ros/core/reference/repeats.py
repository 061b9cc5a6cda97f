"""Tells a new setpoint, which ends a trajectory, from one that is only sent again and again."""

import numpy as np

from ..arrays import Array

SILENCE = 2.0  # seconds without a setpoint, after which a stream of them has ended


class RepeatedSetpoints:
    def __init__(self, sample_time: float) -> None:
        self._silence = max(SILENCE / sample_time, 2)
        self._setpoint: Array | None = None
        self._step = 0
        self._trajectory = 0  # the number of the one during which it last came

    def is_new(self, setpoint: Array, step: int, trajectory: int, is_running: bool) -> bool:
        """The same one is new after the trajectory, unless it has kept coming all the while."""
        is_same = self._setpoint is not None and np.array_equal(setpoint, self._setpoint)
        kept_coming = trajectory == self._trajectory and step - self._step <= self._silence
        self._setpoint, self._step, self._trajectory = setpoint, step, trajectory
        return not (is_same and trajectory and (is_running or kept_coming))
