"""An action server whose results wait for a late client."""

from collections.abc import Awaitable, Callable
from typing import Any

from rclpy.action import ActionServer
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node
from rclpy.task import Future

# Seconds. Each change of a goal sends the list of all kept goals to every client, so keep few.
KEEP_GOALS = 1
KEEP_UNFETCHED = 1000  # results, the oldest of which then makes room


class ResultKeepingServer(ActionServer):
    """rclpy forgets a result with its goal. Here one that nobody has asked for outlives it."""

    def __init__(
        self,
        node: Node,
        kind: Any,
        name: str,
        execute: Callable[[ServerGoalHandle], Awaitable[Any]],
        **options: Any,
    ) -> None:
        self._unfetched: dict[bytes, Future] = {}

        async def execute_and_keep(handle: ServerGoalHandle) -> Any:
            self._unfetched[bytes(handle.goal_id.uuid)] = response = Future()
            if len(self._unfetched) > KEEP_UNFETCHED:
                del self._unfetched[next(iter(self._unfetched))]
            result = await execute(handle)
            response.set_result(
                kind.Impl.GetResultService.Response(status=handle.status, result=result)
            )
            return result

        super().__init__(node, kind, name, execute_and_keep, result_timeout=KEEP_GOALS, **options)

    async def _execute_get_result_request(self, request_header_and_message: Any) -> None:
        header, request = request_header_and_message
        response = self._unfetched.pop(bytes(request.goal_id.uuid), None)
        if response is not None and response.done():
            self._send_result_response(header, response)
        else:
            await super()._execute_get_result_request(request_header_and_message)
