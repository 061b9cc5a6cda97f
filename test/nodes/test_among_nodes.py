"""Streams, restarts and `FollowJointTrajectory`, on a real node."""

from time import time
from types import SimpleNamespace

import needs_ros  # noqa: F401
import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.action import ActionClient
from rclpy.duration import Duration
from sensor import header
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from benchmarks import streams
from benchmarks.rig import Driven

T = 0.01
A, B = np.array([[1, T], [0, 1]]), np.array([T * T / 2, T])


def trajectory(place, seconds, speed=None, stamp=0.0, name="slide"):
    point = JointTrajectoryPoint(
        positions=[place],
        velocities=[] if speed is None else [speed],
        time_from_start=Duration(seconds=seconds).to_msg(),
    )
    return JointTrajectory(header=header(stamp), joint_names=[name], points=[point])


class Slide:
    """A unit mass in lockstep, with stamps of its own."""

    def __init__(self, rig, place, **keys):
        keys |= streams.mass([1000.0, 10.0], 0.01, 0.0).settings.given
        keys |= {"state.type": "JointState", "learning.method": "none"}
        self.rig, self.x, self.stamp = rig, np.array([place, 0.0]), 1.0
        self.states = rig.node.create_publisher(JointState, "state", 10)
        self.driven = Driven(rig, SimpleNamespace(keys=keys, n=2), arrays=False)
        self.trajectories = rig.publisher(JointTrajectory, "trajectory")
        assert self.driven.status

    def _publish(self):
        self.stamp += T
        place, speed = self.x.tolist()
        self.states.publish(
            JointState(
                header=header(self.stamp), name=["slide"], position=[place], velocity=[speed]
            )
        )

    def run(self, steps, each=lambda step: None):
        for step in range(steps):
            command, seen = self.driven.answer(self._publish), self.x
            self.x = A @ self.x + B * command.data[0]
            self.seen = seen[0]
            each(step)
        return self.x[0]

    def until(self, condition):
        return self.rig.until(lambda: (self.run(1), condition())[1])

    def logs(self, words):
        return words in self.rig.log(self.driven.process)

    def change(self, transition):
        request = {"transition": Transition(id=transition)}
        assert self.rig.call(ChangeState, "cadp_controller/change_state", **request).success


def test_streams_and_restarts(rig):
    slide = Slide(rig, -1.0, **{"reference.start": "hold"})
    publish = slide.trajectories.publish
    assert slide.run(30) == pytest.approx(-1, abs=1e-3)

    assert 0.2 < slide.run(300, lambda _: publish(trajectory(slide.seen + 0.005, T, 0.5))) < 0.6
    end = slide.seen + 0.005
    assert slide.run(100) == pytest.approx(end, abs=0.01)
    ramp = slide.run(200, lambda step: publish(trajectory(end - 0.005 * step, T)))
    assert ramp == pytest.approx(end - 1, abs=0.05)

    publish(trajectory(2.0, 4.0))
    slide.until(lambda: slide.x[0] > 0)
    slide.x, slide.stamp = np.array([slide.x[0] + 0.01, 0.0]), 1.0  # a simulator's reset
    place = slide.x[0]
    assert slide.run(150) == pytest.approx(place, abs=0.01)
    rig.until(lambda: slide.logs("time has jumped back"))

    slide.x = np.array([-2.0, 0.0])
    assert slide.run(100) == pytest.approx(-2, abs=0.01)
    rig.until(lambda: slide.logs("the state has jumped"))

    publish(trajectory(0.0, 4.0))
    slide.until(lambda: slide.x[0] > -1.9)
    slide.change(Transition.TRANSITION_DEACTIVATE)
    slide.x = np.array([-1.85, 0.0])
    slide.change(Transition.TRANSITION_ACTIVATE)
    assert slide.run(100) == pytest.approx(-1.85, abs=0.01)

    for stamp, words in ((time() + 3600, "3600 s ahead"), (5.0, "use_sim_time")):
        publish(trajectory(0.0, 1.0, stamp=stamp))
        rig.until(lambda words=words: slide.logs(words))
    rig.until(lambda: slide.logs(f"from {rig.namespace}/rig: it is stamped 5 s by another clock"))
    assert slide.run(50) == pytest.approx(-1.85, abs=0.01)
    assert not slide.logs("sets off")


