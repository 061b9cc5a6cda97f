"""A joint's driver in this process, whose stamps a test chooses."""

from time import time

import numpy as np
from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from benchmarks.rig import Driven

T = 0.02
JOINT = {
    "states": ["a/position", "a/velocity"],
    "state.type": "JointState",
    "state.lockstep": False,
}


def header(seconds):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Header(stamp=Time(sec=sec, nanosec=nanosec))


class Sensor(Driven):
    def __init__(self, rig, case, keys=None, name="cadp_controller", **options):
        topic = "state" if name == "cadp_controller" else f"{name}/state"
        self.joints, self.time = rig.node.create_publisher(JointState, topic, 10), 100.0
        case = case.with_keys(JOINT | (keys or {}))
        super().__init__(rig, case, name=name, arrays=False, **options)

    def publish(self, stamp):
        position, velocity = ([float(value)] for value in self.x)
        self.joints.publish(
            JointState(header=header(stamp), name=["a"], position=position, velocity=velocity)
        )

    def step(self, interval=1):
        """Advance by stamps on a clock of their own, as fast as the answers come."""
        assert self.status
        self.time += interval * T
        self.apply(np.array(self.answer(lambda: self.publish(self.time)).data))

    def stream(self, stamp):
        """Publish in real time from now on, with `stamp(now)`."""
        assert self.status
        self.rig.node.create_timer(T, lambda: self.publish(stamp(time())))

    def step_on(self, clock, age):
        """Advance the simulated time, and send a state that is exactly so old on arrival."""
        self.time += T
        now = header(self.time).stamp
        self.rig.until(lambda: clock.publish(Clock(clock=now)) or self.status.header.stamp == now)
        self.answer(lambda: self.publish(self.time - age))

    def said(self, words):
        return self.rig.log(self.process).count(words)

    def end(self):
        self.process.terminate()
        assert self.process.wait(30) == 0
