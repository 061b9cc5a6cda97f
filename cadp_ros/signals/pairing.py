"""Which of another controller's commands acted between two samples."""

from collections import deque
from math import inf, isfinite

from .sampling import JUMP, Sample

LEAD = 0.25  # samples; a command this close to a sample belongs to it, on either side


class Pairer:
    """Commands are held until the next one. Their times share the clock of `Sample.arrival`."""

    def __init__(self, size: int, sample_time: float) -> None:
        self._lead, self._jump = LEAD * sample_time, JUMP * sample_time
        self._latest: list[float | None] = [None] * size
        self._changes: deque[tuple[float, list[float] | None]] = deque(maxlen=10_000)
        self._held: list[float] | None = None
        self._sample: Sample | None = None
        self._time = -inf
        self._regular = True  # the last interval had exactly one command

    def command(self, entries: list[tuple[int, float]], time: float) -> None:
        if time < self._time:  # time jumped back, so older commands say nothing
            self._changes.clear()
            self._held = self._sample = None
        self._time = time
        for entry, value in entries:
            self._latest[entry] = value if isfinite(value) else None
        known = [value for value in self._latest if value is not None]
        command = known if len(known) == len(self._latest) else None
        if self._changes and self._changes[-1][0] == time:
            self._changes.pop()
        if command != (self._changes[-1][1] if self._changes else self._held):
            self._changes.append((time, command))

    def state(self, sample: Sample) -> tuple[Sample, list[float] | None] | None:
        """Return the previous sample, with the input that acted after it if that is known."""
        previous, self._sample = self._sample, sample
        if sample.arrival < self._time - self._jump:  # time jumped back
            self._changes.clear()
            self._held, self._latest, self._time = None, [None] * len(self._latest), -inf
        before, changes = self._held, []
        while self._changes and self._changes[0][0] < sample.arrival - self._lead:
            changes.append(self._changes.popleft())
            self._held = changes[-1][1]
        if previous is None:
            return None
        regular, self._regular = self._regular, len(changes) == 1
        start, end = previous.arrival, sample.arrival
        if not sample.follows:  # a gap: only what came at its start is known
            early = [command for time, command in changes if time < start + 3 * self._lead]
            return previous, early[-1] if early else before
        if not changes or end <= start:
            return previous, self._held
        # A controller that answers each state is modelled as ours is: without its latency.
        if len(changes) == 1 and (regular or changes[0][0] < start + self._lead):
            return previous, self._held
        pending = [change for change in self._changes if change[0] < end]
        return previous, _mean([(start, before), *changes, *pending], start, end)


def _mean(
    changes: list[tuple[float, list[float] | None]], start: float, end: float
) -> list[float] | None:
    """Average held commands over an interval."""
    edges = [max(time, start) for time, _ in changes] + [end]
    parts = []
    for (_, command), left, right in zip(changes, edges, edges[1:], strict=False):
        if right > left:
            if command is None:
                return None
            parts.append([value * (right - left) / (end - start) for value in command])
    return [sum(column) for column in zip(*parts, strict=True)]
