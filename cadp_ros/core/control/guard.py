"""Guarding another controller: its latest proposal is held for a while, then the robot stops."""

from collections.abc import Sequence
from enum import Enum
from math import inf, isfinite
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..plant.limits import Limits
from ..step.binding import matrix, view
from .regulator import Regulator

INSIDE = 0.95  # of the room that the margins leave, so that the shield need not act at rest


class Proposals(Enum):
    NONE_YET = "none yet"
    FOLLOWED = "followed"
    STOPPED = "stopped"


class Guard:
    """Whichever came last decides: a proposal while it is fresh, or a reference or trajectory.

    With neither, the robot comes to rest nearby. Time is counted in samples.
    """

    def __init__(self, regulator: Regulator, timeout: float, rates: Sequence[int]) -> None:
        """A proposal lasts for `timeout` samples. `rates` are the states that vanish at rest."""
        self._regulator, self._timeout, self._rates = regulator, timeout, list(rates)
        self.state = Proposals.NONE_YET
        self.passed = self.interventions = 0  # samples whose proposal went out, and was replaced
        self._proposal = np.zeros(regulator.problem.m)
        self._ages = [inf] * regulator.problem.m  # each entry may come on a topic of its own
        self._has_reference = self._is_stopping = False

    @property
    def chooses_goal(self) -> bool:
        """Whether the regulator's setpoint is the guard's own, and not the user's."""
        return not self._has_reference and not self._regulator.trajectory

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
            self._regulator.end_trajectory()

    def set_reference(self, x: Any) -> None:
        self._regulator.set_reference(x)
        self._has_reference = True

    def forget(self) -> None:
        """After a break of unknown length, neither the proposal nor the stopping point is valid."""
        self._ages, self._is_stopping = [inf] * len(self._ages), False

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
        if self.state is not Proposals.FOLLOWED and self.chooses_goal:
            regulator.set_reference(regulator.frame.state)  # no work on a goal that nobody wants
        command = regulator.step(x, self._proposal)
        is_unchanged = command.tolist() == self._proposal.tolist()
        self.passed += is_unchanged
        self.interventions += not is_unchanged
        self.state, self._is_stopping = Proposals.FOLLOWED, False
        return command

    def _take_over(self, x: Any) -> Array:
        regulator = self._regulator
        if not self.chooses_goal:
            self._is_stopping = False
        elif not self._is_stopping:
            regulator.set_reference(self._stopping_point(np.asarray(x, float)))
            self._is_stopping = True
        if self.state is Proposals.FOLLOWED:
            self.state = Proposals.STOPPED
        return regulator.step(x)

    def _stopping_point(self, x: Array) -> Array:
        """Return a setpoint near the state x.

        With plans it is where the gentlest one ends, which allows for the way to brake, and else x
        itself. A steady speed is an equilibrium too, so the rates are the operating point's.
        """
        kernel, n = self._regulator.kernel, len(x)
        memory = kernel.sensed(x)
        point = view(memory.y, kernel.size)
        if tube := kernel.tube:
            final = matrix(tube.base, tube.limits, tube.steps)[:, -1:]
            rows = matrix(tube.rows, tube.limits, tube.width) / (INSIDE * (1 - final))
            stop = matrix(tube.planner.stop, tube.size, tube.size) @ point
            C, D = np.hsplit(rows, [tube.size])
            point = np.clip(stop, *Limits(C, D).state_box())
        point[self._rates] = 0
        return self._regulator.frame.state + point[:n] * self._regulator.scaling.state[:n]
