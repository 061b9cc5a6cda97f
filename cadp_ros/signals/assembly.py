"""From the parts of a state, each at a rate and phase of its own, to whole states."""

from collections import deque
from math import inf, isfinite
from statistics import median_low
from typing import NamedTuple

from .pace import TOLERANCE

SKEW = 0.6  # samples between the oldest and the newest of the parts that are awaited
OFF_BEAT = 0.12  # error from which a period is no whole fraction of a sample; jitter gives less
INTERVALS = 15  # over which a part's period is measured
FEWEST_INTERVALS = 2  # one alone may be a loss
FEWEST_ARRIVALS = 8  # intervals that show, through their jitter, a rate near that of the samples
SURELY_SLOW = 1.5  # samples between arrivals that need no such care
HELD_PERIODS = 2.5  # of its own, for which a part is held: one of its messages may be lost
HELD_SAMPLES = 3  # and at least these, for a driver that is slow to deliver
MISSES = 3  # messages of every part in vain, after which they are taken never to meet
SIMULTANEOUS = 0.02  # samples between stamps that mean the same instant


class Whole(NamedTuple):
    values: list[float]
    stamp: float | None
    ages: tuple[float, ...] = ()  # seconds by which each entry is older, where that is known


class Reading:
    """The latest value of one entry, and the rhythm in which it comes. Periods are in seconds."""

    def __init__(self) -> None:
        self.value, self.arrival = 0.0, -inf
        self.stamp: float | None = None
        self.unused = 0  # messages since the last whole state
        self.period: float | None = None
        self.on_beat = True  # a sample time is a whole number of periods
        self.punctual = True  # it came before any part with a later stamp
        self._intervals: deque[float] = deque(maxlen=INTERVALS)

    def time(self, *, stamped: bool) -> float:
        return self.stamp if stamped and self.stamp is not None else self.arrival

    def renew(self, value: float, stamp: float | None, arrival: float, sample_time: float) -> None:
        before = self.time(stamped=stamp is not None)
        self.value, self.stamp, self.arrival = value, stamp, arrival
        self.unused += 1
        if 0 < (interval := self.time(stamped=True) - before) < inf:
            self._intervals.append(interval)
        if len(self._intervals) < FEWEST_INTERVALS:
            return
        self.period = median_low(self._intervals)
        share = self.period / sample_time
        if stamp is not None or share > SURELY_SLOW or len(self._intervals) >= FEWEST_ARRIVALS:
            error = abs(max(round(1 / share), 1) * share - 1)
            self.on_beat = error <= (OFF_BEAT if self.on_beat else TOLERANCE)


class Assembler:
    """Joins the parts of a state.

    Parts that keep the beat of the samples are awaited: each must be new, and they must be of one
    time. Any other is held: its latest value serves, up to an age. If the parts never meet, the
    newest alone is awaited. If none keeps the beat, the fastest are.
    """

    def __init__(self, size: int, sample_time: float, longest_hold: float = inf) -> None:
        self._size, self._period, self._longest_hold = size, sample_time, longest_hold
        self.unusable = 0
        self.apart = ""  # "stamps" or "arrivals", if those keep the parts from being joined
        self._readings = [Reading() for _ in range(size)]
        self._leaders: list[Reading] = []
        self.off_beat = False  # the parts that seemed to keep the beat have not

    def restart(self) -> None:
        """Give parts that never met another chance."""
        self._leaders, self.off_beat = [], False

    @property
    def shortest_period(self) -> float:
        """That of the fastest part, if the state comes in parts."""
        return min(reading.period or inf for reading in self._readings)

    @property
    def lacking(self) -> list[int]:
        return [entry for entry, reading in enumerate(self._readings) if not reading.unused]

    def add(
        self, entries: list[tuple[int, float]], stamp: float | None, arrival: float, *, timed: bool
    ) -> Whole | None:
        """Return the state once it is whole. Unless `timed`, arrival is ignored."""
        readings = self._readings
        values = [value for _, value in sorted(entries)]
        if not all(map(isfinite, values)):
            self.unusable += 1
            return None
        if len(entries) == self._size:
            self._use_up()
            return Whole(values, stamp)
        newest = max(-inf if r.stamp is None else r.stamp for r in readings)
        for entry, value in entries:
            readings[entry].renew(value, stamp, arrival, self._period)
            readings[entry].punctual = newest - (stamp or 0) < SIMULTANEOUS * self._period
        stamped = all(reading.stamp is not None for reading in readings)
        if stamped or timed:
            return self._join(stamped=stamped)
        if self.lacking:
            return None
        self._use_up()
        return Whole([reading.value for reading in readings], None)

    def _join(self, *, stamped: bool) -> Whole | None:
        readings = self._readings
        awaited = self._leaders or self._pacemakers()
        if not all(reading.unused for reading in awaited):
            return None
        time = max(reading.time(stamped=stamped) for reading in awaited)
        ages = {reading: time - reading.time(stamped=stamped) for reading in readings}
        too_old = [r for r in readings if abs(ages[r]) > self._oldest(r, awaited=r in awaited)]
        if too_old:
            if all(reading.unused for reading in too_old):
                self.apart = "stamps" if stamped else "arrivals"
            in_vain = all(reading.unused >= MISSES for reading in awaited)
            if in_vain and not self._leaders and any(reading in awaited for reading in too_old):
                self._leaders = [reading for reading in awaited if not ages[reading]]
            return None
        if stamped and any(self._is_due(reading, age) for reading, age in ages.items()):
            return None
        self._use_up()
        # Arrivals that lie close together say more about the network than about the sensors.
        known = (age if stamped or r not in awaited else 0.0 for r, age in ages.items())
        return Whole([r.value for r in readings], time if stamped else None, tuple(known))

    def _pacemakers(self) -> list[Reading]:
        readings = self._readings
        if not self.off_beat and (on_beat := [r for r in readings if r.on_beat]):
            return on_beat
        longest = (1 + TOLERANCE) * self.shortest_period
        if longest >= self._period:
            return readings
        return [reading for reading in readings if (reading.period or inf) <= longest]

    def _oldest(self, reading: Reading, *, awaited: bool) -> float:
        if awaited:
            return SKEW * self._period
        usual = max(HELD_PERIODS * (reading.period or 0), HELD_SAMPLES * self._period)
        return min(usual, self._longest_hold)

    def _is_due(self, reading: Reading, age: float) -> bool:
        """Say whether a message of this very instant is on its way, so that order plays no part."""
        margin = SIMULTANEOUS * self._period
        return reading.punctual and margin < age and abs(age - (reading.period or inf)) < margin

    def _use_up(self) -> None:
        self.apart = ""
        for reading in self._readings:
            reading.unused = 0
