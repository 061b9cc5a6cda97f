"""Publishing and subscribing vectors in the message types of a parameter file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from inspect import signature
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
from ..signals.catalogue import UndefinedTypeError, python_package
from ..signals.wiring import Wire, refill, template

GRAPH_PERIOD = 0.25  # seconds between two looks at who publishes or subscribes
SPEAKING = QoSProfile(depth=10, reliability=ReliabilityPolicy.RELIABLE)  # reaches every listener
# Discovery can take seconds, and a record of a run must not lose its beginning.
RETAINED = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@cache
def message_class(name: str) -> type:
    package, _, kind = name.split("/")
    # Only a package of messages is imported, whatever a parameter file names.
    if python_package(package):
        with suppress(ImportError, AttributeError):
            found = getattr(import_module(f"{package}.msg"), kind)
            if hasattr(found, "get_fields_and_field_types"):
                return found
    raise UndefinedTypeError(f"{name} is not installed; source the workspace that has it")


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
    node: Node,
    wire: Wire,
    callback: Callable[..., None],
    depth: int = 10,
    raw: bool = False,
    *,
    reliable: bool = False,
) -> Any:
    """Subscribe, by default best-effort, which hears every publisher."""
    reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    qos = QoSProfile(depth=depth, reliability=reliability)
    with _naming(wire):
        return node.create_subscription(
            message_class(wire.type), wire.topic, callback, qos, raw=raw
        )


def with_info(callback: Callable[[Any, Mapping[str, Any]], None]) -> Callable[..., None]:
    """Make a subscription's callback that gets each message's info, whatever delivers it.

    rclpy offers the info to a callback whose signature asks for it. But the events executor then
    passes the two as one tuple, and Humble passes the message alone.
    """

    def relay(message: Any, info: Mapping[str, Any] | None = None) -> None:
        if type(message) is tuple:
            message, info = message
        callback(message, info or {})

    relay.__signature__ = signature(lambda message, info: None)  # type: ignore[attr-defined]
    return relay


@contextmanager
def _naming(wire: Wire) -> Iterator[None]:
    try:
        yield
    except InvalidTopicNameException:
        raise InputError(
            f"'{wire.topic}' is no topic name; correct state.topics or command.topics"
        ) from None


class Outlet:
    """Publishes a vector, each wire's entries on its own topic."""

    def __init__(self, node: Node, wires: Sequence[Wire], frame_id: str = "") -> None:
        self.publishers = []
        for wire in wires:
            with _naming(wire):
                kind = message_class(wire.type)
                self.publishers.append(node.create_publisher(kind, wire.topic, SPEAKING))
        self.wires, self._frame_id, self._clock = wires, frame_id, node.get_clock()
        self.watchers: dict[int, Callable[[Any], None]] = {}  # each sees what one wire has sent
        # Making a message takes longer than a step.
        self._messages = [template(wire, blank) for wire in wires]
        self._stamped = any(wire.stamper.needs_time for wire in wires)

    def send(self, vector: Sequence[float], nanoseconds: int | None = None) -> None:
        """Publish, stamped with the node's time unless another is given."""
        if nanoseconds is None:
            nanoseconds = self._clock.now().nanoseconds if self._stamped else 0
        for wire, message, publisher in zip(
            self.wires, self._messages, self.publishers, strict=True
        ):
            publisher.publish(refill(message, wire, vector, nanoseconds, self._frame_id))
        for place, watch in self.watchers.items():
            watch(self._messages[place])

    def flush(self) -> None:
        """Wait, for up to a second, until the subscribers have what was sent."""
        for publisher in self.publishers:
            publisher.wait_for_all_acked(Duration(seconds=1 / len(self.publishers)))


class ClockOutlet:
    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(ClockMessage, "/clock", SPEAKING)

    def send(self, nanoseconds: int) -> None:
        message = ClockMessage()
        message.clock.sec, message.clock.nanosec = divmod(nanoseconds, 10**9)
        self._publisher.publish(message)
