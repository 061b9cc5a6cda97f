"""The controller among nodes that are set up wrongly. Each test puts one node to many uses."""

from contextlib import ExitStack
from math import isnan
from time import time

import needs_ros  # noqa: F401
import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor import Sensor, T, header
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Bool, Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from benchmarks.rig import Driven


@pytest.fixture
def neighbour(rig):
    """Make a publisher on a node of that name."""
    with ExitStack() as stack:

        def neighbour(name, kind, topic, qos=10):
            node = rclpy.create_node(name, namespace=rig.namespace, start_parameter_services=False)
            stack.callback(node.destroy_node)
            return node.create_publisher(kind, topic, qos)

        yield neighbour


def doubts(diagnostics):
    return next(pair.value for pair in diagnostics[-1].status[0].values if pair.key == "doubts")


def test_a_rival_for_a_joint_is_named_and_never_believed(rig, case, neighbour):
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    zeros = neighbour("joint_state_publisher", JointState, "state")
    gripper = neighbour("gripper", JointState, "state")
    restarted = neighbour("restarted", JointState, "state")
    keys = {"state.fields": ["a/position", "d/dt(a/position)"], "learning.method": "none"}
    robot = Sensor(rig, case, keys)

    def send(publisher, joint):
        publisher.publish(JointState(header=header(robot.time), name=[joint], position=[0.0]))

    integral = 0.0

    def expect(position, speed):
        """Integral action grows slowly, for however many samples the test has to wait."""
        nonlocal integral
        rest = robot.answer(lambda: robot.publish(robot.time)).data[0] - case.K0 @ [position, speed]
        assert rest[0] == pytest.approx(integral, abs=0.01)
        integral = rest[0]

    def step(*others):
        """The joint creeps, so a command shows any jump that the controller has believed."""
        robot.time += T
        position = 0.05 + 1e-4 * (robot.time - 100)
        robot.x = np.array([position, np.nan])
        expect(position, 1e-4)
        robot.time += T / 2  # as late as the next sample may be
        for other in others:
            send(*other)
        robot.time -= T / 2

    assert robot.status.mode == "waiting"
    for _ in range(10):
        step((gripper, "finger"))
    assert "rival" not in robot.fresh_status().guarantee
    rig.until(lambda: step((zeros, "a")) or "rival_publisher" in doubts(diagnostics))
    for _ in range(20):
        step((zeros, "a"))
    status = robot.fresh_status()
    assert (status.guaranteed, status.steps) == (False, len(robot.commands))
    for word in ("a/position", f"{rig.namespace}/joint_state_publisher", f"{rig.namespace}/rig"):
        assert word in status.guarantee
    assert robot.said("more than one publisher") == 1
    rig.until(lambda: "rival_publisher" not in doubts(diagnostics))

    robot.joints, robot.time = restarted, robot.time + T
    robot.x[0] = -0.05
    expect(-0.05, 0)
    assert "publisher" not in robot.fresh_status().guarantee


def test_a_rival_for_the_commands_and_one_for_the_memory_file(rig, case, neighbour, tmp_path):
    teleop = neighbour("teleop", Float64MultiArray, "balance/command")
    keys = {"memory.file": str(tmp_path / "memory.json")}
    robot = Driven(rig, case.with_keys(keys), name="balance", listening=False)
    rig.until(teleop.get_subscription_count)
    second = rig.start("controller", config_file=rig.parameter_file(case.keys | keys))
    rig.until(lambda: robot.send([0, 0]) or robot.status.steps)
    assert "nobody listens" in robot.fresh_status().guarantee

    driver = rig.node.create_subscription(
        Float64MultiArray, "balance/command", lambda m: m.data[0] and robot.commands.append(m), 10
    )
    rig.until_heard("balance")
    robot.run_until(lambda: robot.status.guaranteed and robot.status.excitation > 0)
    assert "also come from" not in rig.log(robot.process)

    def interfere():
        return teleop.publish(Float64MultiArray(data=[0.0])) or robot.status

    robot.run_until(lambda: not interfere().guaranteed)
    assert f"from {rig.namespace}/teleop," in robot.status.guarantee
    before = rig.fresh(robot.statuses, 3)[-1]
    for _ in range(50):
        interfere()
        robot.x = robot.x / 2 + 0.01  # what no command of the controller's explains
        robot.step()
    after = rig.fresh(robot.statuses, 3)[-1]
    assert (after.guaranteed, after.rejected_samples, after.plant_changes) == (False, 0, 0)
    assert after.excitation == before.excitation
    robot.run_until(lambda: robot.status.guaranteed)
    assert rig.log(robot.process).count("also come from") == 1

    teleop.destroy()
    rig.until(lambda: robot.step() or rig.node.count_subscribers(driver.topic_name) == 1)
    assert robot.fresh_status().guaranteed

    assert second.wait(30) == 2
    assert f"which {rig.namespace}/balance (process {robot.process.pid})" in rig.log(second)


