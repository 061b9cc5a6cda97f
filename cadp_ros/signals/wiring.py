"""The topics and message types that a parameter file asks for."""

from collections.abc import Sequence
from math import isfinite
from typing import Any, NamedTuple

from ..config.settings import Settings
from ..errors import InputError
from .catalogue import full_name
from .constants import Constant, check_overlaps, constants_by_topic
from .derivatives import underlying_fields
from .fields import Selector, selectors
from .rounding import RANGES, Rounder
from .schema import Blank, Schema, rclpy_schema
from .stamping import Stamper

EPOCH = 10**9  # nanoseconds at which a simulated time begins, since a zero stamp means none


class Wire(NamedTuple):
    topic: str
    type: str
    selector: Selector
    stamper: Stamper
    constants: list[Constant]


def state_wires(settings: Settings, blank: Blank) -> list[Wire]:
    return _wires(settings, "state", underlying_fields(settings), "state.fields or states", blank)


def command_wires(settings: Settings, blank: Blank) -> list[Wire]:
    fields = settings.values["command.fields"]
    wires = _wires(settings, "command", fields, "command.fields or inputs", blank)
    for entry, field in enumerate(fields):
        if len(topics := [wire.topic for wire in wires if entry in wire.selector.fields]) > 1:
            raise InputError(
                f"'{field}' fits {' and '.join(topics)}; in command.fields, write TOPIC:{field}"
            )
    for wire in wires:
        _check_targets(wire.selector)
        for entry, rounder in wire.selector.rounders.items():
            wire.selector.rounders[entry] = _within_limits(rounder.kind, entry, settings)
    return wires


def proposal_topics(settings: Settings) -> list[str]:
    topics = settings.values["command.topics"]
    return [f"proposal/{topic.lstrip('~/')}" for topic in topics] if topics[1:] else ["proposal"]


def proposal_wires(settings: Settings, blank: Blank) -> list[Wire]:
    """A topic that carries only constants has no proposals."""
    wires = command_wires(settings, blank)
    for wire, topic in zip(wires, proposal_topics(settings), strict=True):
        wire.selector.topic = topic
    return [wire._replace(topic=wire.selector.topic) for wire in wires if wire.selector.fields]


def _wires(
    settings: Settings, signal: str, fields: Sequence[str], key: str, blank: Blank
) -> list[Wire]:
    topics, kinds = settings.values[f"{signal}.topics"], settings.values[f"{signal}.type"]
    types = [full_name(kind, f"{signal}.type", blank) for kind in kinds]
    types *= len(topics) // len(kinds)
    schemas = {topic: _schema(name, blank) for topic, name in zip(topics, types, strict=True)}
    constants = constants_by_topic(settings.values.get(f"{signal}.constants") or [], schemas)
    spare = [topic for topic in topics if constants[topic]]
    return [
        _wire(selector, schemas[selector.topic], constants[selector.topic])
        for selector in selectors(schemas, fields, key, spare)
    ]


def _wire(selector: Selector, schema: Schema, constants: list[Constant]) -> Wire:
    check_overlaps(constants, selector)
    selector.fixed_angles = {c.path: c.value for c in constants if c.path.angle}
    stamper = Stamper(schema, [*selector.targets.values(), *(c.path for c in constants)])
    plain = [constant for constant in constants if not constant.path.angle]
    return Wire(selector.topic, schema.name, selector, stamper, plain)


def _schema(name: str, blank: Blank) -> Schema:
    if hasattr(blank(name), "get_fields_and_field_types"):
        return rclpy_schema(name, blank)
    from .blanks import schema  # a node need not load `rosbags`

    return schema(name)


def _check_targets(selector: Selector) -> None:
    if len(set(selector.targets.values())) < len(selector.targets):
        raise InputError(f"two inputs share a field on {selector.topic}; correct command.fields")
    joints, parts = ({pair[k] for pair in selector.joints.values()} for k in (0, 1))
    if len(joints) * len(parts) > len(selector.joints):
        raise InputError(
            f"{selector.topic} would command a {' and a '.join(sorted(parts))} of every joint, "
            "with zeros where there is no input; give each its own topic in command.topics"
        )


def _within_limits(kind: str, entry: int, settings: Settings) -> Rounder:
    """Refuse a field in which no rounding keeps the limits of this input."""
    frame, D = settings.frame, settings.values["limits.D"]
    low, high, rate = (
        float(v[entry]) for v in (frame.input_min, frame.input_max, frame.input_rate)
    )
    rounder, (least, most) = Rounder(kind, low, high, rate), RANGES[kind]
    if low < least or high > most:
        cure = f"keep limits.input_min and limits.input_max within {least:g} to {most:g}"
    elif rounder.is_whole and high - low < 1:
        cure = "give limits.input_min and limits.input_max in the field's own units"
    elif rounder.is_whole and isfinite(rate) and not rate.is_integer():
        cure = "make its limits.input_rate a whole number"
    elif rounder.is_whole and D is not None and D[:, entry].any():
        cure = "leave it out of limits.D, which rounding could break"
    else:
        return rounder
    raise InputError(f"{settings.inputs[entry]} goes out as {kind}; {cure}, or change command.type")


def undeclared_rounding(settings: Settings, wires: Sequence[Wire]) -> str:
    """Say so if commands in whole numbers differ from the safe ones by more than is declared."""
    for wire in wires:
        for entry, rounder in wire.selector.rounders.items():
            if rounder.is_whole and rounder.error > settings.values["noise.input"][entry]:
                return (
                    f"not guaranteed: {settings.inputs[entry]} is rounded to {rounder.kind} on "
                    f"{wire.topic}; add {rounder.error:g} to its noise.input, and run `cadp "
                    "design` again"
                )
    return ""


def template(wire: Wire, blank: Blank) -> Any:
    """Make a message that holds the wire's constants."""
    message = blank(wire.type)
    for constant in wire.constants:
        constant.path.write(message, constant.value, blank)
    return message


def compose(
    wire: Wire, vector: Sequence[float], nanoseconds: int, blank: Blank, frame_id: str = ""
) -> Any:
    """Make the message that carries a wire's share of the vector, stamped if it can be."""
    return refill(template(wire, blank), wire, vector, nanoseconds, frame_id)


def refill(
    message: Any, wire: Wire, vector: Sequence[float], nanoseconds: int, frame_id: str
) -> Any:
    """Do the same to the wire's template, which may have served before."""
    wire.selector.write(message, vector)
    wire.stamper.fill(message, nanoseconds, frame_id)
    return message
