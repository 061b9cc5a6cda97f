"""`~/follow_joint_trajectory`, wherever `control_msgs` is installed."""

from collections.abc import Callable
from importlib import import_module
from time import monotonic
from typing import Any, NamedTuple

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.node import Node

from ...errors import InputError
from ...signals.execution import Code, Execution, Verdict, refusal

NAME = "~/follow_joint_trajectory"
FEEDBACK_PERIOD = 0.05  # seconds, as joint_trajectory_controller's
ABSENT = (
    f"control_msgs is not installed, so there is no {NAME}; the topic `trajectory` works without it"
)
CANCELED = Verdict(Code.SUCCESSFUL, "canceled")


class Running(NamedTuple):
    handle: ServerGoalHandle
    execution: Execution


class DeferringServer(ActionServer):
    """Runs a goal's callback at its end. One that waited would make the events executor spin."""

    def __init__(self, node: Node, kind: Any, on_goal: Callable[[ServerGoalHandle], None]) -> None:
        self._on_goal = on_goal
        super().__init__(node, kind, NAME, on_goal, cancel_callback=lambda _: CancelResponse.ACCEPT)

    def notify_execute(self, goal_handle: ServerGoalHandle, execute_callback: Any) -> None:
        self._on_goal(goal_handle)

    def finish(self, handle: ServerGoalHandle, verdict: Verdict) -> None:
        def conclude(_: ServerGoalHandle) -> Any:
            if handle.is_cancel_requested:
                handle.canceled()
            elif verdict.code is Code.SUCCESSFUL:
                handle.succeed()
            else:
                handle.abort()
            code, reason = verdict
            return self.action_type.Result(error_code=int(code), error_string=reason)

        super().notify_execute(handle, conclude)


class TrajectoryServer:
    """A bad goal is accepted and aborted at once, since a rejection carries no reason."""

    def __init__(
        self, node: Node, begin: Callable[[Any], Execution], obstacle: Callable[[], str]
    ) -> None:
        """`obstacle` says why the robot is not being controlled, if so."""
        self._node, self._begin, self._obstacle, self._fed = node, begin, obstacle, 0.0
        self._running: Running | None = None
        try:
            self._type = import_module("control_msgs.action").FollowJointTrajectory
        except ImportError:
            node.get_logger().info(ABSENT)
            return
        self._server = DeferringServer(node, self._type, self._on_goal)

    def _on_goal(self, handle: ServerGoalHandle) -> None:
        try:
            if obstacle := self._obstacle():
                raise InputError(obstacle)
            execution = self._begin(handle.request)
        except InputError as error:
            self._node.get_logger().error(f"refused a goal on {NAME}: {error}")
            self._server.finish(handle, refusal(error))
            return
        self.end(Verdict(Code.INVALID_GOAL, "a new goal has preempted it"))
        self._running = Running(handle, execution)

    def end(self, verdict: Verdict) -> None:
        if running := self._running:
            self._running = None
            self._server.finish(running.handle, verdict)

    def judge(self) -> None:
        """Call this after each sample, and now and then without one."""
        if not (running := self._running):
            return
        if running.handle.is_cancel_requested:
            running.execution.cancel()
            self.end(CANCELED)
        elif verdict := running.execution.judge() or self._abandoned(running.execution):
            if verdict.code is not Code.SUCCESSFUL:
                self._node.get_logger().warning(f"aborted a goal on {NAME}: {verdict.reason}")
            self.end(verdict)
        elif monotonic() - self._fed >= FEEDBACK_PERIOD:
            self._fed = monotonic()
            running.handle.publish_feedback(self._feedback(running.execution))

    def _abandoned(self, execution: Execution) -> Verdict | None:
        return execution.abandon(obstacle) if (obstacle := self._obstacle()) else None

    def _feedback(self, execution: Execution) -> Any:
        feedback, message = execution.feedback(), self._type.Feedback(joint_names=execution.names)
        message.header.stamp = self._node.get_clock().now().to_msg()
        for name in ("desired", "actual", "error"):
            point = getattr(message, name)
            point.positions, point.velocities = getattr(feedback, name)
            point.time_from_start = Duration(seconds=feedback.seconds).to_msg()
        if hasattr(message, "index"):  # older releases of control_msgs lack it
            message.index = feedback.point
        return message
