"""A vehicle between real nodes, and the messages that it takes."""

import blimp
import needs_ros  # noqa: F401
import numpy as np
import pytest
from cadp_interfaces.msg import ControllerStatus
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from cadp_ros.config.settings import Settings
from cadp_ros.errors import InputError
from cadp_ros.nodes.ports import blank
from cadp_ros.signals import poses
from cadp_ros.signals.wiring import command_wires, compose, state_wires


def stamped(x, y, yaw=0.0, frame="odom"):
    orientation = Quaternion(z=np.sin(yaw / 2), w=np.cos(yaw / 2))
    pose = Pose(position=Point(x=float(x), y=float(y)), orientation=orientation)
    return PoseStamped(header=Header(frame_id=frame), pose=pose)


def path(*places, frame="odom"):
    return Path(header=Header(frame_id=frame), poses=[stamped(*p, frame="") for p in places])


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def turn_of(odometry):
    q = odometry.pose.pose.orientation
    return Rotation.from_quat([*xyz(q), q.w])


def test_a_vehicle_takes_goals_and_paths_in_the_frame_of_its_odometry(rig, write, tmp_path):
    (tmp_path / "blimp.py").write_text(blimp.SOURCE)
    keys = blimp.designed().given | {"state.lockstep": True, "state.timeout": 600.0}
    keys |= {"learning.method": "none", "status.period": 0.05}
    simulator = {"dynamics": "blimp.py", "lockstep": True, "speed": 15.0}
    # Only the simulator is told the frame.
    world = write(keys | {"marker.frame_id": "odom"}, "world.yaml", **simulator)
    states = rig.listen(Odometry, "state")
    statuses = rig.listen(ControllerStatus, "cadp_controller/status")
    fences, plans = (rig.listen(Marker, f"cadp_controller/{n}") for n in ("fence", "backup_plan"))
    controller = rig.start("controller", config_file=write(keys))
    rig.start("simulator", config_file=world)
    goals, paths = rig.publisher(PoseStamped, "goal_pose"), rig.publisher(Path, "path")
    rig.until(lambda: states and statuses and statuses[-1].mode == "controlling")

    def is_at(x, y, yaw):
        is_turned = (turn_of(states[-1]) * Rotation.from_euler("z", -yaw)).magnitude() < 0.03
        return is_turned and np.allclose(xyz(states[-1].pose.pose.position), [x, y, 1], atol=0.03)

    def places(since):
        return np.array([xyz(state.pose.pose.position) for state in states[since:]])

    goals.publish(stamped(1, -1, 3.0))
    rig.until(lambda: is_at(1, -1, 3.0))
    start = len(states)
    for publisher, message, words in (
        (goals, stamped(0, 0, frame="map"), "frame 'map', but the state is in 'odom'"),
        (paths, path((0, 0), frame="earth"), f"on path from {rig.namespace}/rig: it is in"),
        (paths, path((0, 0), (np.inf, 0)), "pose 1 has the position [inf"),
    ):
        publisher.publish(message)
        rig.until(lambda words=words: words in rig.log(controller))
    assert np.allclose(places(start), [1, -1, 1], atol=0.04)

    paths.publish(path((1, -1), (-1, -1), (-1, 0.5, -2.5)))
    rig.until(lambda: is_at(-1, 0.5, -2.5))
    assert np.abs(places(start)[:, :2] + 1).min(axis=1).max() < 0.06
    assert not any(status.reference_limited for status in statuses)
    assert statuses[-1].guaranteed

    rig.until(lambda: fences and fences[-1].header.frame_id == "odom")
    corners = {tuple(np.round(xyz(point), 9)) for point in fences[-1].points}
    assert corners == {(*corner, z) for corner in blimp.CORNERS for z in (0, 2)}
    rig.until(lambda: plans)
    rig.until(lambda: plans[-1].points and np.allclose(xyz(plans[-1].points[0]), [-1, 0.5, 1], 0.1))
    assert (plans[-1].header.frame_id, plans[-1].type) == ("odom", Marker.LINE_STRIP)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_the_bytes_of_a_path_read_as_ros_wrote_them(count, monkeypatch):
    monkeypatch.setattr(poses, "BLOCK", 3)
    numbers = np.random.default_rng(0).normal(size=(count, 3))
    sent = [stamped(*row, frame="é" * k + "x" * k) for k, row in enumerate(numbers)]
    serialized = serialize_message(Path(header=Header(frame_id="map"), poses=sent))
    blocks = list(poses.of_path(serialized))
    assert blocks[-1].frames == {"map", *(pose.header.frame_id for pose in sent)}
    assert [row for block in blocks for row in block.rows.tolist()] == [
        [*xyz(p.pose.position), *xyz(p.pose.orientation), p.pose.orientation.w] for p in sent
    ]
    with pytest.raises(InputError, match="CDR"):
        list(poses.of_path(serialized[:-9]))


def test_a_twist_in_the_bodys_axes_is_read_in_the_worlds():
    fields = [f"world(twist.twist.linear.{axis})" for axis in "xyz"] + ["yaw", "pitch"]
    keys = {key: value for key, value in blimp.KEYS.items() if not key.startswith("pose.")}
    (wire,) = state_wires(Settings(keys | {"state.fields": fields}, draft=True), blank)
    state = [0.3, -1.2, 0.5, 2.5, 0.4]
    message = compose(wire, state, 0, blank)
    assert np.allclose(turn_of(message).apply(xyz(message.twist.twist.linear)), state[:3])
    assert np.allclose([value for _, value in wire.selector.read(message)], state)


def test_a_wrench_goes_out_by_the_names_of_its_fields():
    keys = {"command.type": "Wrench", "inputs": ["force.x", "force.y", "force.z", "torque.z"]}
    (wire,) = command_wires(Settings(blimp.KEYS | keys, draft=True), blank)
    wrench = compose(wire, [0.1, 0.2, 0.3, 0.4], 0, blank)
    assert xyz(wrench.force) + xyz(wrench.torque) == [0.1, 0.2, 0.3, 0, 0, 0.4]
