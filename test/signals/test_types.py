import sys
from io import BytesIO
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.highlevel import AnyReader

from cadp_ros.config.settings import Settings
from cadp_ros.offline.logs.events import Selection
from cadp_ros.offline.logs.reading import open_log, timeline
from cadp_ros.offline.replay.sample_file import SampleFile
from cadp_ros.signals.blanks import blank, schema
from cadp_ros.signals.catalogue import full_name
from cadp_ros.signals.fields import selectors
from cadp_ros.signals.rounding import Rounder

FLOAT = "std_msgs/msg/Float64"
WHEEL = "std_msgs/Header header\nfloat32[2] angles\nint16 duty\ngeometry_msgs/Vector3[] loads\n"


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    for package, name in (("cart_msgs", "Wheel"), ("cart_msgs", "Hub"), ("bike_msgs", "Hub")):
        folder = tmp_path / "share" / package / "msg"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.msg").write_text(WHEEL)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))


@pytest.mark.parametrize("text", ["sensor_msgs/msg/Imu", "sensor_msgs/Imu", "Imu", "imu"])
def test_a_type_may_be_named_in_any_form(text):
    assert full_name(text, "state.type", blank) == "sensor_msgs/msg/Imu"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"state.type": "sensor_msgs/msg/Inertial"}, ["state.type", "Imu", "JointState"]),
        ({"state.type": "Imuu"}, ["sensor_msgs/msg/Imu"]),
        ({"state.type": "Hub"}, ["bike_msgs/msg/Hub, cart_msgs/msg/Hub"]),
        ({"state.type": "Imu"}, ["'x1'", "angular_velocity.y", "orientation.pitch"]),
        ({"state.type": "Wheel", "states": ["duty", "angles[2]"]}, ["angles[0..1]", "loads[N].z"]),
        ({"state.type": "Float64"}, ["holds 1, not the 2"]),
        ({"state.type": "Float64", "state.topics": list("abc")}, ["TOPIC:x1"]),
        ({"command.type": "UInt8"}, ["u1", "0 to 255"]),
        ({"command.type": "Int8", "limits.D": [1], "limits.h": [2]}, ["limits.D"]),
        ({"command.type": ["Float64"] * 2}, ["command.topics"]),
        (
            {"command.type": "JointState", "command.topics": ["a", "b"], "inputs": ["j/effort"]},
            ["TOPIC:j/effort"],
        ),
    ],
)
def test_check_lists_what_exists(case, write, cadp, workspace, keys, words):
    status, _, complaint = cadp("check", write(case.keys | keys))
    assert (status, complaint.count("\n")) == (2, 1)
    assert all(word in complaint for word in words), complaint


def test_without_ros_a_foreign_type_is_left_to_the_node(case, write, cadp, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    status, said, _ = cadp("check", write(case.keys | {"state.type": "sensor_msg/Imu"}))
    assert status == 0
    assert "only the node can check" in said
    assert "nearest: sensor_msgs" in said


def test_whole_numbers_void_the_guarantee_until_they_are_declared(case, write, cadp):
    keys = case.keys | {"command.type": "Int16"}
    assert "add 0.5 to its noise.input" in cadp("check", write(keys))[1]
    assert "rounded" not in cadp("check", write(keys | {"noise.input": 0.5}))[1]


def test_sequences_of_messages_grow_to_hold_their_fields():
    kind = "trajectory_msgs/msg/JointTrajectory"
    fields = ["points[1].positions[2]", "points[0].time_from_start.sec"]
    (selector,) = selectors({"t": schema(kind)}, fields, "fields")
    message = selector.write(blank(kind), [0.25, 2.6])
    assert (message.points[1].positions, message.points[0].time_from_start.sec) == ([0, 0, 0.25], 3)
    assert selector.read(message) == [(0, 0.25), (1, 3)]


def test_topics_of_one_number_take_the_other_fields_in_order():
    schemas = {"a": schema(FLOAT), "imu": schema("sensor_msgs/msg/Imu"), "b": schema(FLOAT)}
    shares = selectors(schemas, ["left", "pitch", "right", "left"], "fields")
    assert [list(share.fields) for share in shares] == [[0, 3], [1], [2]]


@given(
    st.sampled_from([("float32", 0.1, 0.03, 1e-7), ("int8", 9.7, 2, 0.7)]),
    st.lists(st.sampled_from([-1, 1]) | st.floats(-1, 1), min_size=20, max_size=60),
)
def test_rounding_breaks_no_limit(field, moves):
    kind, limit, rate, error = field
    rounder, value, sent = Rounder(kind, -limit, limit, rate), 0.0, []
    for move in [1] * 6 + moves:
        value = float(np.clip(value + move * rate, -limit, limit))
        sent.append(np.array(rounder(value)).astype(kind).item())
        assert abs(sent[-1] - value) <= error
    assert max(map(abs, sent)) <= limit
    assert all(abs(b - a) <= rate for a, b in pairwise(sent))


@pytest.mark.parametrize(
    ("kind", "field", "read"),
    [
        ("WrenchStamped", "torque.y", lambda m: m.wrench.torque.y),
        ("JointState", "j/effort", lambda m: m.effort[m.name.index("j")]),
        ("cart_msgs/Wheel", "loads[1].x", lambda m: m.loads[1].x),
    ],
)
def test_a_simulation_in_any_types_replays(
    case, write, cadp, workspace, tmp_path, kind, field, read
):
    keys = {"command.type": kind, "command.fields": [field], "command.topics": ["drive"]}
    keys |= {"state.type": "Float64", "state.topics": ["a", "b"]}
    file = write(case.keys | keys, A=case.A.tolist(), steps=60)
    assert cadp("simulate", file, "--out", tmp_path / "run", "--bag")[0] == 0
    trace = np.genfromtxt(tmp_path / "run/trace.csv", delimiter=",", names=True)
    with AnyReader([tmp_path / "run/bag"]) as bag:
        drive = [c for c in bag.connections if c.topic == "/drive"]
        sent = [read(bag.deserialize(data, c.msgtype)) for c, _, data in bag.messages(drive)]
    assert np.allclose(sent, trace["u1"])

    settings = Settings.from_file(file)
    selection, samples = Selection(["a", "b"], ["drive"]), SampleFile(BytesIO(), settings)
    with open_log(tmp_path / "run/bag", settings, selection) as log:
        samples.fill(timeline(log.events(), selection, settings.sample_time))
    _, x, u, after = (part[:-1] for part in next(samples.blocks()))
    assert len(x) == 59
    assert np.allclose(x @ case.A.T + u @ case.B.T, after)


def test_a_table_of_topics_of_one_number_maps_in_order(case, tmp_path):
    (tmp_path / "log.csv").write_text("time,/b/data,/u/data,/a/data\n0,2,3,1\n0.02,2,3,1\n")
    with open_log(tmp_path / "log.csv", Settings(case.keys), Selection(["a", "b"], ["u"])) as log:
        found = {event.is_command: list(event.entries) for event in log.events()}
    assert found == {False: [(0, 1), (1, 2)], True: [(0, 3)]}
