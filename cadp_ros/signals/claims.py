"""Which publisher to believe, where several send the same entries of the state on one topic.

Nothing says which of two is the robot. But a sensor's values change and a placeholder's do not, so
one that has moved goes first. Among equals, the one that came first does.
"""

from collections import deque
from collections.abc import Callable, Mapping
from math import inf, isfinite
from typing import Any

from .assembly import HELD_PERIODS, HELD_SAMPLES

QUIET = 1.5  # seconds after which a rival has stopped; `ros2 topic pub` sends once a second
MOST_LOST = 10  # messages in a row, within which sequence numbers are those of one publisher
Entries = list[tuple[int, float]]


class Source:
    """A publisher, as far as its messages show it."""

    def __init__(self, gid: Any, entries: Entries, now: float) -> None:
        self.gid, self.number = gid, 0
        self.born, self.heard, self.before = now, -inf, -inf  # its first and its last two messages
        self._first, self.latest = dict(entries), dict(entries)
        self._has_moved = False
        self.is_contested = False
        self.refuted: set[int] = set()  # entries that stood still while a sensor said otherwise

    def note(self, entries: Entries, number: int, now: float) -> None:
        self.number, self.before, self.heard = number, self.heard, now
        if not self.gid:  # a stranger's message may have passed for its own, and must not linger
            self.latest.clear()
        self.latest.update(entries)

    @property
    def has_moved(self) -> bool:
        self._has_moved = self._has_moved or any(
            abs(value - self._first.setdefault(entry, value)) > 0
            for entry, value in self.latest.items()
        )
        return self._has_moved

    @property
    def rank(self) -> tuple[bool, bool, float]:
        return self.has_moved, not self.refuted, -self.born

    def distance(self, entries: Entries) -> float:
        return min((abs(v - self.latest[k]) for k, v in entries if k in self.latest), default=inf)

    def unlikeness(self, entries: Entries) -> tuple[bool, bool, int, float]:
        """Order those whose numbers fit a message. One that stands still repeats itself."""
        distance = self.distance(entries)
        return distance > 0, not self.has_moved, -self.number, distance

    def forget_motion(self) -> None:
        self._first, self._has_moved = dict(self.latest), False


class Claims:
    """`info` is rclpy's message info. Its gid tells publishers apart, or else their own counts of
    their messages do. With neither, every message passes.
    """

    def __init__(self, sample_time: float, count_publishers: Callable[[], int]) -> None:
        self._patience, self._count_publishers = HELD_SAMPLES * sample_time, count_publishers
        self._sources: list[Source] = []
        self._speakers: dict[int, Source] = {}  # who gave each entry last
        self._contests: dict[Source, tuple[float, set[int]]] = {}  # when, and over which entries
        self._numbers = deque[int](maxlen=MOST_LOST)  # the latest, whoever sent them
        self.is_blind = False  # messages do not say who sent them
        self.has_news = False  # there is a new rival, or an entry has changed hands
        self._switched = False

    def take_switch(self) -> bool:
        """Say whether an entry has changed hands since the last call."""
        switched, self._switched, self.has_news = self._switched, False, False
        return switched

    def rivals(self, now: float) -> dict[Source, set[int]]:
        """Return those that speak in turns, and the entries that each shares with another."""
        self._contests = {s: last for s, last in self._contests.items() if now - last[0] < QUIET}
        return {source: entries for source, (_, entries) in self._contests.items()}

    def admit(self, entries: Entries, info: Mapping[str, Any], now: float) -> Entries:
        """Return those of a message's entries that are to be believed."""
        gid, number = info.get("publisher_gid"), info.get("publication_sequence_number") or 0
        self._numbers.append(number)
        if len(self._sources) == 1:  # as nearly always
            source = self._sources[0]
            is_next = number == source.number + 1 and entries and entries[0][0] in source.latest
            if (gid == source.gid if gid else is_next) and not source.refuted:
                source.note(entries, number, now)
                return entries
        self.is_blind = not (gid or number)
        if self.is_blind or not (entries and all(isfinite(value) for _, value in entries)):
            return entries
        source = self._identify(gid, number, entries) or self._welcome(gid, number, entries, now)
        source.note(entries, number, now)
        return self._judge(source, entries, now)

    def _identify(self, gid: Any, number: int, entries: Entries) -> Source | None:
        if gid:
            return next((source for source in self._sources if source.gid == gid), None)
        behind = [source for source in self._sources if source.number < number]
        alike = [source for source in behind if source.distance(entries) < inf]
        near = [source for source in alike if number - source.number <= MOST_LOST]
        if not near and number - 1 in self._numbers:  # it sends its joints one by one
            near = alike
        if near:
            return min(near, key=lambda source: source.unlikeness(entries))
        is_alone = len(behind) == len(self._sources) == self._count_publishers() == 1
        return behind[0] if is_alone else None

    def _welcome(self, gid: Any, number: int, entries: Entries, now: float) -> Source:
        for source in self._sources:
            self._speakers = dict.fromkeys(source.latest, source) | self._speakers
            if not gid and abs(source.number - number) <= 2 * MOST_LOST:
                source.forget_motion()  # it may have been the step from one publisher to the other
        self._sources.append(Source(gid, entries, now))
        return self._sources[-1]

    def _judge(self, source: Source, entries: Entries, now: float) -> Entries:
        if source.has_moved:
            source.refuted.clear()
        barred: set[int] = set()
        for other in self._sources.copy():
            if other is source or not (shared := source.latest.keys() & other.latest.keys()):
                continue
            if now - max(other.heard, source.born) > QUIET:
                self._sources.remove(other)
            elif -inf < source.before < other.heard > now - QUIET:
                self._contest(source, other, shared, now)
                self._contest(other, source, shared, now)
            if other.rank > source.rank and now - other.heard < self._wait(source, other):
                barred |= shared
        kept = [pair for pair in entries if pair[0] not in barred and pair[0] not in source.refuted]
        for entry, _ in kept:
            if self._speakers.get(entry, source) is not source:
                self.has_news = self._switched = True
            self._speakers[entry] = source
        return kept

    def _contest(self, source: Source, other: Source, shared: set[int], now: float) -> None:
        self.has_news |= source not in self._contests
        self._contests[source], source.is_contested = (now, shared), True
        if other.has_moved and not source.has_moved:
            source.refuted |= {k for k in shared if source.latest[k] != other.latest[k]}

    def _wait(self, source: Source, holder: Source) -> float:
        """Return the silence after which `source` takes over. A restarted driver does so soon."""
        interval = holder.heard - holder.before
        usual = max(min(HELD_PERIODS * interval, QUIET), self._patience)
        if self._count_publishers() > 1:
            return max(QUIET, usual) if source.is_contested else usual
        return usual if source.is_contested else 0.0
