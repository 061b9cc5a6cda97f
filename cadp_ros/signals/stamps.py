"""What the stamps of states give away: that they stand still, or that the states are old."""

from collections import deque
from statistics import median

STUCK = 4  # sample times through which one stamp keeps coming
ADVANCES = 8  # new stamps after which that is over
REPEATS = 0.15  # share of repeated stamps that explains a slow rate

AGES = 24  # samples in a verdict on their age
OLD, FRESH = 0.75, 0.5  # samples of undeclared age that begin and end a fault
TRANSPORT = 0.001  # seconds that any message may take
UNRELATED = 2.0  # seconds, beyond the delay and a few samples, that no transport takes


def unrelated_age(sample_time: float, delay: int) -> float:
    """Return the seconds beyond which a stamp's age means another clock, and no late state."""
    return UNRELATED + (delay + 3) * sample_time


class RepeatedStamps:
    """Finds stamps that are constant, or coarser than the sample time."""

    def __init__(self, sample_time: float) -> None:
        self._period = sample_time
        self._stamp: float | None = None
        self._arrival = 0.0
        self._held = self._advances = 0
        self._repeated: deque[bool] = deque(maxlen=32)
        self.stuck = False

    @property
    def frequent(self) -> bool:
        return sum(self._repeated) > REPEATS * len(self._repeated)

    def add(self, stamp: float, arrival: float) -> None:
        self._repeated.append(stamp == self._stamp)
        if stamp != self._stamp:
            self._stamp, self._arrival, self._held = stamp, arrival, 0
            self._advances += 1
            self.stuck = self.stuck and self._advances < ADVANCES
        elif arrival - self._arrival > self._period / 2:  # a burst counts once
            self._arrival = arrival
            self._held += 1
            if self._held >= STUCK:
                self.stuck, self._advances = True, 0


class Age:
    """Finds states that are older on arrival than `model.input_delay` allows for.

    Only a steady age counts. One that drifts comes from a clock that runs at another speed.
    """

    def __init__(self, sample_time: float, delay: int) -> None:
        self._period, self._delay = sample_time, delay
        self._old, self._fresh = (
            delay * sample_time + max(share * sample_time, TRANSPORT) for share in (OLD, FRESH)
        )
        self._unrelated = unrelated_age(sample_time, delay)
        self._ages: deque[float] = deque(maxlen=AGES)
        self._count = 0
        self.fault = ""

    @property
    def doubtful(self) -> bool:
        """Whether the latest ages may be the beginning of a fault."""
        latest = list(self._ages)[-3:]
        return bool(latest) and self._old < median(latest) < self._unrelated

    def add(self, age: float) -> None:
        self._ages.append(age)
        self._count += 1
        if self._count >= AGES and self._count % (AGES // 4) == 0:
            self._judge(list(self._ages))

    def _judge(self, ages: list[float]) -> None:
        earlier, later = median(ages[: AGES // 2]), median(ages[AGES // 2 :])
        low, high = sorted((earlier, later))
        if high < self._fresh or low > self._unrelated:
            self.fault = ""
        elif not self.fault and low > self._old and high - low < self._period / 2:
            delay = max(round(later / self._period), self._delay + 1)
            self.fault = (
                f"states are {1000 * later:.0f} ms old when they arrive; shorten their way, or "
                f"declare model.input_delay: {delay} and run `cadp design` again. If only the "
                "sensor's clock is behind, synchronise it or set state.time: arrival"
            )
