"""Commands for autopilots. The types are cut down to the fields that matter here."""

from math import isnan

import numpy as np
import pytest

from cadp_ros.config.files import ParameterFile
from cadp_ros.config.rewriting import rewritten
from cadp_ros.config.settings import Settings
from cadp_ros.offline.logs.events import Selection
from cadp_ros.offline.logs.reading import open_log
from cadp_ros.signals.blanks import blank
from cadp_ros.signals.wiring import command_wires, compose, proposal_wires, state_wires

TYPES = {
    "px4_msgs/Mode": "uint64 timestamp\nbool position\nbool acceleration",
    "px4_msgs/Setpoint": "uint64 timestamp\nfloat32[3] position\nfloat32[3] acceleration",
    "px4_msgs/Lean": "uint64 timestamp\nfloat32[4] q_d",
    "px4_msgs/Estimate": "uint64 timestamp\nuint64 timestamp_sample\nfloat32[4] q\nfloat32 vx",
    "pilot_msgs/Target": "std_msgs/Header header\nuint8 mask\nuint8 NO_ROLL = 1\nuint8 NO_YAW = 4\n"
    "geometry_msgs/Quaternion orientation\nfloat32 thrust\nstring[] names\nuint64 id",
    "pilot_msgs/Reading": "uint64 timestamp\nfloat32 a\nfloat32 b",
}
PX4 = {
    "state.type": "px4_msgs/Estimate",
    "state.fields": ["pitch", "vx"],
    "command.topics": ["in/setpoint", "in/mode"],
    "command.type": ["px4_msgs/Setpoint", "px4_msgs/Mode"],
    "command.fields": ["acceleration[0]"],
    "command.constants": [
        "setpoint:acceleration[2] = -1.5",
        "setpoint:acceleration=.nan",
        "setpoint:position=[nan, 2, 3]",
        "mode:acceleration=true",
    ],
}
TARGET = {"command.type": "pilot_msgs/Target", "command.fields": ["pitch"]}
NOW = 12_345_678_901


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    for name, text in TYPES.items():
        file = tmp_path / "share" / f"{name.replace('/', '/msg/')}.msg"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text + "\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))


def sent(case, keys):
    wires = command_wires(Settings(case.keys | keys), blank)
    return [compose(wire, [0.25], NOW, blank, "base_link") for wire in wires]


def test_a_setpoint_and_its_heartbeat(case):
    setpoint, mode = sent(case, PX4)
    np.testing.assert_equal(setpoint.acceleration, [0.25, np.nan, -1.5])
    np.testing.assert_equal(setpoint.position, [np.nan, 2, 3])
    assert (mode.acceleration, mode.position) == (True, False)
    assert setpoint.timestamp == mode.timestamp == 12_345_678
    (proposal,) = proposal_wires(Settings(case.keys | PX4), blank)
    assert proposal.topic == "proposal/in/setpoint"


def test_masks_strings_and_a_fixed_angle(case):
    constants = ["mask=NO_ROLL | NO_YAW|0x40", "yaw=1", "header.frame_id=a:b=c", "names=[a, 'b']"]
    keys = TARGET | {"command.constants": [*constants, f"id={2**64 - 1}", "thrust=0.5"]}
    (target,) = sent(case, keys)
    assert (target.mask, target.names, target.id, target.thrust) == (69, ["a", "b"], 2**64 - 1, 0.5)
    assert (target.header.frame_id, target.header.stamp.sec) == ("a:b=c", 12)
    reader = {"state.type": "pilot_msgs/Target", "state.fields": ["pitch", "yaw"]}
    (wire,) = state_wires(Settings(case.keys | reader), blank)
    assert dict(wire.selector.read(target)) == pytest.approx({0: 0.25, 1: 1})


def test_a_constant_stands_in_for_the_time(case):
    (target,) = sent(case, TARGET | {"command.constants": ["header.stamp.sec=0"]})
    assert (target.header.stamp.nanosec, target.header.frame_id) == (0, "base_link")
    keys = PX4 | {"command.constants": ["timestamp=0"]}
    assert [message.timestamp for message in sent(case, keys)] == [0, 0]


