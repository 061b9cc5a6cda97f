"""From a `JointTrajectory` to the regulator's timed states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..config.joints import Joint
from ..core.arrays import Array
from ..core.control.regulator import Regulator
from ..errors import InputError

GRACE = 0.05  # seconds beyond a sample, which a point that is stamped "now" may take to arrive


class JointsError(InputError):
    """The message's joints are not the controller's."""


class TooLateError(InputError):
    """The trajectory's stamp has it end in the past."""


class TimedStates(NamedTuple):
    times: Array  # in seconds from the message's start
    states: Array
    given: Array  # marks the entries of `states` that the message sets


def seconds(duration: Any) -> float:
    return float(duration.sec + 1e-9 * duration.nanosec)


def send(
    message: Any,
    joints: Mapping[str, Joint],
    regulator: Regulator,
    start: float,
    *,
    may_stream: bool = True,
) -> TimedStates:
    """Hand a message to the regulator, to begin `start` seconds after the next sample."""
    times, states, given = timed = timed_states(message, joints, len(regulator.frame.state))
    if len(times) and (ago := -start - times[-1]) > regulator.frame.sample_time + GRACE:
        raise TooLateError(
            f"the trajectory ended {ago:.3g} s ago; stamp it later, or leave the stamp at zero"
        )
    # One that has only just ended is due at once.
    start = max(start, -times[-1]) if len(times) else start
    regulator.set_trajectory(times, states, given=given, start=start, may_stream=may_stream)
    return timed


def timed_states(message: Any, joints: Mapping[str, Joint], n: int) -> TimedStates:
    """Match the message's joints by name. Accelerations and efforts are checked, and not used."""
    names, points = list(message.joint_names), message.points
    states, given = np.zeros((len(points), n)), np.zeros((len(points), n), bool)
    if not len(points):
        return TimedStates(np.zeros(0), states, given)
    chosen = _matched(names, joints)
    positions, velocities, _, _ = (
        _table(points, part, len(names))
        for part in ("positions", "velocities", "accelerations", "effort")
    )
    for column, (name, joint) in enumerate(zip(names, chosen, strict=True)):
        part, needed = "positions", positions
        if joint.position is None:
            part, needed = "velocities", velocities
        if (is_empty := np.isnan(needed[:, column])).any():
            point = is_empty.argmax()
            raise InputError(f"point {point} has no {part}; give them, since {name} needs them")
        for entry, table in zip(joint, (positions, velocities), strict=True):
            if entry is not None:
                given[:, entry] = ~np.isnan(table[:, column])
                states[:, entry] = np.nan_to_num(table[:, column])
    times = [seconds(point.time_from_start) for point in points]
    return TimedStates(np.array(times), states, given)


def _matched(names: Sequence[str], joints: Mapping[str, Joint]) -> list[Joint]:
    known = ", ".join(joints)
    if not names:
        raise JointsError(f"joint_names is empty; name some of {known}")
    chosen: list[Joint] = []
    for name in names:
        if name not in joints:
            raise JointsError(f"there is no joint '{name}'; name some of {known}")
        if joints[name] in chosen:
            raise JointsError(f"joint_names repeats the joint '{name}'; name each once")
        chosen.append(joints[name])
    return chosen


def _table(points: Sequence[Any], part: str, width: int) -> Array:
    """Return a row for each point, which is NaN where the point leaves that part empty."""
    table, filled = np.full((len(points), width), np.nan), np.zeros(len(points), bool)
    for k, point in enumerate(points):
        if count := len(row := getattr(point, part)):
            if count != width:
                raise InputError(
                    f"point {k} has {count} {part} for {width} joint_names; give one for each"
                )
            table[k], filled[k] = row, True
    if (is_bad := filled & ~np.isfinite(table).all(axis=1)).any():
        bad = is_bad.argmax()
        raise InputError(f"the {part} of point {bad} must be finite, not {table[bad].tolist()}")
    return table