def test_without_the_key_a_far_start_is_named(rig):
    slide = Slide(rig, -1.0)
    assert slide.run(200) == pytest.approx(0, abs=0.01)
    rig.until(lambda: slide.logs("slide/position starts 1 from the operating point"))
    assert rig.log(slide.driven.process).count("control_msgs is not installed") <= 1


def test_follow_joint_trajectory(rig):
    kind = pytest.importorskip("control_msgs.action").FollowJointTrajectory
    tolerance = pytest.importorskip("control_msgs.msg").JointTolerance
    slide, feedback = Slide(rig, 0.0), []
    client = ActionClient(rig.node, kind, "cadp_controller/follow_joint_trajectory")
    rig.until_known("cadp_controller")
    rig.until(client.server_is_ready)

    def send(message, **fields):
        handle = rig.wait(
            client.send_goal_async(kind.Goal(trajectory=message, **fields), feedback.append)
        )
        assert handle.accepted
        return handle, handle.get_result_async()

    def outcome(future):
        slide.until(future.done)
        return future.result().status, future.result().result.error_code

    succeeded, canceled, aborted = 4, 5, 6
    _, good = send(trajectory(1.0, 2.0), goal_tolerance=[tolerance(name="slide", position=0.002)])
    assert outcome(send(trajectory(1.0, 1.0, name="wrist"))[1]) == (aborted, -2)
    assert outcome(send(trajectory(1.0, 1.0, stamp=time() - 60))[1]) == (aborted, -3)
    assert outcome(good) == (succeeded, 0) and slide.x[0] == pytest.approx(1, abs=0.003)
    latest = feedback[-1].feedback
    assert latest.joint_names == ["slide"] and 0 < latest.desired.positions[0] <= 1
    assert abs(latest.error.positions[0]) < 0.02

    _, first = send(trajectory(-2.0, 4.0))
    slide.until(lambda: slide.x[0] < 0.9)
    handle, second = send(trajectory(2.5, 6.0))
    assert outcome(first) == (aborted, -1) and "preempted" in first.result().result.error_string
    slide.until(lambda: slide.x[0] > 1.2)
    rig.wait(handle.cancel_goal_async())
    assert outcome(second)[0] == canceled
    assert slide.run(200) < 1.5 and abs(slide.x[1]) < 0.01

    _, beyond = send(trajectory(4.0, 3.0))
    assert outcome(beyond) == (aborted, -4) and "cut short" in beyond.result().result.error_string
    _, hurried = send(trajectory(-2.0, 0.6), goal_time_tolerance=Duration(seconds=0.2).to_msg())
    assert outcome(hurried) == (aborted, -5)
    _, last = send(trajectory(0.0, 9.0))
    slide.run(10)
    slide.change(Transition.TRANSITION_DEACTIVATE)
    assert "deactivated" in rig.wait(last).result.error_string


def test_a_goal_does_not_wait_for_a_silent_robot(rig):
    kind = pytest.importorskip("control_msgs.action").FollowJointTrajectory
    Slide(rig, 0.0, **{"state.timeout": 2.0})
    client = ActionClient(rig.node, kind, "cadp_controller/follow_joint_trajectory")
    rig.until_known("cadp_controller")
    rig.until(client.server_is_ready)
    handle = rig.wait(client.send_goal_async(kind.Goal(trajectory=trajectory(1.0, 2.0))))
    assert "no states arrive" in rig.wait(handle.get_result_async()).result.error_string
