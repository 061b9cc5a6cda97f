"""A law as plain bytes, which can be kept, compared, and sent to another process."""

import re
import struct
from collections.abc import Mapping
from functools import cache, cached_property
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from .library import HEADERS, ffi

SCALARS = {"int": "i", "int64_t": "q", "double": "d", "_Bool": "?"}
ALIGNMENT = 16


class Table:
    """One struct of law.h, followed by its arrays. In place of each pointer stands an offset."""

    def __init__(self, kind: str, serial: int, data: bytes, pointers: list[int]) -> None:
        self.kind, self.serial, self._data, self._pointers = kind, serial, data, pointers

    @classmethod
    def of(cls, kind: str, fields: Mapping[str, Any]) -> "Table":
        """Sizes follow from the arrays' shapes. A struct that is left out is all zero."""
        data, pointers = bytearray(ffi.sizeof(kind)), list[int]()
        _fill(data, pointers, kind, 0, fields)
        struct.pack_into("q", data, 0, serial := serial_of(data))
        return cls(kind, serial, bytes(data), pointers)

    @cached_property
    def c(self) -> Any:
        """The struct. It is valid for as long as this table lives."""
        self._loaded = np.frombuffer(self._data, np.uintp).copy()
        start = ffi.from_buffer(self._loaded)
        self._loaded[self._pointers] += np.uintp(int(ffi.cast("uintptr_t", start)))
        return ffi.cast(f"{self.kind} *", start)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Table, (self.kind, self.serial, self._data, self._pointers)


class Law(NamedTuple):
    """`cadp_law`, whose comments describe the fields."""

    plant: Table
    certificates: Table
    designed: Table | None = None
    learned: Table | None = None
    guide: Table | None = None
    motion: Table | None = None
    exploration: float = 0.0
    doubts: int = 0
    misfit: bool = False


def serial_of(data: bytes | bytearray) -> int:
    """Return a digest that a double holds exactly."""
    return int.from_bytes(blake2b(data, digest_size=6).digest(), "little")


@cache
def _shapes(kind: str) -> dict[str, list[str]]:
    """Read the names of each pointer's dimensions from the comment behind it."""
    body = HEADERS[: HEADERS.index(f"}} {kind};")].rpartition("typedef struct")[2]
    return {
        name: re.findall(r"\w+", shape)
        for names, shape in re.findall(r"(\*\w+(?:, \*\w+)*);\s*/\* ((?:\[\w+\])+)", body)
        for name in re.findall(r"\w+", names)
    }


def _fill(
    data: bytearray, pointers: list[int], kind: str, start: int, given: Mapping[str, Any]
) -> None:
    values, fields = dict(given), dict(ffi.typeof(kind).fields)
    for name, dimensions in _shapes(kind).items():
        for dimension, size in zip(dimensions, np.shape(values[name]), strict=True):
            if values.setdefault(dimension, size) != size:
                raise ValueError(f"{kind}.{name} has {size} {dimension}, not {values[dimension]}")
    for name, field in fields.items():
        at = start + field.offset
        if field.type.kind == "pointer":
            pointers.append(at // ffi.sizeof("void *"))
            struct.pack_into("P", data, at, _append(data, pointers, field.type.item, values[name]))
        elif field.type.kind != "struct":
            value = values.get(name, 0) if name == "serial" else values[name]
            struct.pack_into(SCALARS[field.type.cname], data, at, value)
        elif values.get(name):
            _fill(data, pointers, field.type.cname, at, values[name])


def _append(data: bytearray, pointers: list[int], item: Any, entries: Any) -> int:
    """Add an array of numbers or of structs, and return where it starts."""
    start = len(data)
    if item.kind == "struct":
        data += bytes(len(entries) * ffi.sizeof(item))
        for k, entry in enumerate(entries):
            _fill(data, pointers, item.cname, start + k * ffi.sizeof(item), entry)
    else:
        data += np.asarray(entries, SCALARS[item.cname]).tobytes()
    data += bytes(-len(data) % ALIGNMENT)
    return start
