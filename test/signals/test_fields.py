import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cadp_ros import InputError
from cadp_ros.signals.blanks import blank, schema
from cadp_ros.signals.fields import selectors, stamp_of

JOINTS, ODOMETRY = "sensor_msgs/msg/JointState", "nav_msgs/msg/Odometry"
ARRAY = "std_msgs/msg/Float64MultiArray"


def selector(kind, *fields):
    return selectors({"topic": schema(kind)}, fields, "fields")[0]


def test_joints_are_selected_by_name_and_nothing_else_is_checked():
    message = blank(JOINTS)
    message.name, message.position, message.velocity = ["wrist", "elbow"], [np.nan, 2.0], []
    assert selector(JOINTS, "knee/position", "elbow/position", "elbow/velocity").read(message) == [
        (1, 2.0)
    ]


@given(st.floats(-3, 3), st.floats(-1.5, 1.5), st.floats(-3, 3))
def test_euler_angles_agree_with_scipy(roll, pitch, yaw):
    fields = selector(ODOMETRY, "roll", "pose.pose.pitch", "pose.pose.orientation.yaw")
    message = fields.write(blank(ODOMETRY), [roll, pitch, yaw])
    q = message.pose.pose.orientation
    assert np.allclose(Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("xyz"), [roll, pitch, yaw])
    assert np.allclose([value for _, value in fields.read(message)], [roll, pitch, yaw])


def test_one_field_name_serves_twist_and_twist_stamped():
    assert (
        selector("geometry_msgs/msg/Twist", "angular.z")
        .write(blank("geometry_msgs/msg/Twist"), [2])
        .angular.z
        == 2
    )
    kind = "geometry_msgs/msg/TwistStamped"
    assert selector(kind, "angular.z").write(blank(kind), [2]).twist.angular.z == 2


def test_fields_find_their_topics():
    examples = {
        "joints": schema(JOINTS),
        "left": schema(ODOMETRY),
        "right": schema(ODOMETRY),
        "more": schema(ARRAY),
    }
    fields = ["right:yaw", "heat", "elbow/position", "left:twist.twist.linear.x"]
    assert [list(s.fields) for s in selectors(examples, fields, "fields")] == [[2], [3], [0], [1]]
    with pytest.raises(InputError, match="TOPIC:yaw"):
        selectors(examples, ["yaw"], "fields")


def test_an_array_of_the_wrong_length_is_named():
    message = blank(ARRAY)
    message.data = [1.0, 2.0, 3.0]
    assert selector(ARRAY, "data[2]", "data[0]").read(message) == [(0, 3.0), (1, 1.0)]
    with pytest.raises(InputError, match="topic holds 3 numbers, not the 2"):
        selector(ARRAY, "a", "b").read(message)


def test_a_zero_stamp_is_no_stamp():
    message = blank(JOINTS)
    assert stamp_of(message) is None
    message.header.stamp.sec = 2
    assert stamp_of(message) == 2
