import json
import math
import subprocess
import sys

import needs_ros  # noqa: F401
import numpy as np
import pytest
import rclpy
from cadp_interfaces.msg import ControllerStatus, ShieldDecision
from scipy import linalg
from sensor import header
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float32, Float64, Float64MultiArray

from benchmarks.plants import Case, contraction_of, lqr
from benchmarks.rig import Driven
from cadp_ros.nodes.ports import blank
from cadp_ros.signals import blanks
from cadp_ros.signals.schema import rclpy_schema

T, TICK = 0.01, 0.001
WHEELS = ["left/cmd_force", "right/cmd_force"]


def leaning(x, u):
    """A body of 3 kg, 0.25 m above an axle of 1 kg with wheels of 0.1 m: the state's derivative."""
    _, pitch, spin, rate = x
    coupling, torque = 0.075 * math.cos(pitch), sum(u)
    forces = [torque + 0.075 * math.sin(pitch) * rate**2, 7.36 * math.sin(pitch) - torque]
    return np.array([spin, rate, *np.linalg.solve([[0.045, coupling], [coupling, 0.25]], forces)])


def balancer():
    slopes = np.array([leaning(d[:4], d[4:]) / 1e-6 for d in 1e-6 * np.eye(6)]).T
    A, B = np.hsplit(linalg.expm(T * np.vstack([slopes, np.zeros((2, 6))]))[:4], [4])
    Q, R = np.diag([0.1, 10, 0.01, 0.1]), np.eye(2)
    K, P = lqr(A, B, Q, R)
    limits = np.array([20, 0.4, 20, 4]), np.array([2.0, 2.0])
    return Case("balancer", A, B, Q, R, *limits, K, P, contraction_of(A + B @ K, P) + 1e-9)


@pytest.mark.parametrize("joint_ticks", [10, 20])
def test_a_balancer_from_an_imu_and_joints_to_a_topic_for_each_wheel(rig, joint_ticks):
    keys = {
        "sample_time": T,
        "states": ["axle/position", "pitch", "axle/velocity", "angular_velocity.y"],
        "state.topics": ["imu", "joint_states"],
        "state.type": ["sensor_msgs/msg/Imu", "JointState"],
        "state.lockstep": False,
        "command.topics": WHEELS,
        "command.type": "std_msgs/Float64",
    }
    imu = rig.node.create_publisher(Imu, "imu", 10)
    joints = rig.node.create_publisher(JointState, "joint_states", 10)
    left, case = rig.listen(Float64, WHEELS[0]), balancer().with_keys(keys)
    robot = Driven(rig, case, arrays=False, listening=False)
    rig.until(lambda: "nobody listens" in robot.status.guarantee)
    rig.until(lambda: WHEELS[1] in robot.status.guarantee)
    right = rig.listen(Float64, WHEELS[1])
    rig.until_heard()
    x, u, used = np.array([0, 0.1, 0, 0]), [0, 0], []

    def publish(tick):
        """The Imu runs at 200 Hz, and the joints at 100 or 50 Hz, 2 ms out of step."""
        stamp = header(100 + tick * TICK)
        if tick % 5 == 0:
            message = Imu(header=stamp)
            message.orientation.y, message.orientation.w = math.sin(x[1] / 2), math.cos(x[1] / 2)
            message.angular_velocity.y = float(x[3])
            imu.publish(message)
        if tick % joint_ticks == 2:
            parts = {"position": [float(x[0])], "velocity": [float(x[2])]}
            joints.publish(JointState(header=stamp, name=["axle"], **parts))

    # The robot is held until commands come. Each round waits for the node, so no stall counts.
    tick = 2
    while len(left) < 12:
        for _ in range(10):
            publish(tick := tick + 1)
        robot.fresh_status()
    answered = rig.fresh(robot.statuses, 8)[-1].steps  # more than queued messages could cause
    rig.until(lambda: len(left) == len(right) == answered)
    # Time then passes only once each sample has its command, which acts from the next sample on.
    for step in range(1, 401):
        for _ in range(10):
            publish(tick := tick + 1)
            x = x + TICK * leaning(x, u)
            used.append(np.abs(np.r_[x / case.x_max, u / case.u_max]).max())
        rig.until(lambda step=step: min(len(left), len(right)) >= answered + step)
        u = [wheel[answered + step - 1].data for wheel in (left, right)]
    assert max(used) <= 1
    assert abs(x[1]) < 0.01
    assert robot.fresh_status().steps == len(left) == len(right) == answered + 400
    # No noise is declared, so nothing covers the age of the older readings.
    assert any("ms from the rest" in s.guarantee and not s.guaranteed for s in robot.statuses)

    robot.process.terminate()
    rig.until(lambda: len(left) == len(right) == answered + 401)
    assert (left[-1].data, right[-1].data) == (0, 0)