def test_a_flag_beside_an_array_takes_no_input(case):
    keys = {"command.topics": ["on", "u"], "command.type": ["Bool", "Float64MultiArray"]}
    flag, array = sent(case, keys | {"command.constants": ["on:data=true"]})
    assert (flag.data, array.data) == (True, [0.25])


def test_a_quaternion_in_an_array_starts_with_w(case):
    (lean,) = sent(case, {"command.type": "px4_msgs/Lean", "command.fields": ["q_d.pitch"]})
    assert lean.q_d == pytest.approx([np.cos(0.125), 0, np.sin(0.125), 0])
    (wire,) = state_wires(Settings(case.keys | PX4), blank)
    estimate = blank(wire.type)
    estimate.q = np.array(lean.q_d, np.float32)
    assert wire.selector.read(estimate)[0][1] == pytest.approx(0.25)
    estimate.q[0] = np.nan
    assert isnan(wire.selector.read(estimate)[0][1])


def test_only_px4s_timestamps_are_known_to_be_microseconds(case):
    other = {"state.type": "pilot_msgs/Reading", "state.fields": ["a", "b"]}
    for keys, stamp in ((PX4, pytest.approx(2.5)), (other, None)):
        (wire,) = state_wires(Settings(case.keys | keys), blank)
        message = blank(wire.type)
        message.timestamp = 2_500_000
        assert wire.selector.stamp(message) == stamp


def test_a_design_quotes_a_topics_colon_for_rcl(case, write):
    assert '"mode:acceleration=true"' in rewritten(ParameterFile(write(case.keys | PX4)), {})


def test_a_bag_of_such_commands_reads_back(case, write, cadp, tmp_path):
    file = write(case.keys | PX4, A=case.A.tolist(), steps=20)
    assert cadp("simulate", file, "--out", tmp_path / "out", "--bag")[0] == 0
    trace = np.genfromtxt(tmp_path / "out/trace.csv", delimiter=",", names=True)
    for topics in (PX4["command.topics"], ["in/setpoint", "unrecorded"]):
        selection = Selection(["state"], topics)
        with open_log(tmp_path / "out/bag", Settings.from_file(file), selection) as bag:
            states, commands = (events := list(bag.events()))[::2], events[1::2]
        assert [e.entries[0][1] for e in states] == pytest.approx(trace["x1"], abs=1e-6)
        assert [e.entries[0][1] for e in commands] == pytest.approx(trace["u1"], abs=1e-6)
        assert np.diff([e.stamp for e in states]) == pytest.approx(case.keys["sample_time"])


@pytest.mark.parametrize(
    ("keys", "constants", "words"),
    [
        (TARGET, "mask", "FIELD=VALUE"),
        (TARGET, "masc=1", "has mask, orientation.x"),
        (TARGET, "mask=256", "0 to 255"),
        (TARGET, "mask=1.5", "whole number"),
        (TARGET, "mask=nan", "whole number"),
        (TARGET, "mask=", "no number"),
        (TARGET, "mask=NO_PITCH", "NO_ROLL, NO_YAW"),
        (TARGET, "thrust=1e39", "float32"),
        (TARGET, "yaw=nan", "finite"),
        (TARGET, "names=a", "names=[A, B"),
        (TARGET, "pitch=0", "the input at pitch"),
        (TARGET, "orientation.w=1", "the input at pitch"),
        (TARGET, "mask=1;mask=2", "'mask=1' sets that"),
        (TARGET, "other:mask=1", "has no other"),
        (PX4, "position=1", "TOPIC:position=1"),
        (PX4, "mode:position=2", "true or false"),
        (PX4, "setpoint:position=[1, 2]", "holds 3"),
        (PX4, "setpoint:position[3]=0", "position[0..2]"),
        (PX4, "mode:position=1;acceleration[0]=0", "the input at acceleration[0]"),
        ({}, "data[3]=0", "data[0]"),
        ({"command.type": "JointState", "inputs": ["a/effort"]}, "name=[b]", "the input at"),
    ],
)
def test_check_refuses_a_bad_constant(case, write, cadp, keys, constants, words):
    file = write(case.keys | keys | {"command.constants": constants.split(";")})
    status, _, complaint = cadp("check", file)
    assert (status, complaint.count("\n")) == (2, 1)
    assert "command.constants" in complaint
    assert words in complaint
