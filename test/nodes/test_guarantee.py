"""`guaranteed` is true only while the loop around the controller is sound."""

import json
import re
from time import monotonic

import needs_ros  # noqa: F401
import numpy as np
import pytest
import rclpy
from cadp_interfaces.msg import ControllerStatus
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from sensor import Sensor, T, header
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from benchmarks.plants import contraction_of, lqr
from benchmarks.rig import Driven
from benchmarks.trials import with_past_commands
from cadp_ros.signals.pace import RECENT


def assert_reported_once(rig, driven, diagnostics, *words):
    """The status, the diagnostics and one line of the log say the same."""
    status = driven.status
    assert not status.guaranteed
    assert all(word in status.guarantee for word in words), status.guarantee
    entries = lambda: (entry for message in diagnostics for entry in message.status)  # noqa: E731
    entry = rig.until(lambda: [e for e in entries() if status.guarantee in e.message])[0]
    assert entry.level != DiagnosticStatus.OK
    assert rig.log(driven.process).count(words[0]) == 1


def test_a_slow_rate_is_named_and_leaves_the_saved_file_alone(rig, case, tmp_path):
    path, diagnostics = tmp_path / "memory.json", rig.listen(DiagnosticArray, "/diagnostics")
    saved = lambda: json.loads(path.read_text())["learned"]["samples"]  # noqa: E731
    robot = Sensor(rig, case, {"memory.file": str(path), "memory.period": 0.1})
    robot.run_until(lambda: path.exists() and saved() > 0)
    assert all(status.guaranteed for status in robot.statuses if status.steps)
    healthy = len(robot.commands)
    # Stopping for a memory.period saves what is not yet in doubt. A busy machine may stop the test.
    robot.x *= 0
    for _ in range(RECENT):
        began = monotonic()
        robot.step(1.25)
        if monotonic() - began > 0.05:
            healthy = len(robot.commands)

    for interval, rate in ((1.25, "40 Hz"), (2, "25 Hz"), (7, "7.14 Hz"), (9, "5.56 Hz")):
        robot.x *= 0
        for _ in range(60):
            robot.step(interval)
        rig.until(lambda: robot.status.steps == len(robot.commands))
        assert_reported_once(rig, robot, diagnostics, f"at {rate}", "sample_time (50 Hz)")
        robot.run_until(lambda: robot.status.guaranteed)
    assert saved() <= healthy
    assert robot.said("memory.file is no longer saved")

    good = path.read_text()
    assert rig.call(Trigger, "cadp_controller/reset_learning").success
    robot.run_until(lambda: path.read_text() != good)


def test_an_exit_before_a_fault_is_recognised_saves_nothing(rig, case, tmp_path):
    robot = Sensor(rig, case, {"memory.file": str(tmp_path / "memory.json")})
    for _ in range(20):
        robot.step(1.2)
    assert robot.fresh_status().guaranteed
    robot.end()
    assert not (tmp_path / "memory.json").exists()


def test_commands_that_nobody_hears_teach_nothing(rig, case, tmp_path):
    path, diagnostics = tmp_path / "memory.json", rig.listen(DiagnosticArray, "/diagnostics")
    keys = {"memory.file": str(path), "memory.period": 0.05, "autostart": True}
    driven, rng = Driven(rig, case.with_keys(keys), listening=False), np.random.default_rng(0)

    def send_until(condition):
        rig.until(lambda: driven.send(rng.uniform(-0.01, 0.01, 2)) or condition())

    send_until(lambda: driven.status.steps > 60)
    assert_reported_once(rig, driven, diagnostics, "nobody listens", f"{rig.namespace}/command")
    send_until(lambda: not any(tmp_path.glob(".cadp-*")))  # a slow disk may still be writing
    path.unlink(missing_ok=True)  # of the time before the first state

    recorder = rclpy.create_node("rosbag2_recorder", namespace=rig.namespace)
    try:
        recorded = []
        recorder.create_subscription(Float64MultiArray, "command", recorded.append, 10)
        rig.executor.add_node(recorder)
        send_until(lambda: len(recorded) > 60)
        send_until(lambda: not driven.status.guaranteed)
    finally:
        rig.executor.remove_node(recorder)
        recorder.destroy_node()

    rig.listen(Float64MultiArray, "command", QoSProfile(depth=1, deadline=Duration(seconds=1)))
    send_until(lambda: "QoS does not match" in driven.status.guarantee)
    assert "deadline" in driven.status.guarantee
    assert (driven.status.excitation, path.exists()) == (0, False)

    # A made-up state that is still on its way would be heard, and taken for a push.
    rig.until(lambda: len({status.steps for status in rig.fresh(driven.statuses, 5)}) == 1)
    driven.commands = rig.listen(Float64MultiArray, "command")
    rig.until(lambda: driven.status.guaranteed)
    driven.run_until(lambda: path.exists() and driven.status.excitation > 0)
    assert driven.fresh_status().rejected_samples == 0


