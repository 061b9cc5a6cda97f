"""Setpoints, whether they are sent now or were latched before the node started."""

from collections.abc import Callable, Sequence
from time import monotonic

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray

from ...errors import InputError
from ..ports import GRAPH_PERIOD

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class ReferenceSubscriber:
    """A volatile subscription misses what was latched, and a durable one hears no volatile
    publisher and makes it warn. So the durable one is added once a publisher latches.
    """

    def __init__(self, node: Node, on_reference: Callable[[Sequence[float]], None]) -> None:
        self._node, self._on_reference = node, on_reference
        plain = node.create_subscription(Float64MultiArray, "reference", self._on_message, 10)
        self._topic, self._looked = plain.topic_name, 0.0
        self._durable = plain.qos_profile.durability == LATCHED.durability

    def tick(self) -> None:
        if self._durable or monotonic() - self._looked < GRAPH_PERIOD:
            return
        self._looked = monotonic()
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        if any(info.qos_profile.durability == LATCHED.durability for info in publishers):
            self._durable = True
            self._node.create_subscription(
                Float64MultiArray, "reference", self._on_message, LATCHED
            )

    def _on_message(self, message: Float64MultiArray) -> None:
        try:
            self._on_reference(message.data)
        except InputError as error:
            self._node.get_logger().error(
                f"ignored a message on reference: {error}", throttle_duration_sec=5
            )
