"""What the step tells the learner of each sample, and the ring that carries it."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .library import ffi, lib


class Sample(NamedTuple):
    """In the order in which ring.c writes it. step.h describes the fields."""

    step: float
    clock: float
    plant: float  # the serial number of the table that the step went by
    follows: float
    is_real: float
    faults: float
    is_unexplained: float
    excess_samples: float
    fails_design: float
    is_contradicted: float
    refuted: float
    decision: float
    acted: float
    ended: float
    command: Array  # at the reading before
    before: Array
    acting: Array
    stacked: Array
    excess: Array
    trim: Array
    y: Array
    origin: Array

    @property
    def is_inside(self) -> bool:
        return bool(self.decision != lib.CADP_OUTSIDE)

    @property
    def is_planned(self) -> bool:
        return bool(self.is_inside and self.decision >= lib.CADP_NEW_PLAN)


SCALARS = Sample._fields.index("command")


def _lengths(plant: Any, size: int) -> list[int]:
    n, m = plant.stacked, plant.inputs
    return [m, n, m, n, n, m, size, size + m]


class Ring:
    """The caller brings the memory, which two processes may share."""

    def __init__(self, buffer: Any, plant: Any = None) -> None:
        """With a plant, begin a new ring for its samples."""
        self._buffer, self._start = buffer, ffi.from_buffer(buffer, require_writable=True)
        self.c = ffi.cast("cadp_ring *", self._start)
        if plant:
            self.c.width = self._width(plant)
            self.c.capacity = (len(buffer) - ffi.sizeof("cadp_ring")) // (8 * self.c.width)

    @classmethod
    def bytes_for(cls, plant: Any, samples: int) -> int:
        return int(ffi.sizeof("cadp_ring") + 8 * samples * cls._width(plant))

    @staticmethod
    def _width(plant: Any) -> int:
        return SCALARS + sum(_lengths(plant, lib.CADP_MOST_SIZE))  # a lag may lengthen the state

    def take(self, plant: Any) -> Iterator[Sample]:
        """Yield the waiting samples. Those of another plant than this have only their scalars."""
        ends = list(pairwise(accumulate(_lengths(plant, plant.size), initial=SCALARS)))
        while lib.cadp_take_sample(
            self.c, ffi.from_buffer("double[]", row := np.empty(self.c.width))
        ):
            yield Sample._make([*row[:SCALARS].tolist(), *(row[a:b] for a, b in ends)])

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Ring, (self._buffer,)
