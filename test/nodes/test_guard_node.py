from itertools import count

import needs_ros  # noqa: F401
import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.rig import Driven


def test_proposals_pass_are_replaced_stop_and_resume(rig, case):
    proposals = rig.node.create_publisher(Float64MultiArray, "proposal", 10)
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
    keys = {"guard": True, "proposal.wait": 0.002, "learning.exploration": 0.0}
    robot = Driven(rig, case.with_keys(keys))

    def propose(*data):
        proposals.publish(Float64MultiArray(data=data))

    def diagnosed(key):
        pairs = diagnostics[-1].status[0].values if diagnostics else []
        return {pair.key: pair.value for pair in pairs}.get(key, "0")

    def passes(value):
        propose(value)
        return robot.exchange([0, 0]).data[0] == value

    robot.step()
    rig.until(lambda: diagnosed("proposals") == "none yet")
    rig.until(lambda: passes(1e-3 / 3))
    assert diagnosed("interventions") == "0"

    for bad in ([], [0.1, 0.2], [np.nan], [np.inf]):
        propose(*bad)
    rig.until(lambda: diagnosed("proposals_ignored") == "4")
    assert robot.exchange([0, 0]).data[0] == 1e-3 / 3
    assert rig.log(robot.process).count("ignored a message on proposal") < 4

    robot.run_until(lambda: propose(1e9) or int(diagnosed("interventions")) > 30)
    robot.run_until(lambda: diagnosed("proposals") == "stopped")
    assert robot.violations == 0 and max(status.shield_activity for status in robot.statuses) > 0
    robot.run_until(lambda: propose(0.0) or diagnosed("proposals") == "followed")
    rig.until(lambda: "proposals resume" in rig.log(robot.process))
    assert "have stopped" in rig.log(robot.process)
    steps = robot.fresh_status().steps
    assert rig.until(lambda: len(robot.commands) >= steps) and len(robot.commands) == steps


def test_a_command_waits_for_the_answer_to_its_state_on_each_topic(rig, case):
    """Samples are so long here that no stall outlasts the wait."""
    keys = {
        "sample_time": 100.0,
        "states": ["a/position", "b/position"],
        "inputs": ["left", "right"],
        "model.B": [0.1, 0.0, 0.0, 0.1],
        "cost.Q": [1.0, 1.0],
        "cost.R": [1.0, 1.0],
        "limits": {"state_max": 1.0, "input_max": 1.0},
        "initial": {"K": [0.0] * 4, "P": [1.0, 1.0], "contraction": 0.5},
        "state.type": "JointState",
        "command.type": "Twist",
        "command.topics": ["left", "right"],
        "command.fields": ["left:linear.x", "right:linear.x"],
        "guard": True,
        "proposal.wait": 50.0,
        "status.period": 0.05,
    }
    sides, stamps = keys["command.topics"], count(100, 100)
    states = rig.node.create_publisher(JointState, "state", 10)
    proposals = [rig.node.create_publisher(Twist, f"proposal/{side}", 10) for side in sides]
    commands = [rig.listen(Twist, side) for side in sides]
    rig.start("controller", config_file=rig.parameter_file(keys))
    rig.until_heard()

    def send_state():
        state = JointState(name=["a", "b"], position=[0.0, 0.0])
        state.header.stamp.sec = next(stamps)
        states.publish(state)

    def propose(values):
        for publisher, value in zip(proposals, values, strict=True):
            message = Twist()
            message.linear.x = value
            publisher.publish(message)

    def latest():
        return [side[-1].linear.x for side in commands if side]

    def is_followed():
        propose([0.01, 0.02])
        rig.answer(commands[1], send_state)
        rig.until(lambda: len(commands[0]) == len(commands[1]))
        return latest() == [0.01, 0.02]

    rig.until(is_followed)
    for values in np.random.default_rng(0).uniform(-0.1, 0.1, (10, 2)).tolist():
        send_state()
        rig.executor.spin_once(timeout_sec=0.01)
        propose(values)
        rig.until(lambda values=values: latest() == values)


def test_proposals_on_the_command_topic_are_refused(rig, case):
    file = rig.parameter_file(case.keys | {"guard": True})
    process = rig.start("controller", "-r", "proposal:=command", config_file=file)
    assert process.wait(60) == 2
    assert "both proposal and command" in rig.log(process)
