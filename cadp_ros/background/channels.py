"""All that a controller and its learner's process share."""

import mmap
import os
import weakref
from collections.abc import Sequence
from typing import Any

from ..core.step.library import ffi, lib
from ..core.step.samples import Ring
from ..core.step.tables import Law
from .mailbox import Mailbox, shared_file

BACKLOG = 4096  # samples that wait for a late learner; any more are not learned from


class Channels:
    def __init__(self, descriptors: Sequence[int], plant: Any = None) -> None:
        """With a plant, the ring of samples begins anew."""
        self.descriptors = descriptors
        samples, laws, *boxes = descriptors
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)  # so that no step faults
        self.ring = Ring(mmap.mmap(samples, 0, flags), plant)
        self._shelf = ffi.from_buffer(mmap.mmap(laws, 0))
        self.laws = ffi.cast("cadp_shelf *", self._shelf)
        # `posted` and `taken`, where each step can read them quickly.
        self.law_counts = memoryview(ffi.buffer(self.laws)).cast("q")
        # A checkpoint is the whole learner, for the next process. A pulse is only counted.
        self.orders, self.reports, self.checkpoints, self.pulses = map(Mailbox, boxes)

    @classmethod
    def for_plant(cls, plant: Any) -> "Channels":
        shelf = ffi.sizeof("cadp_shelf") + lib.CADP_SLOTS * lib.CADP_SLOT  # the file is sparse
        sizes = [Ring.bytes_for(plant, BACKLOG), shelf, *[mmap.PAGESIZE] * 4]
        channels = cls([shared_file(size) for size in sizes], plant)
        for descriptor in channels.descriptors:
            weakref.finalize(channels, os.close, descriptor).atexit = False
        return channels

    def prepare_for(self, law: Law) -> None:
        """Touch the pages that such a law takes in each slot, so that no step faults on them."""
        blank = bytes(min(len(law.packed()), lib.CADP_SLOT))
        for slot in range(lib.CADP_SLOTS):
            ffi.memmove(ffi.cast("char *", self.laws + 1) + slot * lib.CADP_SLOT, blank, len(blank))

    def post_law(self, law: Law) -> bool:
        """Return false while the controller has yet to take the one before."""
        if self.laws.posted != self.laws.taken:
            return False
        if len(packed := law.packed()) > lib.CADP_SLOT:
            raise MemoryError(f"a law of {len(packed)} bytes is too large; reduce the model")
        return bool(lib.cadp_post(self.laws, ffi.from_buffer(packed), len(packed)))
