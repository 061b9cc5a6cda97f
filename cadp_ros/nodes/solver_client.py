"""The controller's end of the action. It never blocks, and every request gets a result."""

from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient
from rclpy.node import Node

from ..core.request import Request, Result, Status
from .action import from_message, to_goal

RETRY = 1.0  # seconds after a failure
ANSWERS = (Status.SOLVED, Status.INFEASIBLE, Status.UNEXCITED)  # the server did its job


class SolverClient:
    def __init__(self, node: Node, timeout: float) -> None:
        self._report_absence()
        self.evaluations = 0
        self._node, self._timeout = node, timeout
        self._client = ActionClient(node, EvaluatePolicy, "evaluate_policy")
        self._deliver: Callable[[Result], None] | None = None  # set while a request is open
        self._goal: object | None = None  # identifies the goal that is awaited
        self._handle: Any = None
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
        future.add_done_callback(partial(self._on_accepted, goal, request.B.shape))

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

    def _report_absence(self) -> None:
        self.state, self.message = "absent", "no sdp_server found; controlling without it"

    def _renew(self, goal: object) -> None:
        if goal is self._goal:
            self._deadline = monotonic() + self._timeout

    def _give_up(self) -> None:
        """A dead server never answers. A new client forgets the goal, and finds the next server."""
        if self._handle is not None:
            self._handle.cancel_goal_async()
        self._client.destroy()
        self._client = ActionClient(self._node, EvaluatePolicy, "evaluate_policy")
        self._fail("timeout", f"sdp_server was silent for {self._timeout:g} s")

    def _fail(self, state: str, message: str) -> None:
        self.state, self.message = state, f"{message}; controlling without it"
        self._goal = self._handle = None
        self._deadline = monotonic() + RETRY

    def _on_accepted(self, goal: object, shape: tuple[int, int], future: Any) -> None:
        if goal is not self._goal:
            return
        self._handle = handle = future.result()
        if handle.accepted:
            handle.get_result_async().add_done_callback(partial(self._on_result, goal, shape))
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
