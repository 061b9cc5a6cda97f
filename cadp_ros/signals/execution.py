"""One `FollowJointTrajectory` goal: its tolerances, its feedback and its verdict.

The goal is read by its fields' names, so that this needs no `control_msgs`.
"""

from collections.abc import Sequence
from enum import IntEnum
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..config.joints import joints
from ..config.settings import Settings
from ..core.arrays import Array
from ..core.control.regulator import Regulator
from ..core.reference.following import Progress
from ..errors import InputError
from .trajectories import JointsError, TooLateError, seconds, send

# Without a tolerance of its own, a state has arrived within this share of the way from the
# operating point to its nearer limit, beyond its noise.
ARRIVED = 0.02
AT_THE_END = 1e-6  # in the same measure: the setpoint has reached the last point
ERASED = -1.0  # as a tolerance, it lifts the default


class Code(IntEnum):
    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class Verdict(NamedTuple):
    code: Code
    reason: str


class Feedback(NamedTuple):
    """`desired`, `actual` and `error` each hold positions and velocities, or an empty list."""

    seconds: float
    point: int  # the next
    desired: list[list[float]]
    actual: list[list[float]]
    error: list[list[float]]


def refusal(error: InputError) -> Verdict:
    codes = {JointsError: Code.INVALID_JOINTS, TooLateError: Code.OLD_HEADER_TIMESTAMP}
    return Verdict(codes.get(type(error), Code.INVALID_GOAL), str(error))


