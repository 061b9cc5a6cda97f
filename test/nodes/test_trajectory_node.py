from time import time
from types import SimpleNamespace

import needs_ros  # noqa: F401
import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticArray
from sensor import header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from benchmarks.rig import Driven
from benchmarks.trajectories import arm
from cadp_ros.offline.world import World


def test_the_arm_follows_joint_trajectories(rig):
    pytest.importorskip("mujoco")
    scenario = arm(0)
    keys = scenario.settings.given | {"state.type": "Float64MultiArray"}
    driven, world = Driven(rig, SimpleNamespace(keys=keys, n=4)), World(scenario)
    publisher = rig.publisher(JointTrajectory, "trajectory")
    diagnostics = rig.listen(DiagnosticArray, "/diagnostics")

    def send(names, positions, seconds, stamp=0.0):
        point = JointTrajectoryPoint(positions=positions, time_from_start=Duration(sec=seconds))
        publisher.publish(JointTrajectory(header=header(stamp), joint_names=names, points=[point]))

    def says(word):
        values = diagnostics[-1].status[0].values if diagnostics else []
        return any((entry.key, entry.value) == ("trajectory", word) for entry in values)

    def step():
        world.advance(np.array(driven.exchange(world.measured).data))

    def run(steps):
        for _ in range(steps):
            step()
        return world.plant.state[:2]

    start = run(30)
    send(["elbow", "shoulder"], [1.8, -0.2], 2)
    rig.until(lambda: says("following"))
    assert np.allclose(run(50), (start + np.array([-0.2, 1.8])) / 2, atol=0.03)
    send(["wrist"], [0.0], 1)
    send(["elbow"], [1.0], 1, stamp=time() - 600)
    for words in ("no joint 'wrist'", " s ago"):
        rig.until(lambda words=words: words in rig.log(driven.process))
    assert np.allclose(run(70), [-0.2, 1.8], atol=0.02)
    rig.until(lambda: says("done"))

    send(["elbow"], [1.0], 1, stamp=time() + 600)
    rig.until(lambda: says("following"))
    assert np.allclose(run(30), [-0.2, 1.8], atol=0.02)

    send(["elbow"], [3.0], 2)
    rig.until(lambda: step() or says("cut short"))
    shoulder, elbow = run(100)
    assert abs(shoulder + 0.2) < 0.02
    assert 2.05 < elbow < 2.2
    assert driven.fresh_status().reference_limited
    assert rig.log(driven.process).count("the trajectory is cut short") == 1
