"""The fields of an outgoing message that say when it was sent, and in which frame."""

from collections.abc import Iterable
from typing import Any

from .paths import Path
from .schema import Member, Schema

TIME_FIELDS = ("timestamp", "timestamp_sample", "stamp")
TIME = Member("builtin_interfaces/msg/Time")
MICROSECONDS = (Member("uint64"), Member("int64"))  # as PX4 counts


class Stamper:
    """Fills in the header and the `TIME_FIELDS`, but for what the paths in `taken` lead into."""

    def __init__(self, schema: Schema, taken: Iterable[Path]) -> None:
        used = {
            tuple(step.name for step in path.steps[:depth]) for path in taken for depth in (1, 2)
        }
        members = schema.members
        header = schema.inner(members["header"]).members if "header" in members else {}
        has_header = header.keys() >= {"stamp", "frame_id"}
        self._stamp = has_header and ("header", "stamp") not in used
        self._frame = has_header and ("header", "frame_id") not in used
        free = [name for name in TIME_FIELDS if name in members and (name,) not in used]
        self._times = [name for name in free if members[name] == TIME]
        self._counts = [name for name in free if members[name] in MICROSECONDS]
        self.needs_time = bool(self._stamp or self._times or self._counts)

    def fill(self, message: Any, nanoseconds: int, frame_id: str) -> None:
        if self._stamp:
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
        if self._frame:
            message.header.frame_id = frame_id
        for name in self._times:
            time = getattr(message, name)
            time.sec, time.nanosec = divmod(nanoseconds, 10**9)
        for name in self._counts:
            setattr(message, name, nanoseconds // 1000)
