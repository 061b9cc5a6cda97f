"""A law as plain bytes, which can be kept, compared, and sent to another process."""

import re
import struct
from collections.abc import Mapping
from functools import cache, cached_property
from hashlib import blake2b
from itertools import chain
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from .library import HEADERS, ffi, lib

SCALARS = {
    "int": "i",
    "unsigned int": "I",
    "int64_t": "q",
    "float": "f",
    "double": "d",
    "_Bool": "?",
}
ALIGNMENT = 64  # a cache line

Pointers = list[tuple[int, int]]  # where each stands, and where it points


class Table:
    """One struct of law.h, then all that it points to, and then a list of those pointers."""

    def __init__(self, kind: str, data: bytearray, pointers: Pointers) -> None:
        self.kind, self.data, self.pointers = kind, data, pointers

    @classmethod
    def of(cls, kind: str, fields: Mapping[str, Any]) -> "Table":
        """Sizes follow from the arrays' shapes. A struct that is left out is all zero."""
        data, pointers = _packed(kind, fields)
        struct.pack_into("q", data, 0, serial_of(data))
        return cls(kind, data, pointers)

    @cached_property
    def c(self) -> Any:
        """The struct. It is valid for as long as this table lives."""
        return ffi.cast(
            f"{self.kind} *", lib.cadp_unpack(ffi.from_buffer(self.data), len(self.data))
        )

    @property
    def serial(self) -> int:
        return int(self.c.serial)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Table, (self.kind, self.data, self.pointers)


class Law(NamedTuple):
    """`cadp_law`, whose comments describe the fields."""

    plant: Table
    certificates: Table
    designed: Table | None = None
    learned: Table | None = None
    guide: Table | None = None
    yardstick: Table | None = None
    motion: Table | None = None
    exploration: float = 0.0
    doubts: int = 0
    misfit: bool = False

    def packed(self) -> bytearray:
        """Return a whole copy, for `Step.adopt`."""
        return _packed("cadp_law", self._asdict())[0]


def serial_of(data: bytes | bytearray) -> int:
    """Return a digest that a double holds exactly."""
    return int.from_bytes(blake2b(data, digest_size=6).digest(), "little")


@cache
def shapes_in(kind: str) -> dict[str, list[str]]:
    """Read the names of each pointer's dimensions from the comment behind it."""
    body = HEADERS[: HEADERS.index(f"}} {kind};")].rpartition("typedef struct")[2]
    return {
        name: re.findall(r"\w+", shape)
        for names, shape in re.findall(r"(\*\w+(?:, \*\w+)*);\s*/\* ((?:\[\w+\])+)", body)
        for name in re.findall(r"\w+", names)
    }


def _packed(kind: str, fields: Mapping[str, Any]) -> tuple[bytearray, Pointers]:
    data, pointers = bytearray(ceil(ffi.sizeof(kind) / ALIGNMENT) * ALIGNMENT), Pointers()
    _fill(data, pointers, kind, 0, fields)
    data += np.array([*chain(*pointers), len(pointers)], "q").tobytes()
    return data, pointers


def _fill(
    data: bytearray, pointers: Pointers, kind: str, start: int, given: Mapping[str, Any]
) -> None:
    values, fields = dict(given), dict(ffi.typeof(kind).fields)
    for name, dimensions in shapes_in(kind).items():
        if values[name] is None:
            continue
        for dimension, size in zip(dimensions, np.shape(values[name]), strict=True):
            if values.setdefault(dimension, size) != size:
                raise ValueError(f"{kind}.{name} has {size} {dimension}, not {values[dimension]}")
    for name, field in fields.items():
        at = start + field.offset
        if field.type.kind == "pointer":
            if values[name] is not None:
                pointers.append((at, _append(data, pointers, field.type.item, values[name])))
        elif field.type.kind != "struct":
            value = values.get(name, 0) if name == "serial" else values[name]
            struct.pack_into(SCALARS[field.type.cname], data, at, value)
        elif values.get(name):
            _fill(data, pointers, field.type.cname, at, values[name])


def _append(data: bytearray, pointers: Pointers, item: Any, entries: Any) -> int:
    """Add a table, or an array of numbers or of structs, and return where it starts."""
    start = len(data)
    if isinstance(entries, Table):
        data += entries.data
        pointers += [(start + place, start + target) for place, target in entries.pointers]
    elif item.kind == "struct":
        data += bytes(len(entries) * ffi.sizeof(item))
        for k, entry in enumerate(entries):
            _fill(data, pointers, item.cname, start + k * ffi.sizeof(item), entry)
    else:
        data += np.asarray(entries, SCALARS[item.cname]).tobytes()
    data += bytes(-len(data) % ALIGNMENT)
    return start
