"""Trajectories, by topic and by action, as joint_trajectory_controller takes them."""

from collections.abc import Callable
from math import inf
from time import monotonic
from typing import Any

from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from ...config.joints import joints
from ...config.settings import Settings
from ...core.control.regulator import Regulator
from ...errors import InputError
from ...signals.execution import Code, Execution, Verdict
from ...signals.fields import stamp_of
from ...signals.trajectories import TooLateError, send
from ..graph import with_senders
from .repetition import Repetition
from .trajectory_server import NAME, TrajectoryServer

LONG_WAIT = 5.0  # seconds until a trajectory's stamp, which get a warning
OTHER_CLOCK = 86400.0  # seconds between a stamp and the node's clock
INACTIVE = "the controller is inactive; activate it, and send it again"
ONE_CLOCK = "give every node the same use_sim_time, or leave the stamp at zero"


class TrajectorySubscriber:
    def __init__(
        self,
        node: Node,
        settings: Settings,
        regulator: Regulator,
        is_active: Callable[[], bool],
        is_silent: Callable[[], bool],
    ) -> None:
        self._node, self._settings, self._regulator = node, settings, regulator
        self._joints = joints(settings.states, settings.values["state.fields"])
        self._is_active, self._is_silent, self._sampled = is_active, is_silent, -inf
        self._is_news = Repetition().is_news
        node.create_subscription(JointTrajectory, "trajectory", self._on_message, 10)
        self._server = TrajectoryServer(node, self._on_goal, self.obstacle)
        self.tick = self._server.judge

    def note_sample(self) -> None:
        self._sampled = monotonic()
        self._server.judge()

    def stand_down(self) -> None:
        self._server.end(Verdict(Code.INVALID_GOAL, "the controller was deactivated"))

    def _on_message(self, message: JointTrajectory) -> None:
        try:
            send(message, self._joints, self._regulator, start := self._start(message))
        except InputError as error:
            if self._is_news(str(error)):
                self._node.get_logger().error(f"refused a message on {self._source()}: {error}")
        else:
            self._warn_of(start, self._source)

    def _on_goal(self, goal: Any) -> Execution:
        start = self._start(goal.trajectory)
        execution = Execution(goal, self._settings, self._regulator, start)
        self._warn_of(start, lambda: NAME)
        return execution

    def obstacle(self) -> str:
        """Say why an active controller can take no goal, if so."""
        if self._settings.values["observe"]:
            return "this controller only observes; set observe to false"
        if self._regulator.has_given_up:
            return "the controller has given up; deactivate it, and activate it again"
        return "no states arrive; check their publisher" * self._is_silent()

    def _start(self, message: JointTrajectory) -> float:
        """Return the seconds from the next sample to the stamp. A zero stamp means that sample."""
        if not self._is_active():
            raise InputError(INACTIVE)
        if (stamp := stamp_of(message)) is None or not len(message.points):
            return 0.0
        clock = self._node.get_clock()
        now = clock.now().nanoseconds * 1e-9
        if abs(stamp - now) > OTHER_CLOCK:
            kind = "simulated" if clock.ros_time_is_active else "wall"
            raise (TooLateError if stamp < now else InputError)(
                f"it is stamped {stamp:.0f} s by another clock, while this node's {kind} clock "
                f"reads {now:.0f} s; {ONE_CLOCK}"
            )
        until_sample = max(self._sampled + self._settings.sample_time - monotonic(), 0.0)
        return stamp - now - until_sample

    def _warn_of(self, start: float, source: Callable[[], str]) -> None:
        if start > LONG_WAIT and self._is_news("waiting"):
            self._node.get_logger().warning(
                f"a trajectory on {source()} is stamped {start:.0f} s ahead, and waits until "
                f"then; if that is not meant, {ONE_CLOCK}"
            )

    def _source(self) -> str:
        return with_senders(self._node, "trajectory", JointTrajectory)
