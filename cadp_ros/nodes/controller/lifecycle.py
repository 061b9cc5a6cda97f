"""A lifecycle node that outlives a wrong request."""

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode

from ..base import BaseNode


class ManagedNode(BaseNode, LifecycleNode):
    """Before Kilted, rclpy raises on an invalid transition, out of the executor."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._change_state = self._service_change_state.callback
        self._service_change_state.callback = self._change_state_if_valid

    def _change_state_if_valid(
        self, request: ChangeState.Request, response: ChangeState.Response
    ) -> ChangeState.Response:
        wanted = request.transition.label or request.transition.id
        available = [transition[:2] for transition in self._state_machine.available_transitions]
        if any(wanted in id_and_label for id_and_label in available):
            return self._change_state(request, response)
        self.get_logger().warning(
            f"refused the transition {wanted} while {self._state_machine.current_state[1]}; "
            f"possible are: {', '.join(label for _, label in available) or 'none'}"
        )
        response.success = False
        return response