def test_wrong_types_an_absent_field_and_a_wrong_clock_are_named(rig, case, neighbour):
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    keys = {
        "state.topics": ["imu", "speed"],
        "state.type": ["Imu", "Twist"],
        "state.fields": ["pitch", "linear.x"],
        "state.timeout": 0.3,
        "command.type": "Twist",
        "command.fields": ["linear.x"],
        "guard": True,
        "use_sim_time": True,
    }
    imu, clock = neighbour("imu_driver", Imu, "imu"), rig.node.create_publisher(Clock, "/clock", 1)
    neighbour("teleop", TwistStamped, "proposal")
    neighbour("wheels", TwistStamped, "speed")
    neighbour("panel", Float64, "reference")
    neighbour("planner", JointTrajectory, "trajectory", qos_profile_sensor_data)
    robot = Driven(rig, case.with_keys(keys), arrays=False, command_type=Twist)
    log, space = lambda: rig.log(robot.process), rig.namespace
    for cause, cure in (
        (f"teleop publishes geometry_msgs/msg/TwistStamped on {space}/proposal", "command.type"),
        (f"wheels publishes geometry_msgs/msg/TwistStamped on {space}/speed", "state.type"),
        (f"panel publishes std_msgs/msg/Float64 on {space}/reference", "Float64MultiArray"),
        (f"planner publishes on {space}/trajectory with a QoS", "qos_overrides"),
    ):
        rig.until(lambda c=cause: diagnostics and c in diagnostics[-1].status[0].message)
        assert cure in rig.until(lambda c=cause: log().partition(c)[2]).partition("\n")[0]
    rig.until(lambda: "wheels publishes" in robot.status.guarantee)

    def send(covariance):
        clock.publish(Clock(clock=header(5).stamp))
        imu.publish(Imu(header=header(time()), orientation_covariance=[covariance] + [0.0] * 8))

    rig.until(lambda: send(-1.0) or "orientation is absent" in robot.status.guarantee)
    assert f"comes from {space}/imu_driver" in robot.status.guarantee
    rig.until(lambda: send(0.0) or f"imu_driver stamps {space}/imu by the wall clock" in log())
    assert (robot.commands, log().count("teleop publishes")) == ([], 1)


def test_an_off_beat_sensor_teaches_and_constants_go_out(rig, case):
    keys = {
        "noise.measurement": [2e-3, 2e-3],
        "command.topics": ["command", "armed"],
        "command.type": ["JointState", "Bool"],
        "command.fields": ["a/effort"],
        "command.constants": ["armed:data=true", "position=[nan]", "header.frame_id=map"],
    }
    armed = rig.listen(Bool, "armed")
    rig.node.create_publisher(Clock, "/clock", 1)
    robot = Sensor(rig, case, keys | {"learning.exploration": 1e-3}, command_type=JointState)
    ticks = iter(range(10**6))
    assert robot.status.mode == "waiting"

    def step():
        """The sensor's period is two thirds of a sample. It goes on until one is answered."""
        count = len(robot.commands)
        while len(robot.commands) == count:
            robot.publish(100 + next(ticks) * T * 2 / 3)
            deadline = time() + 0.005
            rig.until(lambda: len(robot.commands) > count or time() > deadline)  # noqa: B023
        robot.apply(np.array(robot.commands[-1].effort))

    rig.until(lambda: step() or (robot.status.excitation > 0 and robot.status.steps > 80))
    assert "sample_time" not in rig.log(robot.process)
    assert isnan(robot.commands[-1].position[0])
    assert (robot.commands[-1].header.frame_id, rig.until(lambda: armed)[-1].data) == ("map", True)
    rig.until(lambda: step() or robot.said("/clock is published; set use_sim_time: true here"))
