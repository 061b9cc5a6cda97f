"""All that the node does besides commanding, spread out so that it holds up no sample."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic


@dataclass
class Chore:
    act: Callable[[], None]
    period: float  # seconds
    due: float = 0.0

    def do(self) -> None:
        self.due = monotonic() + self.period
        self.act()


class Chores:
    """Just after a command there is the most time to spare, so each command is followed by one."""

    def __init__(self, chores: list[Chore], patience: float) -> None:
        """A chore waits for a command for up to `patience` seconds."""
        self._chores, self._patience = chores, patience

    def do_one(self) -> None:
        chore = min(self._chores, key=lambda chore: chore.due)
        if chore.due <= monotonic():
            chore.do()

    def catch_up(self) -> None:
        """Call this on a timer, for when samples are few or none."""
        overdue = monotonic() - self._patience
        for chore in self._chores:
            if chore.due <= overdue:
                chore.do()
