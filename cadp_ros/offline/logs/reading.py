"""Opening any recording, and putting its events in order."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import chain, islice
from math import inf
from pathlib import Path

import numpy as np

from ...config.files import blaming
from ...config.settings import Settings
from ...errors import InputError
from ...signals.sampling import JUMP
from .bag import Bag
from .bag_files import is_storage
from .events import Event, Selection, Source
from .table import CsvLog

REORDER = 256  # events by which one may stand from its place by stamp
SAME_CLOCK = 1.0  # seconds by which states and commands may differ in their way to the recorder
FIRST_EVENTS = 4000  # over which the period is measured
MOST_ROUNDING = 0.005  # of the period; the sampler accepts far more


def open_log(
    path: Path, settings: Settings, selection: Selection
) -> AbstractContextManager[Source]:
    """Yield the recording. Any complaint about it gains its name, its faults and its topics."""
    return _opened(path, settings, selection, settings.sample_time)


def recorded_period(path: Path, settings: Settings, selection: Selection) -> float:
    """Return the usual seconds between states, whatever `settings.sample_time` says.

    Where the states come at several rates, the slowest counts.
    """
    stamps, arrivals = defaultdict(list), defaultdict(list)
    with _opened(path, settings, selection, None) as source:
        for event in islice(timeline(source.events(), selection, inf), FIRST_EVENTS):
            for entry, _ in () if event.is_command else event.entries:
                arrivals[entry].append(event.time)
                stamps[entry].append(event.time if event.stamp is None else event.stamp)
        periods = [_period(stamps[entry]) or _period(arrivals[entry]) for entry in arrivals]
        if not (periods and all(periods)):
            raise InputError(
                "the states are too few, or their times too coarse, to measure sample_time; add "
                "sample_time to the parameter file"
            )
    return max(periods)


def _period(times: list[float]) -> float:
    """Average the spacings that are no gaps, and keep the digits that their jitter leaves."""
    spacings = np.diff(times)
    usual = float(np.quantile(spacings, 0.5, method="lower")) if len(spacings) else 0.0
    if usual <= 0:
        return 0.0
    regular = spacings[np.abs(spacings / usual - 1) < 0.75]
    mean = float(regular.mean())
    tolerance = np.clip(regular.std(), 1e-6 * mean, MOST_ROUNDING * mean)
    roundings = (float(f"{mean:.{digits}e}") for digits in range(7))
    return next(period for period in roundings if abs(period - mean) <= tolerance)


@contextmanager
def _opened(
    path: Path, settings: Settings, selection: Selection, sample_time: float | None
) -> Iterator[Source]:
    if not path.exists():
        raise InputError(
            f"{path}: no such file or folder; give a bag's folder, a bag file or a CSV"
        )
    path = path.parent if path.name == "metadata.yaml" else path
    with ExitStack() as stack:
        source: Source
        if path.is_dir() or is_storage(path):
            source = Bag(path, settings, selection, stack)
        else:
            with blaming(path):
                source = CsvLog(path, settings, selection, sample_time)
        try:
            yield source
        except InputError as error:
            remarks = [str(error), *dict.fromkeys(source.notes), source.contents]
            raise InputError(f"{path}: {'. '.join(remarks)}") from None


def timeline(events: Iterable[Event], selection: Selection, sample_time: float) -> Iterator[Event]:
    """Yield the events of the selected window, with times that count from the first event.

    Where states and commands all carry stamps, those replace the times of recording, which hold
    the network's delays as well.
    """
    events = iter(events)
    head = list(islice(events, REORDER))
    ordered: Iterable[Event] = chain(head, events)
    if _stamps_share_a_clock(head):
        ordered = _by_stamp(ordered, JUMP * sample_time)
    start = -inf if selection.start is None else selection.start - 1e-6
    end = inf if selection.end is None else selection.end + 1e-6
    origin = None
    for event in ordered:
        origin = event.time if origin is None else origin
        if start <= event.time - origin <= end:
            yield Event(event.time - origin, event.stamp, event.is_command, event.entries)


def _stamps_share_a_clock(head: list[Event]) -> bool:
    lags = [event.time - event.stamp for event in head if event.stamp is not None]
    if len(lags) < len(head) or len({event.is_command for event in head}) < 2:
        return False
    firsts = {
        event.is_command: lag for event, lag in zip(reversed(head), reversed(lags), strict=True)
    }
    return abs(firsts[True] - firsts[False]) < SAME_CLOCK


def _by_stamp(events: Iterable[Event], jump: float) -> Iterator[Event]:
    """Sort within a short stretch, and start anew where time jumps back."""
    heap: list[tuple[float, int, Event]] = []
    newest = {True: -inf, False: -inf}
    for order, event in enumerate(events):
        time = event.time if event.stamp is None else event.stamp
        if time < newest[event.is_command] - jump:
            while heap:
                yield heapq.heappop(heap)[2]
            newest = {True: -inf, False: -inf}
        newest[event.is_command] = max(newest[event.is_command], time)
        heapq.heappush(heap, (time, order, Event(time, *event[1:])))
        if len(heap) > REORDER:
            yield heapq.heappop(heap)[2]
    while heap:
        yield heapq.heappop(heap)[2]