class Execution:
    """Making one starts the trajectory, or raises `InputError` and changes nothing."""

    def __init__(self, goal: Any, settings: Settings, regulator: Regulator, start: float) -> None:
        """`start` is in seconds from the next sample."""
        trajectory, self._regulator, self._settings = goal.trajectory, regulator, settings
        self._joints = joints(settings.states, settings.values["state.fields"])
        self._unit = regulator.scaling.state[: len(settings.states)]
        if goal.multi_dof_trajectory.points:
            raise InputError("multi_dof_trajectory is not served; send its axes as joints")
        if not len(trajectory.points):
            raise InputError("the trajectory has no points; to stop the robot, cancel its goal")
        self._patience = seconds(goal.goal_time_tolerance)
        if self._patience < 0 and self._patience != ERASED:
            raise InputError("goal_time_tolerance is negative; give seconds, or 0 for no limit")
        arrived = ARRIVED * self._unit + settings.values["noise.measurement"]
        self._on_path = self._tolerances(goal.path_tolerance, "path_tolerance", inf * self._unit)
        self._at_goal = self._tolerances(goal.goal_tolerance, "goal_tolerance", arrived)

        timed = send(trajectory, self._joints, regulator, start, may_stream=False)
        self.names = list(trajectory.joint_names)
        chosen = [self._joints[name] for name in self.names]
        entries = [entry for joint in chosen for entry in joint if entry is not None]
        self._is_judged = np.isin(np.arange(len(self._unit)), entries)
        self._times, self._last = timed.times, timed.states[-1]
        self._last[list(settings.frame.velocities)] = 0  # the last point is held
        self._number = regulator.goals.newest
        self._zero = regulator.kernel.memory.clock + 1 + start / settings.sample_time

    def _tolerances(self, given: Sequence[Any], field: str, defaults: Array) -> Array:
        """Return one for each state. No acceleration is measured, so none is judged."""
        result = defaults.copy()
        for tolerance in given:
            if tolerance.name not in self._joints:
                raise JointsError(
                    f"{field} names no joint '{tolerance.name}'; name some of "
                    f"{', '.join(self._joints)}"
                )
            values = tolerance.position, tolerance.velocity
            for entry, value in zip(self._joints[tolerance.name], values, strict=True):
                if not (value >= 0 or value == ERASED):
                    raise InputError(
                        f"{field} of {tolerance.name} is {value:g}; give a positive number, 0 for "
                        "the default, or -1 for none"
                    )
                if entry is not None and value:
                    result[entry] = inf if value == ERASED else value
        return result

    @property
    def _elapsed(self) -> float:
        return float(self._regulator.kernel.memory.clock - self._zero) * self._settings.sample_time

    def _minus(self, a: Array, b: Array) -> Array:
        frame = self._settings.frame
        return frame.deviation(frame.state + a - b)

    def judge(self) -> Verdict | None:
        """Call this after a sample. A verdict against the robot also stops it."""
        goals = self._regulator.goals
        if goals.is_waiting(self._number):
            return None
        if goals.trajectory != self._number or goals.newest != self._number:
            return self._ended()
        progress = goals.progress(self._regulator.link.report())
        if progress is Progress.CUT_SHORT and not goals.is_following:
            return Verdict(Code.PATH_TOLERANCE_VIOLATED, self._why_cut())
        desired, late = goals.desired, self._elapsed - self._times[-1]
        places = np.delete(
            self._minus(desired, self._last) / self._unit * self._is_judged,
            [*self._settings.frame.velocities],
        )
        is_there = progress is Progress.FOLLOWING and np.abs(places).max() < AT_THE_END
        is_at_end = is_there or progress is Progress.DONE
        if late < 0 or not is_at_end:
            if fault := self._beyond(desired, self._on_path):
                return self._stop(Code.PATH_TOLERANCE_VIOLATED, f"on the path, {fault}")
            fault = "the trajectory had to be slowed, to keep the limits"
        elif not (fault := self._beyond(self._last, self._at_goal)):
            return Verdict(Code.SUCCESSFUL, "")
        if 0 < self._patience < late:
            return self._stop(Code.GOAL_TOLERANCE_VIOLATED, f"{late:.3g} s after the end, {fault}")
        return None

    def _ended(self) -> Verdict:
        if self._regulator.goals.is_parked:
            cause = "the states fell silent or jumped, so the robot stays where it is"
            return Verdict(Code.PATH_TOLERANCE_VIOLATED, cause)
        return Verdict(Code.INVALID_GOAL, "a trajectory, setpoint or proposal has replaced it")

    def _why_cut(self) -> str:
        left = self._minus(self._last, self._regulator.goals.desired) * self._is_judged
        worst = int(np.abs(left / self._unit).argmax())
        return (
            "the path is cut short at its last safe point, by a limit or the fallback command: "
            f"{self._settings.states[worst]} stops {abs(left[worst]):.3g} from the goal; keep "
            "paths within the ranges that `cadp check` prints"
        )

    def _beyond(self, target: Array, tolerances: Array) -> str:
        errors = np.abs(self._minus(target, self._regulator.reading)) * self._is_judged
        worst = int((errors / tolerances).argmax())
        if errors[worst] <= tolerances[worst]:
            return ""
        name = self._settings.states[worst]
        return (
            f"{name} is off by {errors[worst]:.3g}, beyond its tolerance of {tolerances[worst]:.3g}"
        )

    def abandon(self, reason: str) -> Verdict:
        """End a goal that no sample can bring on."""
        return self._stop(Code.PATH_TOLERANCE_VIOLATED, reason)

    def _stop(self, code: Code, reason: str) -> Verdict:
        """It rests near where it really is, and does not push on toward the path."""
        self._regulator.goals.stop()
        return Verdict(code, reason)

    def cancel(self) -> None:
        """Brake along the path, unless the robot has been told something else since."""
        goals = self._regulator.goals
        is_own = goals.is_waiting(self._number) or goals.trajectory == self._number
        if is_own and goals.newest == self._number:
            self._regulator.set_trajectory([], [])

    def feedback(self) -> Feedback:
        desired, actual = self._regulator.goals.desired, self._regulator.reading
        columns = list(zip(*(self._joints[name] for name in self.names), strict=True))
        parts: list[list[list[float]]] = [
            [[] if None in entries else x[list(entries)].tolist() for entries in columns]
            for x in (desired, actual, self._minus(desired, actual))
        ]
        point = min(int(self._times.searchsorted(self._elapsed, "right")), len(self._times) - 1)
        return Feedback(max(self._elapsed, 0.0), point, *parts)
