"""The topics and message types that a parameter file asks for."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..config.settings import Settings
from .derivatives import underlying_fields
from .fields import Selector, selectors

TYPES = {
    "Float64MultiArray": "std_msgs/msg/Float64MultiArray",
    "JointState": "sensor_msgs/msg/JointState",
    "Odometry": "nav_msgs/msg/Odometry",
    "Twist": "geometry_msgs/msg/Twist",
    "TwistStamped": "geometry_msgs/msg/TwistStamped",
}
EPOCH = 10**9  # nanoseconds at which a simulated time begins, since a zero stamp means none
Blank = Callable[[str], Any]  # makes an empty message of a type, given by its full name


class Wire(NamedTuple):
    topic: str
    type: str
    selector: Selector


def state_wires(settings: Settings, blank: Blank) -> list[Wire]:
    topics, kinds = settings.values["state.topics"], settings.values["state.type"]
    return _wires(topics, kinds, underlying_fields(settings), "state.fields or states", blank)


def command_wires(settings: Settings, blank: Blank) -> list[Wire]:
    topics, kinds, fields = (settings.values[f"command.{k}"] for k in ("topics", "type", "fields"))
    return _wires(topics, kinds, fields, "command.fields or inputs", blank)


def _wires(
    topics: Sequence[str], kinds: Sequence[str], fields: Sequence[str], key: str, blank: Blank
) -> list[Wire]:
    types = [TYPES[kind] for kind in kinds] * (len(topics) // len(kinds))
    examples = {topic: blank(name) for topic, name in zip(topics, types, strict=True)}
    return [
        Wire(*wire) for wire in zip(topics, types, selectors(examples, fields, key), strict=True)
    ]


def compose(
    wire: Wire, vector: Sequence[float], nanoseconds: int, blank: Blank, frame_id: str = ""
) -> Any:
    """Make the message that carries a wire's share of the vector, stamped if it has a header."""
    message = wire.selector.write(blank(wire.type), vector)
    if hasattr(message, "header"):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
        message.header.frame_id = frame_id
    return message
