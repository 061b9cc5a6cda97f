"""Whether samples keep the period that the model is for."""

from collections import deque
from collections.abc import Sequence
from math import inf, sqrt

TOLERANCE = 0.07  # relative error of the period that voids the model
RECOVERED = 0.05  # and the error at which it holds again; the difference prevents flapping
CONFIDENCE = 4  # standard errors by which jitter widens the tolerance
GAP = 1.4  # samples; a longer interval has lost one
LOSSY, RARELY_LOSSY = 0.4, 0.25  # shares of gaps that begin and end a fault
WINDOW = 64  # intervals, so a fault is recognised within as many samples
RECENT = 8  # intervals that suffice where nearly each is a gap
STRIDE = 4  # samples between two verdicts


class Pace:
    """Tells a wrong rate from jitter, stalls and occasional losses. Intervals are in samples.

    `fault` keeps its words while it lasts, unless the rate settles somewhere quite different.
    """

    def __init__(self, sample_time: float) -> None:
        self._period = sample_time
        self.clear()

    def clear(self) -> None:
        self.fault = ""
        self.lossy = False  # the fault is that of a right rate with many gaps
        self.interval = 1.0  # the one that `fault` names
        self._intervals: deque[float] = deque(maxlen=WINDOW)
        self._last, self._count = -inf, 0

    @property
    def doubtful(self) -> bool:
        """Whether the latest intervals may be the beginning of a fault."""
        recent = list(self._intervals)[-RECENT:]
        return len(recent) > 1 and _is_surely_off(recent)

    def add(self, time: float) -> None:
        interval, self._last = (time - self._last) / self._period, time
        if 0 <= interval < inf:
            self._intervals.append(interval)
            self._count += 1
            if self._count >= RECENT and self._count % STRIDE == 0:
                (self._review if self.fault else self._judge)(list(self._intervals))

    def _judge(self, intervals: list[float]) -> None:
        if _gap_share(intervals[-RECENT:]) == 1:
            self._report(_typical(intervals[-RECENT:]), RECENT)
        elif len(intervals) >= WINDOW // 2 and abs(_mean(intervals) - 1) > TOLERANCE:
            if _is_lossy(intervals, LOSSY) and _keeps_the_beat(intervals):
                self._report(_mean(intervals), WINDOW, lossy=True)
            elif _is_surely_off(intervals) or _is_lossy(intervals, LOSSY):
                # The rate may have changed within the window, and the new one is to be named.
                latest = intervals[-2 * RECENT :]
                named = _typical(latest) if _is_off(latest, TOLERANCE) else _mean(intervals)
                self._report(named, len(latest))

    def _review(self, intervals: list[float]) -> None:
        if len(intervals) < WINDOW // 2:
            return
        typical = _typical(intervals)
        is_regular = all(abs(interval - typical) < typical / 4 for interval in intervals)
        if not (_is_lossy(intervals, RARELY_LOSSY) or _is_off(intervals, RECOVERED)):
            self.fault, self.lossy, self.interval = "", False, 1.0
        elif is_regular and not 1 / GAP < typical / self.interval < GAP:
            self._report(typical, WINDOW)

    def _report(self, interval: float, keep: int, *, lossy: bool = False) -> None:
        self._intervals = deque(list(self._intervals)[-keep:], maxlen=WINDOW)
        self.interval, self.lossy = interval, lossy
        apart = max(interval * self._period, 1e-9)
        cure = (
            "find out where they are lost"
            if lossy
            else "publish them at that rate, or make sample_time a whole multiple of the sensor's "
            "period, and model.B to match"
        )
        self.fault = (
            f"samples come at {1 / apart:.3g} Hz ({apart:.3g} s apart), "
            f"{'slower' if interval > 1 else 'faster'} than sample_time "
            f"({1 / self._period:.4g} Hz), which voids the model; {cure}"
        )


def _mean(intervals: Sequence[float]) -> float:
    return sum(intervals) / len(intervals)


def _gap_share(intervals: Sequence[float]) -> float:
    return sum(interval > GAP for interval in intervals) / len(intervals)


def _is_lossy(intervals: Sequence[float], share: float) -> bool:
    usual = [min(interval, 2) for interval in intervals]  # a long stall counts as one gap
    return _gap_share(intervals) > share and _mean(usual) > 1 + share


def _keeps_the_beat(intervals: Sequence[float]) -> bool:
    """Say whether the intervals are whole samples, and some of them a single one."""
    errors = [abs(interval - round(interval)) for interval in intervals]
    return _mean(errors) < 0.15 and _gap_share(intervals) < 0.9


def _near_median(intervals: Sequence[float]) -> list[float]:
    median = sorted(intervals)[len(intervals) // 2]
    return [interval for interval in intervals if abs(interval - median) <= median / 2]


def _typical(intervals: Sequence[float]) -> float:
    """Return the mean of those near the median: jitter cancels in it, and gaps are left out."""
    return _mean(_near_median(intervals))


def _is_surely_off(intervals: Sequence[float]) -> bool:
    if not _is_off(intervals, TOLERANCE):
        return False
    near = _near_median(intervals)
    typical = _mean(near)
    standard_error = sqrt(_mean([(interval - typical) ** 2 for interval in near]) / len(near))
    return _is_off(intervals, TOLERANCE + CONFIDENCE * standard_error)


def _is_off(intervals: Sequence[float], tolerance: float) -> bool:
    """Losses move only the mean, and bursts only the typical interval. A wrong rate moves both."""
    typical = _typical(intervals)
    if typical > 1:
        return min(typical, _mean(intervals)) > 1 + tolerance
    apart = [interval for interval in intervals if interval >= typical / 4]  # not of a burst
    return max(typical, _mean(apart)) < 1 - tolerance
