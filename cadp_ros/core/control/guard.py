"""Guarding another controller: its latest proposal is held for a while, then the robot stops."""

from collections.abc import Sequence
from enum import Enum
from math import inf, isfinite
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array
from .regulator import Regulator


class Proposals(Enum):
    NONE_YET = "none yet"
    FOLLOWED = "followed"
    STOPPED = "stopped"


class Guard:
    """Whichever came last decides: a proposal while it is fresh, or a reference or trajectory.

    With neither, the robot comes to rest nearby. Time is counted in samples.
    """

    def __init__(self, regulator: Regulator, timeout: float) -> None:
        """A proposal lasts for `timeout` samples."""
        self._regulator, self._timeout = regulator, timeout
        self.state = Proposals.NONE_YET
        self.passed = self.interventions = 0  # samples whose proposal went out, and was replaced
        self._proposal = np.zeros(regulator.problem.m)
        self._ages = [inf] * regulator.problem.m  # each entry may come on a topic of its own
        self._has_reference = False

    @property
    def chooses_goal(self) -> bool:
        """Whether the regulator's setpoint is the guard's own, and not the user's."""
        goals = self._regulator.goals
        return goals.is_parked or not (self._has_reference or goals.has_trajectory)

    @property
    def is_answered(self) -> bool:
        """Whether each entry was proposed since the last sample."""
        return not any(self._ages)

    def propose(self, entries: Sequence[tuple[int, float]]) -> None:
        """Take some or all entries of a proposal."""
        if not all(isfinite(value) for _, value in entries):
            raise InputError(f"a proposal must be finite, not {[value for _, value in entries]}")
        for entry, value in entries:
            self._proposal[entry], self._ages[entry] = value, 0
        if self._is_fresh():
            self._has_reference = False
            self._regulator.goals.end_trajectory()

    def set_reference(self, x: Any) -> None:
        self._regulator.set_reference(x)
        self._has_reference = True

    def forget(self) -> None:
        """After a break of unknown length, neither the proposal nor the stopping point is valid."""
        self._ages = [inf] * len(self._ages)
        if self.chooses_goal:
            self._regulator.goals.stop()

    def step(self, x: Any, missed: int = 0) -> Array:
        """Return the command for the state x, which follows `missed` lost samples."""
        self._ages = [age and age + missed for age in self._ages]
        command = self._follow(x) if self._is_fresh() else self._take_over(x)
        self._ages = [age + 1 for age in self._ages]
        return command

    def _is_fresh(self) -> bool:
        return max(self._ages) < self._timeout

    def _follow(self, x: Any) -> Array:
        regulator = self._regulator
        if regulator.goals.is_parked or (
            self.state is not Proposals.FOLLOWED and self.chooses_goal
        ):
            self._has_reference = False
            regulator.set_reference(regulator.frame.state)  # no work on a goal that nobody wants
        command = regulator.step(x, self._proposal)
        is_unchanged = command.tolist() == self._proposal.tolist()
        self.passed += is_unchanged
        self.interventions += not is_unchanged
        self.state = Proposals.FOLLOWED
        return command

    def _take_over(self, x: Any) -> Array:
        regulator = self._regulator
        if self.chooses_goal and not regulator.goals.is_parked:
            regulator.goals.stop()
        if self.state is Proposals.FOLLOWED:
            self.state = Proposals.STOPPED
        return regulator.step(x)
