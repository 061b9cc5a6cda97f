"""What a message type holds, whether rclpy or `rosbags` describes it."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .rounding import NUMBERS

ANGLES = ("roll", "pitch", "yaw")
QUATERNION_ARRAYS = ("q", "q_d")  # PX4's names for an attitude, and for the one that is desired
TEXTS = ("string", "wstring")
Blank = Callable[[str], Any]  # makes an empty message of a type, given by its full name
RCLPY_KINDS = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "bytes"}
RCLPY_MEMBER = re.compile(r"(sequence<)?([\w/ ]+)(?:<\d+>)?(?:, (\d+))?>?(?:\[(\d+)\])?")
DEEPEST_LISTED = 6  # levels of nesting in a list of fields


class Member(NamedTuple):
    kind: str  # such as `float32`, `string` or `geometry_msgs/msg/Point`
    length: int | None = None  # of an array, or the most that a sequence holds; 0 for any
    fixed: bool = False

    @property
    def is_numbers(self) -> bool:
        return self.kind in NUMBERS and self.length is not None

    @property
    def may_be_quaternion(self) -> bool:
        return self.kind in ("float32", "float64") and self.fixed and self.length == 4


class Schema(NamedTuple):
    """A type. The two functions serve it and each type within it."""

    name: str
    members_of: Callable[[str], dict[str, Member]]
    blank: Blank

    @property
    def members(self) -> dict[str, Member]:
        return self.members_of(self.name) if "/" in self.name else {}

    def inner(self, member: Member) -> "Schema":
        return self._replace(name=member.kind)

    @property
    def is_quaternion(self) -> bool:
        return self.members.keys() >= set("xyzw")

    @property
    def joint_parts(self) -> list[str]:
        """The arrays that go with the joints' names, if this is laid out like a JointState."""
        members = self.members
        parts: list[str] = [
            part
            for part in ("position", "velocity", "effort")
            if part in members and members[part].is_numbers
        ]
        return parts if "name" in members and members["name"].length is not None else []

    @property
    def data(self) -> Member | None:
        """The member that takes numbers in order, as in Float64 and Float64MultiArray."""
        member = self.members.get("data")
        return member if member and member.kind in NUMBERS else None

    def numeric_fields(self, depth: int = DEEPEST_LISTED, *, texts: bool = False) -> Iterator[str]:
        """With `texts`, list the fields that take a constant."""
        yield from (f"JOINT/{part}" for part in self.joint_parts if not texts)
        for name, member in self.members.items():
            index = f"[0..{member.length - 1}]" if member.length else "[N]"
            path = name if member.length is None else name + index
            if member.kind in NUMBERS or (texts and member.kind in TEXTS):
                yield path
                if member.may_be_quaternion and name in QUATERNION_ARRAYS:
                    yield from (f"{name}.{angle}" for angle in ANGLES)
            elif name not in ("header", "layout") and depth:
                inner = self.inner(member).numeric_fields(depth - 1, texts=texts)
                yield from (f"{path}.{field}" for field in inner)
        if self.is_quaternion:
            yield from ANGLES


def rclpy_schema(name: str, blank: Blank) -> Schema:
    return Schema(name, partial(_rclpy_members, blank), blank)


def _rclpy_members(blank: Blank, name: str) -> dict[str, Member]:
    members = {}
    for field, text in blank(name).get_fields_and_field_types().items():
        match = RCLPY_MEMBER.fullmatch(text)
        assert match, text
        sequence, kind, bound, size = match.groups()
        kind = RCLPY_KINDS.get(kind, kind.replace("/", "/msg/"))
        length = int(bound or size or 0) if sequence or size else None
        members[field] = Member(kind, length, fixed=bool(size))
    return members


def store_schema(name: str, store: Any) -> Schema:
    """Describe a type of a `rosbags` type store."""
    return Schema(name, partial(_store_members, store), partial(_store_blank, store))


def _store_members(store: Any, name: str) -> dict[str, Member]:
    members = {}
    for field, (node, detail) in store.fielddefs[name][1]:
        is_list = node.name in ("ARRAY", "SEQUENCE")
        kind, length = (detail[0][1], detail[1]) if is_list else (detail, None)
        members[field] = Member(
            kind if isinstance(kind, str) else kind[0], length, fixed=node.name == "ARRAY"
        )
    return members


def _store_blank(store: Any, name: str) -> Any:
    def one(kind: str) -> Any:
        return _store_blank(store, kind) if "/" in kind else 0 if kind in NUMBERS else ""

    return store.types[name](
        **{
            field: one(kind) if length is None else [one(kind) for _ in range(length * fixed)]
            for field, (kind, length, fixed) in _store_members(store, name).items()
        }
    )
