import math

import needs_ros  # noqa: F401
import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor import header
from sensor_msgs.msg import JointState

from benchmarks.rig import Driven

JOINTS = {"states": ["elbow/position", "elbow/velocity"], "state.type": "JointState"}
EXACT = {"learning.exploration": 0}


def joints(seconds, x):
    nan = math.nan
    return JointState(
        header=header(seconds),
        name=["wheel", "elbow"],
        position=[nan, float(x[0])],
        velocity=[nan, float(x[1])],
    )


def started(rig, case, **options):
    driven = Driven(rig, case, arrays=False, **options)
    assert driven.status.mode == "waiting"
    return driven


def test_a_fast_lossy_best_effort_sensor_teaches_the_right_gain(rig, case):
    rig.start("server")
    publisher = rig.node.create_publisher(JointState, "state", qos_profile_sensor_data)
    rng = np.random.default_rng(0)
    driven = started(rig, case.with_keys(JOINTS | {"state.lockstep": False}))
    time, u, junk = 1e5, np.zeros(1), [0.3, 0.3]

    def step():
        nonlocal time, u
        time = time + 0.02 if rng.random() > 0.02 else time - 30  # a bag that loops
        if rng.random() > 0.1:
            u = np.array(driven.answer(lambda: publisher.publish(joints(time, driven.x))).data)
            for offset in (0, -0.004, 0.005):  # repeated, late and early
                publisher.publish(joints(time + offset, junk))
        driven.apply(u)
        return driven.gain_error < 1e-6 and driven.status.steps > 100

    rig.until(step)
    assert driven.violations == driven.fresh_status().rejected_samples == 0
    assert driven.status.lost_samples > 0


def test_a_state_from_split_joints_with_zero_stamps(rig, case):
    left, right = (rig.node.create_publisher(JointState, "state", 10) for _ in range(2))
    driven = started(rig, case.with_keys(EXACT | JOINTS | {"states": ["a/position", "b/position"]}))
    command = driven.answer(
        lambda: (
            left.publish(JointState(name=["b"], position=[0.2]))
            or right.publish(JointState(name=["c", "a"], position=[9.0, 0.1]))
        )
    )
    assert np.allclose(command.data, case.K0 @ [0.1, 0.2])


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_odometry_and_joints_in_and_twist_out(rig, case, kind):
    keys = {
        "states": ["wheel/velocity", "pose.pose.orientation.yaw"],
        "inputs": ["angular.z"],
        "state.topics": ["odom", "joints"],
        "state.type": ["Odometry", "JointState"],
        "command.type": kind.__name__,
        "operating_point.state": [0, 3.0],
        "limits.state_max": [1, 4],
        "limits.state_min": [-1, 2],
    }
    odometry, wheels = (
        rig.node.create_publisher(Odometry, "odom", 10),
        rig.node.create_publisher(JointState, "joints", 10),
    )
    driven = started(rig, case.with_keys(EXACT | keys), command_type=kind)
    pose = Odometry(header=header(5))
    pose.pose.pose.orientation.z, pose.pose.pose.orientation.w = (
        math.sin(3.3 / 2),
        math.cos(3.3 / 2),
    )
    command = driven.answer(
        lambda: (
            odometry.publish(pose)
            or wheels.publish(JointState(header=header(5), name=["wheel"], velocity=[0.1]))
        )
    )
    if kind is TwistStamped:
        assert (command.header.frame_id, command.header.stamp.sec > 0) == ("base_link", True)
    assert getattr(command, "twist", command).angular.z == pytest.approx((case.K0 @ [0.1, 0.3])[0])


def test_a_sensor_of_the_wrong_period_voids_the_guarantee(rig, case):
    publisher = rig.node.create_publisher(JointState, "state", 10)
    driven = started(rig, case.with_keys(JOINTS | {"state.lockstep": False}))
    for step in range(40):
        driven.answer(lambda step=step: publisher.publish(joints(10 + 0.025 * step, [0, 0])))
    status = driven.fresh_status()
    assert not status.guaranteed
    assert "slower than sample_time" in status.guarantee
