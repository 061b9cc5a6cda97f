"""Opening any recording, and putting its events in order."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from math import inf
from pathlib import Path

from ...config.settings import Settings
from ...errors import InputError
from ...signals.sampling import JUMP
from .bag import Bag
from .bag_files import is_storage
from .events import Event, Selection, Source
from .table import CsvLog

REORDER = 256  # events


@contextmanager
def open_log(path: Path, settings: Settings, selection: Selection) -> Iterator[Source]:
    """Yield the recording. Any complaint about it gains its name, its faults and its topics."""
    if not path.exists():
        raise InputError(
            f"{path}: no such file or folder; give a bag's folder, a bag file or a CSV"
        )
    path = path.parent if path.name == "metadata.yaml" else path
    with ExitStack() as stack:
        is_bag = path.is_dir() or is_storage(path)
        source = (
            Bag(path, settings, selection, stack) if is_bag else CsvLog(path, settings, selection)
        )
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
    return abs(firsts[True] - firsts[False]) < 1.0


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
