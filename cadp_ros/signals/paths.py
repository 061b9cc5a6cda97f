"""Paths such as ``points[0].positions[1]``, from a message to one of its numbers.

Messages are any objects with the attributes of their ROS type, from rclpy or from `rosbags`.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .quaternions import euler_angle
from .rounding import NUMBERS
from .schema import ANGLES, QUATERNION_ARRAYS, TEXTS, Blank, Schema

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

    def overlaps(self, other: "Path") -> bool:
        """Say whether writing one would change the other."""
        if self.angle and other.angle:
            return self == other
        return all(
            a.name == b.name and (a.place == b.place or None in (a.place, b.place))
            for a, b in zip(self.steps, other.steps, strict=False)
        )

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


def holders(schema: Schema, path: Path) -> Iterator[Schema]:
    """Yield the type of which each step is a member."""
    for step in path.steps:
        yield schema
        schema = schema.inner(schema.members[step.name])


def path_to(schema: Schema, field: str, *, any_value: bool = False) -> Path | None:
    """Find a number. With `any_value`, a string or a whole array will do as well."""
    words: Words = [int(w) if w.isdecimal() else w for w in re.findall(r"[^./\[\]]+", field)]
    paths = (_resolve(schema, way, any_value=any_value) for way in _readings(schema, words))
    return next(filter(None, paths), None)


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
        yield from ([*words[:-1], name, words[-1]] for name in QUATERNION_ARRAYS)


def _resolve(schema: Schema, words: Words, *, any_value: bool) -> Path | None:
    steps: list[Step] = []
    left = words.copy()
    while left:
        name = str(left.pop(0))
        if name in ANGLES and not left and schema.is_quaternion and name not in schema.members:
            return Path(tuple(steps), name)
        if (member := schema.members.get(name)) is None:
            return None
        if member.may_be_quaternion and len(left) == 1 and left[0] in ANGLES:
            return Path((*steps, Step(name, None, member.kind)), str(left[0]))
        place = None
        if member.length is not None and (left or not any_value):
            index = left.pop(0) if left else ""
            if not isinstance(index, int) or index >= (member.length or LONGEST_SEQUENCE):
                return None
            place = index
        steps.append(Step(name, place, member.kind))
        schema = schema.inner(member)
    is_value = schema.name in NUMBERS or (any_value and schema.name in TEXTS)
    return Path(tuple(steps)) if is_value else None
