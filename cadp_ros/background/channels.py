"""All that a controller and its learner's process share."""

import mmap
import os
import weakref
from collections.abc import Sequence
from typing import Any

from ..core.step.samples import Ring
from ..core.step.tables import Law, Table
from .mailbox import Mailbox, shared_file

BACKLOG = 4096  # samples that wait for a late learner; any more are not learned from


class Channels:
    def __init__(self, descriptors: Sequence[int], plant: Any = None) -> None:
        """With a plant, the ring of samples begins anew."""
        self.descriptors = descriptors
        samples, *boxes = descriptors
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)  # so that no step faults
        self.ring = Ring(mmap.mmap(samples, 0, flags), plant)
        # A checkpoint is the whole learner, for the next process. A pulse is only counted.
        self.orders, self.laws, self.reports, self.checkpoints, self.pulses = map(Mailbox, boxes)

    @classmethod
    def for_plant(cls, plant: Any) -> "Channels":
        sizes = [Ring.bytes_for(plant, BACKLOG), *[mmap.PAGESIZE] * 5]
        channels = cls([shared_file(size) for size in sizes], plant)
        for descriptor in channels.descriptors:
            weakref.finalize(channels, os.close, descriptor).atexit = False
        return channels


def changes(law: Law, known: Law | None) -> dict[int, Any]:
    """Return the parts of a law, by their places, that differ from those of a known one."""
    return {k: part for k, part in enumerate(law) if known is None or part != known[k]}


def changed(known: Law, parts: dict[int, Table | float | None]) -> Law:
    return Law._make([parts.get(k, part) for k, part in enumerate(known)])
