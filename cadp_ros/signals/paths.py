"""Paths such as ``points[0].positions[1]``, from a message to one of its numbers.

Messages are any objects with the attributes of their ROS type, from rclpy or from `rosbags`.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .quaternions import euler_angle
from .rounding import NUMBERS
from .schema import ANGLES, Blank, Schema

LONGEST_SEQUENCE = 10**7  # entries; writing one fills all before it
Words = list[str | int]


class Step(NamedTuple):
    name: str
    place: int | None
    kind: str


class Path(NamedTuple):
    steps: tuple[Step, ...]
    angle: str = ""  # if the steps end at a quaternion

    @property
    def kind(self) -> str:
        return "float64" if self.angle else self.steps[-1].kind

    def read(self, message: Any) -> float:
        for name, place, _ in self.steps:
            message = getattr(message, name) if place is None else getattr(message, name)[place]
        return euler_angle(message, self.angle) if self.angle else as_number(message)

    def write(self, message: Any, value: Any, blank: Blank) -> None:
        name, place, _ = self.steps[-1]
        holder = reach(message, self.steps[:-1], blank)
        if place is None:
            setattr(holder, name, value)
        else:
            numbers = getattr(holder, name)
            if place >= len(numbers):
                zero = b"\0" if isinstance(value, bytes) else type(value)()
                numbers.extend([zero] * (place + 1 - len(numbers)))
            numbers[place] = value


def as_number(value: Any) -> float:
    return float(value[0] if isinstance(value, bytes) else value)


def reach(message: Any, steps: tuple[Step, ...], blank: Blank) -> Any:
    """Return the inner message, and lengthen the sequences on the way to it."""
    for name, place, kind in steps:
        message = getattr(message, name)
        if place is not None:
            while len(message) <= place:
                message.append(blank(kind))
            message = message[place]
    return message


def path_to(schema: Schema, field: str) -> Path | None:
    words: Words = [int(w) if w.isdecimal() else w for w in re.findall(r"[^./\[\]]+", field)]
    return next(filter(None, (_resolve(schema, way) for way in _readings(schema, words))), None)


def _readings(schema: Schema, words: Words) -> Iterator[Words]:
    """`linear.x` serves Twist and TwistStamped alike, and `yaw` finds the orientation."""
    yield words
    body = [name for name in schema.members if name != "header"]
    if "header" in schema.members and len(body) == 1:
        yield [*body, *words]
    yield ["twist", *words]
    if words[:1] in (["twist"], ["wrench"]):
        yield words[1:]
    if words and words[-1] in ANGLES:
        starts: list[Words] = [words[:-1]] if words[:-1] else [[], ["pose"], ["pose", "pose"]]
        yield from ([*start, "orientation", words[-1]] for start in starts)


def _resolve(schema: Schema, words: Words) -> Path | None:
    steps: list[Step] = []
    left = words.copy()
    while left:
        name = str(left.pop(0))
        if name in ANGLES and not left and schema.is_quaternion and name not in schema.members:
            return Path(tuple(steps), name)
        if (member := schema.members.get(name)) is None:
            return None
        place = None
        if member.length is not None:
            index = left.pop(0) if left else ""
            if not isinstance(index, int) or index >= (member.length or LONGEST_SEQUENCE):
                return None
            place = index
        steps.append(Step(name, place, member.kind))
        schema = schema.inner(member)
    return Path(tuple(steps)) if schema.name in NUMBERS else None
