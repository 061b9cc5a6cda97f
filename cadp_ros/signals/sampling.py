"""From messages at any rate, on any number of topics, to one state each sample time."""

from collections import deque
from math import inf
from typing import NamedTuple

from ..config.settings import Settings
from .assembly import Assembler, Whole
from .pace import RECENT, RECOVERED, Pace
from .stamps import RepeatedStamps

JUMP = 10  # samples; a stamp further back than this starts time anew, as do three late ones
NOMINAL = 0.75  # a sensor whose period is at least this share of a sample is not resampled
PATIENCE = 1.5  # samples for which an early message is held
WAITS = 3  # releases after which the sender is taken to be in lockstep
# Samples by which an interval may miss one sample time. An arrival says less than a stamp.
STAMP_JITTER, ARRIVAL_JITTER = 0.3, 0.5
ANOTHER_CURE = ". Or declare a noise.measurement that covers the states' change in half a period"


class Sample(NamedTuple):
    values: list[float]
    time: float
    arrival: float
    follows: bool  # it comes one sample time after the last, so the two may teach
    missed: int  # sample times that passed in between
    interval: float = inf  # seconds since the last sample was measured, as far as that is known
    stamped: bool = False  # `time` is a stamp
    ages: tuple[float, ...] = ()  # seconds by which each entry is older, if it came in parts
    mistiming: float = 0.0  # seconds of error in `time`, where no message falls on a sample's