def test_stamps_that_stand_still_are_blamed_and_arrival_cures_them(rig, case):
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    # The stamps must outlast the timeout, and a stall of this process must not.
    keys = {"state.timeout": 3, "learning.exploration": 0}
    constant, coarse = (Sensor(rig, case, keys, name) for name in ("constant", "coarse"))
    cured = Sensor(rig, case, keys | {"state.time": "arrival"}, "cured")
    constant.stream(lambda _: 5)
    coarse.stream(lambda _: coarse.time)
    cured.stream(lambda _: 5)
    rig.until(lambda: constant.status.mode == coarse.status.mode == "fallback")
    sent = {robot: len(robot.commands) for robot in (constant, coarse)}
    for _ in range(2):
        coarse.time += 0.5
        lost = {robot: robot.fresh_status().lost_samples for robot in sent}
        rig.until(lambda lost=lost: all(r.status.lost_samples > lost[r] + 25 for r in lost))
    for robot in sent:
        assert_reported_once(rig, robot, diagnostics, "stamps are constant", "state.time: arrival")
        assert len(robot.commands) <= sent[robot] + 1  # the fallback may have been on its way
    rig.until(lambda: cured.status.steps > 40 and cured.status.guaranteed)
    assert cured.status.mode == "controlling"
    assert not [status for status in cured.statuses if "stamps" in status.guarantee]


def test_two_clocks_are_blamed_and_arrival_cures_them(rig, case):
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    publishers = [rig.node.create_publisher(JointState, topic, 10) for topic in "ab"]
    keys = {
        "states": ["a/position", "b/position"],
        "state.topics": ["a", "b"],
        "state.type": "JointState",
        "state.lockstep": False,
        "state.timeout": 0.3,
        "learning.exploration": 0,  # the made-up states stand still, which any command would belie
    }
    blamed, cured = (
        Driven(rig, case.with_keys(keys | {"state.time": time}), name=time, arrays=False)
        for time in ("stamp", "arrival")
    )

    def publish():
        for publisher, name, epoch in zip(publishers, "ab", (0, 1000), strict=True):
            stamp = header(epoch + monotonic())
            publisher.publish(JointState(header=stamp, name=[name], position=[0.0]))

    rig.node.create_timer(T, publish)
    rig.until(lambda: "stamps" in blamed.status.guarantee)
    assert_reported_once(rig, blamed, diagnostics, "stamps of its parts", "state.time: arrival")
    # On a busy machine this timer falls behind, and the node rightly says so for a while.
    rig.until(lambda: cured.status.steps > 40 and cured.status.guaranteed)
    assert blamed.commands == []
    assert not [status for status in cured.statuses if "stamps" in status.guarantee]


def test_old_states_are_named_unless_declared_or_on_another_clock(rig, case, tmp_path):
    diagnostics, path = rig.listen(DiagnosticArray, "/diagnostics"), tmp_path / "memory.json"
    A, B = with_past_commands(case.A, case.B, 3, 3)
    K, P = lqr(A, B, np.eye(len(A)), np.eye(1))
    delayed = {
        "model.input_delay": 3,
        "initial.K": K.tolist(),
        "initial.P": P.tolist(),
        "initial.contraction": contraction_of(A + B @ K, P) + 1e-9,
    }
    keys = {"learning.exploration": 0, "use_sim_time": True, "status.period": 0.01}
    clock = rig.node.create_publisher(Clock, "/clock", 1)
    robot = Sensor(rig, case, keys | {"memory.file": str(path)})
    declared = Sensor(rig, case, keys | delayed, "declared")

    def run(sensor, age, steps):
        for _ in range(steps):
            sensor.step_on(clock, age)
        rig.until(lambda: sensor.status.steps == len(sensor.commands))

    robot.time = 5000.0
    run(robot, 3600, 41)
    assert robot.status.guaranteed
    run(robot, 0.06, 60)
    assert_reported_once(rig, robot, diagnostics, "60 ms old", "model.input_delay: 3")
    robot.end()
    assert not path.exists()
    run(declared, 0.06, 41)
    assert declared.status.guaranteed


def test_old_states_are_named_on_the_systems_clock(rig, case):
    robot = Sensor(rig, case, {"learning.exploration": 0})
    robot.stream(lambda now: now - 0.06)
    rig.until(lambda: "ms old" in robot.status.guarantee)
    assert not robot.status.guaranteed
    assert int(re.search(r"(\d+) ms old", robot.status.guarantee)[1]) >= 60


@pytest.mark.parametrize("sim_time", [False, True])
def test_a_lossy_simulator_in_real_time_is_no_fault(rig, case, write, sim_time):
    statuses = rig.listen(ControllerStatus, "cadp_controller/status")
    joints = {"states": ["a/position", "a/velocity"], "state.type": "JointState"}
    # A busy machine runs a timer some milliseconds late, which must be little of a sample.
    timing = {"sample_time": 0.05, "state.timeout": 600, "status.period": 0.1}
    keys = case.keys | (joints if not sim_time else {}) | timing
    file = write(keys, A=case.A.tolist(), drop_rate=0.1, initial_state=[0, 0])
    rig.start("simulator", config_file=file, publish_clock=sim_time)
    rig.start("controller", config_file=file, use_sim_time=sim_time)
    rig.until(lambda: statuses and statuses[-1].steps > 120 and statuses[-1].excitation > 0)
    blamed = {status.guarantee for status in statuses if status.steps > 50}
    assert not [text for text in blamed if "sample_time" in text or "ms old" in text]
    assert statuses[-1].lost_samples > 0
