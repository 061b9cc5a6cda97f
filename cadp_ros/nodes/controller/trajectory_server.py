"""`~/follow_joint_trajectory`, wherever `control_msgs` is installed."""

from collections.abc import Callable
from importlib import import_module
from time import monotonic
from typing import Any, NamedTuple

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.task import Future

from ...errors import InputError
from ...signals.execution import Code, Execution, Verdict, refusal

FEEDBACK_PERIOD = 0.05  # seconds, as joint_trajectory_controller's
ABSENT = (
    "control_msgs is not installed, so there is no ~/follow_joint_trajectory; the topic "
    "`trajectory` works without it"
)
CANCELED = Verdict(Code.SUCCESSFUL, "canceled")


class Running(NamedTuple):
    handle: ServerGoalHandle
    execution: Execution
    verdict: Future


class TrajectoryServer:
    """A bad goal is accepted and aborted at once, since a rejection carries no reason."""

    def __init__(self, node: Node, begin: Callable[[Any], Execution]) -> None:
        self._node, self._begin, self._fed = node, begin, 0.0
        self._running: Running | None = None
        try:
            self._type = import_module("control_msgs.action").FollowJointTrajectory
        except ImportError:
            node.get_logger().info(ABSENT)
            return
        self._server = ActionServer(
            node,
            self._type,
            "~/follow_joint_trajectory",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        verdict = CANCELED if handle.is_cancel_requested else await self._run(handle)
        if handle.is_cancel_requested:
            handle.canceled()
        elif verdict.code is Code.SUCCESSFUL:
            handle.succeed()
        else:
            self._node.get_logger().error(f"aborted a trajectory's goal: {verdict.reason}")
            handle.abort()
        return self._type.Result(error_code=int(verdict.code), error_string=verdict.reason)

    async def _run(self, handle: ServerGoalHandle) -> Verdict:
        try:
            execution = self._begin(handle.request)
        except InputError as error:
            return refusal(error)
        self.end(Verdict(Code.INVALID_GOAL, "a new goal has preempted it"))
        self._running = Running(handle, execution, Future())
        return await self._running.verdict  # type: ignore[no-any-return]

    def end(self, verdict: Verdict) -> None:
        if running := self._running:
            self._running = None
            running.verdict.set_result(verdict)  # the goal resumes at the executor's next event

    def judge(self) -> None:
        """Call this after each sample, and now and then without one."""
        if not (running := self._running):
            return
        if running.handle.is_cancel_requested:
            running.execution.cancel()
            self.end(CANCELED)
        elif verdict := running.execution.judge():
            self.end(verdict)
        elif monotonic() - self._fed >= FEEDBACK_PERIOD:
            self._fed = monotonic()
            running.handle.publish_feedback(self._feedback(running.execution))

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
