"""A law as constant C data. It follows the structs of law.h, and knows none of them by name."""

from math import prod
from typing import Any

from ...core.step.library import ffi
from ...core.step.tables import shapes_in
from .syntax import braced, number, wrapped

HEAD = """/* The law of this robot, which `cadp export` wrote. law.h describes each table. */
#include "law.h"
#include <math.h>
#include <stddef.h>

extern const cadp_law cadp_tables;
"""


class Tables:
    """Equal tables are written once. `size` is their bytes where pointers have 64 bits."""

    def __init__(self, law: Any) -> None:
        self._names: dict[tuple[str, str], str] = {}
        self.size = 0
        self._law = self._struct(law[0])

    @property
    def source(self) -> str:
        arrays = (f"static const {kind} {n}[] = {text};" for (kind, text), n in self._names.items())
        statements = [*arrays, f"const cadp_law cadp_tables = {self._law};"]
        return "\n".join([HEAD, *map(wrapped, statements), ""])

    def _struct(self, struct: Any) -> str:
        kind, entries = ffi.typeof(struct), []
        for name, field in kind.fields:
            value = getattr(struct, name)
            if field.type.kind == "pointer":
                shape = shapes_in(kind.cname).get(name, [])
                text = self._array(value, name, prod(getattr(struct, side) for side in shape))
            else:
                text = self._struct(value) if field.type.kind == "struct" else number(value)
            entries.append(f".{name}={text}")
        return braced(entries)

    def _array(self, pointer: Any, name: str, count: int) -> str:
        if not pointer:
            return "NULL"
        item = ffi.typeof(pointer).item
        if item.kind == "struct":
            entries = [self._struct(pointer[k]) for k in range(count)]
        else:
            entries = [
                number(x) + "f" * (item.cname == "float") for x in ffi.unpack(pointer, count)
            ]
        key = item.cname, braced(entries or ["0"])  # C has no empty array
        if key not in self._names:
            self._names[key] = f"{name}_{len(self._names)}"
            self.size += max(count, 1) * ffi.sizeof(item)
        return self._names[key]
