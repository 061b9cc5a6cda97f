from types import SimpleNamespace

import numpy as np
import pytest

from cadp_ros import InputError
from cadp_ros.config.joints import joints
from cadp_ros.signals.trajectories import timed_states

STATES = ["a/position", "angle", "a/velocity", "speed", "level", "wheel/velocity"]
FIELDS = ["a/position", "arm:b/position", "a/velocity", "d/dt(b/position)", "data[0]", STATES[5]]


def read(names, *points):
    blank = {"positions": [], "velocities": [], "accelerations": [], "effort": []}
    points = [
        SimpleNamespace(**blank | point, time_from_start=SimpleNamespace(sec=k, nanosec=5 * 10**8))
        for k, point in enumerate(points)
    ]
    message = SimpleNamespace(joint_names=names, points=points)
    times, states, given = timed_states(message, joints(STATES, FIELDS), len(STATES))
    return times, np.where(given, states, None).tolist()


def test_joints_are_matched_by_name_or_field_in_any_order():
    moving = {"positions": [1, 2, 3], "velocities": [4, 5, 6]}
    times, states = read(["level", "b", "a"], moving, {"positions": [7, 8, 9]})
    assert times.tolist() == [0.5, 1.5]
    assert states == [[3, 2, 6, 5, 1, None], [9, 8, None, None, 7, None]]
    assert read(["wheel"], {"velocities": [2]})[1] == [[None] * 5 + [2]]
    assert read([])[1] == []


@pytest.mark.parametrize(
    ("names", "point", "fault"),
    [
        (["c"], {"positions": [0]}, "no joint 'c'; name some of angle, level"),
        (["a", "a"], {"positions": [0, 0]}, "repeats the joint 'a'"),
        (["b", "angle"], {"positions": [0, 0]}, "repeats the joint 'angle'"),
        ([], {"positions": [0]}, "joint_names is empty"),
        (["a"], {"positions": [0, 0]}, "2 positions for 1"),
        (["a"], {"positions": [0], "effort": [0, 0]}, "2 effort for 1"),
        (["a"], {"velocities": [0]}, "no positions"),
        (["wheel"], {"positions": [0]}, "no velocities"),
        (["a"], {"positions": [0], "velocities": [np.nan]}, "velocities of point 0 must be finite"),
    ],
)
def test_a_malformed_message_is_refused(names, point, fault):
    with pytest.raises(InputError, match=fault):
        read(names, point)