def test_a_users_own_type_in_and_a_narrow_one_out(rig, case):
    keys = {
        "state.type": "cadp_interfaces/msg/ControllerStatus",
        "state.fields": ["gain[1]", "margin"],
        "command.type": "Float32",
        "learning.exploration": 0,
    }
    publisher = rig.node.create_publisher(ControllerStatus, "state", 10)
    robot = Driven(rig, case.with_keys(keys), arrays=False, command_type=Float32)
    assert robot.status.mode == "waiting"
    command = robot.answer(lambda: publisher.publish(ControllerStatus(gain=[9, 0.1], margin=0.2)))
    assert command.data == np.float32((case.K0 @ [0.1, 0.2])[0])


@pytest.mark.parametrize(
    "name",
    [
        "cadp_interfaces/msg/ControllerStatus",
        "visualization_msgs/msg/Marker",
        "sensor_msgs/msg/Imu",
        "rcl_interfaces/msg/ParameterDescriptor",
    ],
)
def test_check_and_the_node_see_the_same_fields(name):
    assert list(rclpy_schema(name, blank).numeric_fields()) == list(
        blanks.schema(name).numeric_fields()
    )


def test_the_demo_runs_on_several_topics_of_any_types(write, tmp_path):
    case = balancer()
    keys = {
        "sample_time": T,
        "state.topics": ["imu", "a", "b"],
        "state.type": ["Imu", "Float64", "Float64"],
        "states": ["angle", "pitch", "spin", "angular_velocity.y"],
        "command.topics": WHEELS,
        "command.type": ["Wrench", ShieldDecision.__name__],
        "command.fields": ["torque.y", "command[1]"],
    }
    file = write(case.keys | keys, A=case.A.tolist(), steps=60, initial_state=[0, 0.05, 0, 0])
    program = "import sys; from cadp_ros.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "demo", file, "--out", tmp_path / "out"]
    assert subprocess.run(command, timeout=300).returncode == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["steps"], summary["violations"]) == (60, 0)
    trace = np.genfromtxt(tmp_path / "out/trace.csv", delimiter=",", names=True)
    assert trace["u1"][0] == pytest.approx(trace["u2"][0], abs=0.1)
    assert abs(trace["pitch"][-1]) < 0.03


def test_copies_of_the_simulators_first_state_leave_the_guarantee(rig, case):
    simulator = rclpy.create_node("plant_simulator", namespace=rig.namespace)
    states = simulator.create_publisher(Float64MultiArray, "state", 10)
    robot = Driven(rig, case, arrays=False)
    robot.states, robot.x = states, np.array([0.2, -0.1])
    for _ in range(12):
        robot.exchange(robot.x)
    for _ in range(20):
        robot.step()
    assert robot.fresh_status().rejected_samples == 0
    assert all(status.guaranteed for status in robot.statuses if status.steps)
    simulator.destroy_node()


def test_topics_that_are_out_of_step_void_the_guarantee_and_still_teach(rig, case):
    keys = {"states": ["a/position", "b/position"], "state.topics": ["a", "b"]}
    keys |= {"state.type": "JointState", "state.lockstep": False}
    publishers = [rig.node.create_publisher(JointState, joint, 10) for joint in "ab"]
    robot, time = Driven(rig, case.with_keys(keys), arrays=False), 100.0
    period, robot.x = case.keys["sample_time"], np.array([0.01, 0.01])

    def publish():
        for joint, publisher, value, early in zip("ab", publishers, robot.x, (0.3, 0), strict=True):
            stamp = header(time - early * period)
            publisher.publish(JointState(header=stamp, name=[joint], position=[float(value)]))

    def step():
        nonlocal time
        time += period
        robot.apply(np.array(robot.answer(publish).data))
        return robot.status.excitation > 0

    assert robot.status.mode == "waiting"
    rig.until(step)
    status = robot.fresh_status()
    assert not status.guaranteed
    assert "ms from the rest" in status.guarantee
