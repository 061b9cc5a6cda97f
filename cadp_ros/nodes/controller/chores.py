"""All that the node does besides commanding, spread out so that it holds up no sample."""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from time import monotonic

SLICE = 1e-4  # seconds after a command, within which another chore may begin


@dataclass
class Chore:
    act: Callable[[], object]
    period: float  # seconds
    due: float = 0.0


class Chores:
    """Just after a command there is the most time to spare, so that is when they run."""

    def __init__(self, chores: list[Chore], patience: float) -> None:
        """A chore waits for a command for up to `patience` seconds."""
        self._queue, self._patience = chores, patience

    def do_some(self) -> None:
        """Most find nothing to do. One that does ends the turn."""
        began = monotonic()
        while self._queue[0].due <= began and monotonic() < began + SLICE:
            self._do_next()

    def catch_up(self) -> None:
        """Call this on a timer, for when samples are few or none."""
        overdue = monotonic() - self._patience
        while self._queue[0].due <= overdue:
            self._do_next()

    def _do_next(self) -> None:
        chore = self._queue.pop(0)
        chore.due = monotonic() + chore.period
        insort(self._queue, chore, key=attrgetter("due"))
        chore.act()
