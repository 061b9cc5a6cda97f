"""The controller's end of the action. It never blocks, and every request gets a result."""

from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from ...core.solver.request import Request, Result, Status
from ..action import action_name, from_message, to_goal

RETRY = 1.0  # seconds after a failure
ANSWERS = (Status.SOLVED, Status.INFEASIBLE, Status.UNEXCITED)  # the server did its job


class SolverClient:
    """The action client lives on a hidden node, whose executor runs only in `poll`.

    So other controllers' traffic on a shared server costs nothing between goals. It also keeps the
    client off the events executor, which can crash on an action's stray or repeated responses.
    """

    state: str
    message: str

    def __init__(self, node: Node, timeout: float) -> None:
        self._report_absence()
        self.evaluations = 0
        self._timeout = timeout
        self._node = Node(
            f"_{node.get_name()}_solver_client",
            namespace=node.get_namespace(),
            use_global_arguments=False,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._client = ActionClient(self._node, EvaluatePolicy, action_name(node))
        self._deliver: Callable[[Result], None] | None = None  # set while a request is open
        self._goal: object | None = None  # identifies the goal that is awaited
        self._handle: Any = None
        self._futures: list[Any] = []
        self._deadline = 0.0

    def submit(self, request: Request, deliver: Callable[[Result], None]) -> None:
        """Send a request. If that cannot be, `tick` fails it once a new one would get through."""
        self._deliver, self._deadline = deliver, 0.0
        if not self._client.server_is_ready():
            self._report_absence()
            return
        self._goal = goal = object()
        if self.state == "idle":  # a fault stands until an answer proves it over
            self.state = "solving"
        self._renew(goal)
        future = self._client.send_goal_async(to_goal(request), lambda _: self._renew(goal))
        self._await(future, partial(self._on_accepted, goal, request.B.shape))

    def poll(self) -> None:
        """Take in one message from the server, without waiting."""
        if self._goal is None:
            return
        try:
            self._executor.spin_once(timeout_sec=0)
        except RuntimeError as error:  # rclpy's answer to two servers that both accept a goal
            self._node.get_logger().warning(
                f"run only one sdp_server on this name ({error})", throttle_duration_sec=60
            )

    def close(self) -> None:
        self._executor.shutdown()
        self._client.destroy()
        self._node.destroy_node()

    def tick(self) -> None:
        if self._goal is not None:
            if monotonic() > self._deadline:
                self._give_up()
        elif not self._client.server_is_ready():
            self._report_absence()
        else:
            if self.state == "absent":
                self.state, self.message = "idle", "sdp_server is there"
            if self._deliver and monotonic() > self._deadline:
                self._finish(Result(Status.FAILED, self.message))

    def _await(self, future: Any, then: Callable[[Any], None]) -> None:
        self._futures = [*(other for other in self._futures if not other.done()), future]
        future.add_done_callback(then)

    def _report_absence(self) -> None:
        self.state, self.message = "absent", "no sdp_server found; controlling without it"

    def _renew(self, goal: object) -> None:
        if goal is self._goal:
            self._deadline = monotonic() + self._timeout

    def _give_up(self) -> None:
        """A dead server never answers, and rclpy would keep its futures for ever."""
        handle, abandoned = self._handle, self._futures
        self._fail("timeout", f"sdp_server was silent for {self._timeout:g} s")
        for future in abandoned:
            future.cancel()
        self._futures = [handle.cancel_goal_async()] if handle else []

    def _fail(self, state: str, message: str) -> None:
        self.state, self.message = state, f"{message}; controlling without it"
        self._goal = self._handle = None
        self._deadline = monotonic() + RETRY

    def _on_accepted(self, goal: object, shape: tuple[int, int], future: Any) -> None:
        if goal is not self._goal:
            return
        self._handle = handle = future.result()
        if handle.accepted:
            self._await(handle.get_result_async(), partial(self._on_result, goal, shape))
        else:
            self._fail("failed", "sdp_server rejected the goal")

    def _on_result(self, goal: object, shape: tuple[int, int], future: Any) -> None:
        if goal is not self._goal:
            return
        result = from_message(future.result().result, *shape)
        if result.status not in ANSWERS:
            self._fail("failed", f"sdp_server failed ({result.message})")
            return
        self.state, self.message = "idle", result.message
        self.evaluations += 1
        self._finish(result)

    def _finish(self, result: Result) -> None:
        deliver, self._deliver = self._deliver, None
        self._goal = self._handle = None
        if deliver:
            deliver(result)
