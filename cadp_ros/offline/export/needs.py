"""The sizes of the step for one law, and the memory that it then needs."""

import re
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

from cffi import FFI

from ...core.step.library import FOLDER, lib

# Bounds for a Cortex-M7 under GCC at -O2, to which the tests hold each export that they make.
CODE = 56_000  # bytes, with what it takes from libm
STACK, FOR_UNKNOWN, FOR_ENTRY, FOR_SIGNAL = 3_300, 112, 80, 24  # of a search, in bytes


@dataclass(frozen=True)
class Needs:
    sizes: dict[str, int]  # each CADP_MOST_*
    room: int  # doubles in the arena
    tables: int  # bytes

    @classmethod
    def of(cls, law: Any, tables: int) -> "Needs":
        plant, tube, ahead = law.plant, law.designed, law.guide.lookahead
        theta = max(ahead.theta, tube.planner.theta if tube else 1)
        unknowns = max(ahead.theta + 1, tube.planner.theta + tube.planner.peaks + 2 if tube else 0)
        unknowns = 4 * ceil(max(unknowns, plant.width) / 4)  # as search.c pads them
        sizes = {
            "SIZE": max(plant.size, plant.inputs),  # the queue of commands holds one at least
            "INPUTS": plant.inputs,
            "SIGNALS": max(tube.signals, tube.set.signals, 1) if tube else 1,
            "KNOTS": max(ahead.knots, 1),
            "THETA": theta,
            "UNKNOWNS": unknowns,
            "ROWS": unknowns + min(unknowns, lib.CADP_NEW_ROWS),
        }
        return cls(sizes, lib.cadp_room_for(law), tables)

    @property
    def enum(self) -> str:
        lines = ",\n".join(f"    CADP_MOST_{name} = {size}" for name, size in self.sizes.items())
        return f"enum {{\n{lines}\n}};\n"

    @cached_property
    def state(self) -> int:
        """The bytes of the step's memory and warm starts. Smaller pointers leave some unused."""
        headers = "".join((FOLDER / name).read_text() for name in ("law.h", "step.h"))
        sized = FFI()
        sized.cdef(self.enum + re.sub(r"^#.*", "", headers, flags=re.MULTILINE))
        return int(sized.sizeof("cadp_memory") + sized.sizeof("cadp_work"))

    @property
    def ram(self) -> int:
        return 8 * self.room + self.state

    @property
    def stack(self) -> int:
        """The deeper of a search, and of a stop, which copies the memory."""
        sizes = self.sizes
        arrays = FOR_ENTRY * (sizes["SIZE"] + sizes["INPUTS"]) + FOR_SIGNAL * sizes["SIGNALS"]
        return arrays + max(STACK + FOR_UNKNOWN * sizes["UNKNOWNS"], self.state + STACK // 2)

    @property
    def flash(self) -> int:
        return CODE + self.tables
