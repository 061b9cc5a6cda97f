"""The shield that lets a command through if a verified backup plan starts with it.

Each command is either the first of a plan that was verified at this sample, or the next of the last
such plan. Either way, what remains of that plan keeps every limit for ever.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, largest
from ..plant.problem import Problem
from .decision import PLANNED, Decision
from .ellipsoid_shield import EllipsoidShield
from .envelope import Envelope
from .planner import Planner
from .tube import Tube

ROUNDING = 1e-8


class Backup(NamedTuple):
    """A verified plan, and the step of it that the latest command was."""

    tube: Tube
    theta: Array
    step: int = 0


class Verdict(NamedTuple):
    decision: Decision
    command: Array
    backup: Backup | None = None


class PlanShield:
    """With `ellipsoids`, those decide wherever they allow more than a plan does.

    `problem` has the noise for which plans are verified, which is `coverage` of that declared.
    """

    def __init__(
        self, problem: Problem, coverage: float, ellipsoids: EllipsoidShield | None
    ) -> None:
        self.planner: Planner | None = None
        self._envelope: Envelope | None = None
        self.decision = Decision.FIRST_CERTIFICATE if ellipsoids else Decision.NEW_PLAN
        self.backup: Backup | None = None
        self._coverage, self._ellipsoids = coverage, ellipsoids
        self._state_rows = problem.limits.C[~problem.limits.D.any(axis=1)]
        self._state_room = 1 + ROUNDING + abs(self._state_rows) @ problem.pad(problem.measurement)

    @property
    def inside(self) -> bool:
        return self.decision is not Decision.OUTSIDE

    @property
    def coverage(self) -> float:
        by_plans = self.planner and self.decision in (*PLANNED, Decision.OUTSIDE)
        return self._coverage if by_plans or not self._ellipsoids else self._ellipsoids.coverage

    def adopt(self, tube: Tube | None) -> None:
        """Verify new plans in this tube, or none. The last plan stands, in its own."""
        planner = Planner(tube) if tube else None
        envelope = Envelope(planner.tube, planner.plans) if planner else None
        self.planner, self._envelope = planner, envelope  # both or neither, should one fail

    def interrupt(self) -> None:
        """End the last plan: it did not allow for a gap, a push, or its set being wrong."""
        self.backup = None

    def overrule(self) -> None:
        """Note that another command went out than the latest, so that nothing vouches for it."""
        self.decision, self.backup = Decision.OUTSIDE, None

    def filter(self, y: Array, wanted: Array, recovery: Callable[[], Array]) -> Array:
        """Return the safe command nearest to `wanted`, or `recovery()` where none is safe."""
        self.decision, command, self.backup = self._decide(y, wanted, recovery)
        if self._ellipsoids and self.backup:
            self._ellipsoids.release()
        return command

    def is_safe(self, y: Array) -> bool:
        """Say whether the next command would be safe at y, however the state got there."""
        ellipsoids = self._ellipsoids
        if ellipsoids and ellipsoids.is_safe(y):
            return True
        return self._coverage >= 1 and verified_plan(self.planner, y) is not None

    def admits(self, x: Array, u: Array, *, search: bool = False) -> bool:
        """Say whether the state may rest at x under u. With `search`, a program may be solved."""
        planner = self.planner
        if self._ellipsoids and self._ellipsoids.admits(x, u):
            return True
        if planner and planner.tube.verifies(x, planner.starting_with(x, u)):
            return True
        return search and verified_plan(planner, x) is not None

    def _decide(self, y: Array, wanted: Array, recovery: Callable[[], Array]) -> Verdict:
        """Hold every transition: who decides at y, and on which command."""
        certified, unproved, proved = None, None, False
        if ellipsoids := self._ellipsoids:
            # In the band of noise at its boundary, an ellipsoid only assumes that it holds x.
            proved = ellipsoids.is_safe(y)
            command = ellipsoids.filter(y, wanted)
            unproved = Verdict(ellipsoids.decision, command)
            if ellipsoids.inside and ellipsoids.coverage >= 1:
                certified = unproved
            if certified and proved and command is wanted:
                return certified

        if planned := self._new_plan(y, wanted):
            if certified and proved:
                return min(planned, certified, key=lambda v: np.linalg.norm(v.command - wanted))
            return planned
        if certified:
            return certified
        if self.backup and (self._state_rows.dot(y) <= self._state_room).all():
            tube, theta, step = self.backup
            command = tube.command(y, theta, step + 1)
            return Verdict(Decision.LAST_PLAN, command, Backup(tube, theta, step + 1))
        if unproved and (unproved.decision is not Decision.OUTSIDE or not self.planner):
            return unproved
        return Verdict(Decision.OUTSIDE, recovery())

    def _new_plan(self, y: Array, wanted: Array) -> Verdict | None:
        planner = self.planner
        if planner is None:
            return None
        tube = planner.tube
        z = np.concatenate([y, wanted])
        if self._envelope and self._envelope.holds(z):
            return Verdict(Decision.NEW_PLAN, wanted, Backup(tube, self._envelope.plan(z)))
        if largest(abs(wanted)) < np.inf:
            unchanged = tube.with_first(y, wanted, planner.starting_with(y, wanted))
            if tube.verifies(y, unchanged):
                return Verdict(Decision.NEW_PLAN, wanted, Backup(tube, unchanged))
            theta = planner.nearest(y, wanted)
            if theta is not None and tube.verifies(y, theta):
                if np.array_equal(theta, tube.with_first(y, wanted, theta)):
                    return Verdict(Decision.NEW_PLAN, wanted, Backup(tube, theta))
                return Verdict(
                    Decision.NEAREST_PLAN, tube.command(y, theta, 0), Backup(tube, theta)
                )
        if (theta := verified_plan(self.planner, y)) is not None:
            return Verdict(Decision.ANY_PLAN, tube.command(y, theta, 0), Backup(tube, theta))
        return None


def verified_plan(planner: Planner | None, y: Array) -> Array | None:
    """Return some plan from y that has passed the check. The answer depends on y alone."""
    if planner is None:
        return None
    if planner.tube.verifies(y, theta := planner.gentlest(y)):
        return theta
    searched = planner.any(y)
    return searched if searched is not None and planner.tube.verifies(y, searched) else None
