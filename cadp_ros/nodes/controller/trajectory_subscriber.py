"""Trajectories, with the conventions of ros2_control's joint_trajectory_controller."""

from collections.abc import Callable
from math import inf
from time import monotonic

from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from ...config.joints import joints
from ...config.settings import Settings
from ...core.control.regulator import Regulator
from ...errors import InputError
from ...signals.fields import stamp_of
from ...signals.trajectories import timed_states


class TrajectorySubscriber:
    def __init__(
        self, node: Node, settings: Settings, regulator: Regulator, is_active: Callable[[], bool]
    ) -> None:
        self._node, self._settings, self._regulator = node, settings, regulator
        self._joints = joints(settings.states, settings.values["state.fields"])
        self._is_active, self._sampled = is_active, -inf
        node.create_subscription(JointTrajectory, "trajectory", self._on_message, 10)

    def note_sample(self) -> None:
        self._sampled = monotonic()

    def _on_message(self, message: JointTrajectory) -> None:
        try:
            if not self._is_active():
                raise InputError("the controller is inactive; activate it, and send it again")
            times, states, given = timed_states(message, self._joints, len(self._settings.states))
            start = self._start(message) if len(times) else 0.0
            self._regulator.set_trajectory(times + start, states, given=given, start=start)
        except InputError as error:
            self._node.get_logger().error(f"refused a message on trajectory: {error}")

    def _start(self, message: JointTrajectory) -> float:
        """Return the seconds from the next sample to the stamp. A zero stamp means that sample."""
        if (stamp := stamp_of(message)) is None:
            return 0.0
        ahead = stamp - self._node.get_clock().now().nanoseconds * 1e-9
        until_sample = max(self._sampled + self._settings.sample_time - monotonic(), 0.0)
        return ahead - until_sample
