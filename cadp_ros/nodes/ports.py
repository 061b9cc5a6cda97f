"""Publishing and subscribing vectors in the message types of a parameter file."""

from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.timer import Timer
from rosgraph_msgs.msg import Clock as ClockMessage

from ..errors import InputError
from ..signals.wiring import Wire, compose

GRAPH_PERIOD = 0.25  # seconds between two looks at who publishes or subscribes
SPEAKING = QoSProfile(depth=10, reliability=ReliabilityPolicy.RELIABLE)  # reaches every listener
# Discovery can take seconds, and a record of a run must not lose its beginning.
RETAINED = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@cache
def message_class(name: str) -> type:
    module, _, kind = name.replace("/", ".").rpartition(".")
    return getattr(import_module(module), kind)


def blank(name: str) -> Any:
    return message_class(name)()


def quick_executor() -> Any:
    """Return the events executor where rclpy has it, from Jazzy on.

    The default one rebuilds a wait set of every service and timer for each message, which costs
    the controller more than all of its mathematics.
    """
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """Make a timer that runs even when `use_sim_time` is set and nobody publishes `/clock`."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def listen(
    node: Node, wire: Wire, callback: Callable[[Any], None], depth: int = 10, raw: bool = False
) -> Any:
    """Subscribe best-effort, which hears every publisher."""
    qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    try:
        return node.create_subscription(
            message_class(wire.type), wire.topic, callback, qos, raw=raw
        )
    except InvalidTopicNameException:
        raise InputError(f"'{wire.topic}' is no topic name; correct state.topics") from None


class Outlet:
    def __init__(self, node: Node, wire: Wire, frame_id: str = "") -> None:
        self.publisher = node.create_publisher(message_class(wire.type), wire.topic, SPEAKING)
        self._wire, self._frame_id, self._clock = wire, frame_id, node.get_clock()
        self._stamped = hasattr(blank(wire.type), "header")

    def send(self, vector: Sequence[float], nanoseconds: int | None = None) -> None:
        """Publish, stamped with the node's time unless another is given."""
        if nanoseconds is None:
            nanoseconds = self._clock.now().nanoseconds if self._stamped else 0
        message = compose(self._wire, vector, nanoseconds, blank)
        if self._stamped:
            message.header.frame_id = self._frame_id
        self.publisher.publish(message)

    def flush(self) -> None:
        """Wait, for up to a second, until the subscribers have what was sent."""
        self.publisher.wait_for_all_acked(Duration(seconds=1))


class ClockOutlet:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(ClockMessage, "/clock", SPEAKING)

    def send(self, nanoseconds: int) -> None:
        message = ClockMessage()
        message.clock.sec, message.clock.nanosec = divmod(nanoseconds, 10**9)
        self._publisher.publish(message)