class Sampler:
    """Picks the states that are samples, and says which of them follow each other.

    Stamps decide where there are any. Without them, arrival times do, and an early message is
    ambiguous: a fast sensor, or a simulator that waits for its answer. It is held; a sensor soon
    replaces it, and if nothing does, `release` hands it on.

    The nearest message to one sample time after the last may be early each time, or late each
    time, which is a wrong rate. With `tolerant`, that error is then carried over to the next
    sample, so that the rate is right and only each sample's own time is a little off.
    """

    def __init__(
        self,
        size: int,
        sample_time: float,
        *,
        lockstep: bool = False,
        longest_hold: float = inf,
        tolerant: bool = False,
    ) -> None:
        self.assembler = Assembler(size, sample_time, longest_hold)
        self._period, self._always_lockstep = sample_time, lockstep
        self._lost, self._tolerant = 0, tolerant
        self.pace, self.repeats = Pace(sample_time), RepeatedStamps(sample_time)
        self.restart()

    @classmethod
    def of(cls, settings: Settings, *, lockstep: bool = False) -> "Sampler":
        """An error of timing is one of measurement, so it takes some declared noise."""
        return cls(
            len(settings.states),
            settings.sample_time,
            lockstep=lockstep,
            longest_hold=settings.values["state.timeout"],
            tolerant=bool(settings.values["noise.measurement"].any()),
        )

    def restart(self) -> None:
        """Forget the past, so that the next state is a sample and follows none."""
        self.held: Sample | None = None
        self._taken = self._seen = -inf  # the times of the last sample, and of the last state
        self._intervals = deque([self._period] * 2, maxlen=5)
        self._late = self._waits = 0
        self._astray = 0  # samples in a row that came well before or after their time
        self._carried = 0.0  # samples by which the last one was late
        self.assembler.restart()

    @property
    def lost(self) -> int:
        return self._lost + self.assembler.unusable

    @property
    def wrong_pace(self) -> str:
        """Says so if the samples keep another period than the one that the model is for."""
        if self.lockstep or not self.pace.fault:
            return ""
        is_curable = self.pace.interval < 1 and not self._tolerant
        return self.pace.fault + (ANOTHER_CURE if is_curable else "")

    @property
    def _usual_interval(self) -> float:
        return sorted(self._intervals)[len(self._intervals) // 2]

    @property
    def wrong_stamps(self) -> str:
        """Says so if samples are missed because their stamps do not advance."""
        is_slow = self.wrong_pace and self.pace.interval > 1
        if not (self.repeats.stuck or (is_slow and self.repeats.frequent)):
            return ""
        return (
            "the states' stamps are constant, or coarser than sample_time; stamp each message "
            "when it is measured, or set state.time: arrival"
        )

    @property
    def lockstep(self) -> bool:
        return self._always_lockstep or self._waits >= WAITS

    def offer(
        self, entries: list[tuple[int, float]], stamp: float | None, arrival: float
    ) -> Sample | None:
        """Take one message's entries, and return the sample that they complete, if any."""
        lockstep, unusable = self.lockstep, self.assembler.unusable
        whole = self.assembler.add(entries, stamp, arrival, timed=not lockstep)
        if whole is None:
            if lockstep and self.assembler.unusable > unusable:
                self._taken = -inf
            return None
        if whole.stamp is None and lockstep:
            follows, self._taken = self._taken > -inf, arrival
            return Sample(
                whole.values, arrival, arrival, follows, 0, self._period if follows else inf
            )

        stamped = whole.stamp is not None
        time = arrival if whole.stamp is None else whole.stamp
        if stamped:
            self.repeats.add(time, arrival)
        if not self._advances(time, stamped=stamped):
            self._lost += 1
            return None
        if self.held:
            self.held, self._waits = None, 0
        return self._pick(whole, time, arrival)

    def _advances(self, time: float, *, stamped: bool) -> bool:
        """Note a state's time. Say no if it is repeated, or was overtaken by a newer one."""
        interval = time - self._seen
        if interval < 0 and (not stamped or interval < -JUMP * self._period or self._late >= 2):
            self.restart()
        elif interval <= 0 and stamped:
            self._late += interval < 0
            return False
        elif interval < inf:
            self._intervals.append(interval)
        self._seen, self._late = time, 0
        return True

    def _pick(self, whole: Whole, time: float, arrival: float) -> Sample | None:
        """Take the state, unless the next one is likely to lie nearer to the sample's time."""
        (values, stamp, ages), period = whole, self._period
        stamped = stamp is not None
        usual, off_beat = min(self._usual_interval, period), self.assembler.off_beat
        elapsed, reach = (time - self._taken) / period, usual / period / 2
        is_early = elapsed + self._carried < 1 - reach - 1e-3
        if is_early and stamped:
            return None
        if is_early and (off_beat or usual < NOMINAL * period):
            self.held = Sample(values, time, arrival, False, 0, period, ages=ages)
            return None

        self._taken, jitter = time, STAMP_JITTER if stamped else ARRIVAL_JITTER
        if off_beat and (late := elapsed + self._carried - 1) < reach + jitter:
            self._carried = min(late, reach)
            self.pace.add(time - self._carried * period)
            mistiming = abs(elapsed - 1) * period / 2  # each end of the interval takes half
            return Sample(
                values, time, arrival, True, 0, elapsed * period, stamped, ages, mistiming
            )

        self._carried = 0.0
        missed = max(round(elapsed) - 1, 0) if elapsed < inf else 0
        self._lost += missed
        self.pace.add(time)
        follows = abs(elapsed - 1) < jitter
        self._astray = self._astray + 1 if abs(elapsed - 1) > jitter / 2 else 0
        if self._tolerant and (self.pace.fault or self._astray >= RECENT):
            self._leave_the_beat()
        steps = missed + 1 if not stamped and elapsed < inf else elapsed
        return Sample(values, time, arrival, follows, missed, steps * period, stamped, ages)

    def _leave_the_beat(self) -> None:
        """Carry errors over from now on, if there are more messages than samples to choose from."""
        fastest = min(self._usual_interval, self.assembler.shortest_period) / self._period
        if (
            fastest < (1 - RECOVERED if self.pace.fault else NOMINAL)
            and not self.assembler.off_beat
        ):
            self.assembler.off_beat = True
            self.pace.clear()

    def release(self, silence: float) -> Sample | None:
        """Return the held message, if nothing has come for long enough to show it is awaited."""
        if self.held is None or silence < PATIENCE * self._period:
            return None
        sample, self.held = self.held, None
        self._taken = sample.time
        self._waits += 1
        return sample
