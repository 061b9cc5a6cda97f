"""All that the node does besides commanding, spread out so that it holds up no sample."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

SLICE = 1e-4  # seconds after a command, within which another chore may begin


@dataclass
class Chore:
    act: Callable[[], None]
    period: float  # seconds
    due: float = 0.0

    def do(self) -> None:
        self.due = monotonic() + self.period
        self.act()


class Chores:
    """Just after a command there is the most time to spare, so that is when they run."""

    def __init__(self, chores: list[Chore], patience: float) -> None:
        """A chore waits for a command for up to `patience` seconds."""
        self._chores, self._patience = chores, patience

    def do_some(self) -> None:
        """Most find nothing to do. One that does ends the turn."""
        began = monotonic()
        for chore in sorted((c for c in self._chores if c.due <= began), key=lambda c: c.due):
            if monotonic() > began + SLICE:
                return
            chore.do()

    def catch_up(self) -> None:
        """Call this on a timer, for when samples are few or none."""
        overdue = monotonic() - self._patience
        for chore in self._chores:
            if chore.due <= overdue:
                chore.do()
