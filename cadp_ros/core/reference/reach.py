"""How far along a line of equilibria the shield lets the state rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..safety.plan_shield import PlanShield

HEADROOM = 1.02  # a setpoint must be this far from where the shield would act
HALVINGS = 14
WIDEST = 100  # scaled; a safe set that has an edge ends well within this
PROBES = 7  # programs in one search, which finds the reach to 2 %
ROUND = 8  # blocks after which a search that fell short begins again


@dataclass(frozen=True)
class Line:
    """Equilibria under ``u = K x + f``. Row 0 is the start, and row 1 the step to the goal."""

    K: Array
    states: Array
    feedforwards: Array

    def at(self, reach: float) -> tuple[Array, Array]:
        """Return the state and the input, with headroom."""
        x = HEADROOM * (self.states[0] + reach * self.states[1])
        return x, self.K @ x + HEADROOM * (self.feedforwards[0] + reach * self.feedforwards[1])


def largest_reach(line: Line, admits: Callable[[Array, Array], bool]) -> float:
    """Bisect for the largest admitted point from 0 to 1."""
    if not line.states[1].any() or admits(*line.at(1.0)):
        return 1.0
    low, high = 0.0, min(1.0, WIDEST / np.abs(line.states[1]).max())
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if admits(*line.at(middle)) else (low, middle)
    return low


class ReachSearch:
    """The same bisection where each test takes a program, and so one test for each block."""

    def __init__(self) -> None:
        self._reference: Array | None = None
        self._low, self._high, self._blocks = 0.0, 1.0, 0

    def advance(self, shield: PlanShield, reference: Array, line: Line) -> float:
        """Make one more test, and return the largest reach that is known to be admitted."""
        if shield.planner is None:
            return largest_reach(line, shield.admits)
        if self._reference is None or not np.array_equal(reference, self._reference):
            self._reference, self._blocks = reference, 0
        probe = self._blocks % ROUND
        self._blocks += 1
        if probe == 0:
            self._high = 1.0
            if shield.admits(*line.at(1.0), search=True):
                self._low = 1.0
            elif self._blocks == 1 or self._low == 1:
                self._low = largest_reach(line, shield.admits)
        elif probe < PROBES and self._low < 1:
            middle = (self._low + self._high) / 2
            if shield.admits(*line.at(middle), search=True):
                self._low = middle
            else:
                self._high = middle
        return self._low
