"""The manual's guard for a differential drive, as it is printed."""

import re
from pathlib import Path

import needs_ros  # noqa: F401
import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor import header

T, LAG, HALF_TRACK = 0.05, 0.21, 0.2


def test_speeds_pass_are_limited_and_end_in_a_stop(rig, cadp, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/guard.md").read_text()
    file, designed = tmp_path / "base.yaml", tmp_path / "guarded.yaml"
    file.write_text(re.findall(r"## Behind Nav2\n.*?```yaml\n(.*?)```", manual, re.DOTALL)[0])
    assert cadp("design", file, "--out", designed)[0] == 0
    odometry = rig.node.create_publisher(Odometry, "odom", 10)
    nav2 = rig.node.create_publisher(TwistStamped, "cmd_vel", 10)
    commands, speeds = rig.listen(TwistStamped, "cmd_vel_safe"), [np.zeros(2)]
    remaps = "state:=odom", "proposal:=cmd_vel", "command:=cmd_vel_safe"
    keys = {"guard": True, "state.lockstep": True, "state.timeout": 600.0, "status.period": 0.05}
    rig.start("controller", *(w for r in remaps for w in ("-r", r)), config_file=designed, **keys)
    rig.until_heard()

    def drive(*wanted):
        if wanted:
            proposal = TwistStamped()
            proposal.twist.linear.x, proposal.twist.angular.z = wanted
            nav2.publish(proposal)
        state = Odometry(header=header(100 + T * len(speeds)))
        state.twist.twist.linear.x, state.twist.twist.angular.z = speeds[-1]
        twist = rig.answer(commands, lambda: odometry.publish(state)).twist
        command = twist.linear.x, twist.angular.z
        speeds.append(command + (speeds[-1] - command) * np.exp(-T / LAG))
        return command

    rig.until(lambda: drive(0.3, 0.4) == (0.3, 0.4))
    for wanted in ((1.0, 0.0), (1.0, 2.5), (-1.0, -2.5), (0.5, 0.0)):
        for _ in range(25):
            drive(*wanted)
    rig.until(lambda: drive() and np.abs(speeds[-1]).max() < 1e-3)
    forward, turning = np.transpose(speeds)
    assert -0.2 <= forward.min() < -0.14
    assert 0.52 < forward.max() <= 0.6
    assert 0.6 < (forward + HALF_TRACK * np.abs(turning)).max() <= 0.7
    assert 1.2 < np.abs(turning).max() <= 1.5
