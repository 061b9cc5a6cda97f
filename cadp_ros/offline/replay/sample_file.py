"""A recording's samples on disk, so that any length can be gone through in little memory."""

from array import array
from collections.abc import Iterable, Iterator
from math import ceil, nan
from typing import IO, NamedTuple

import numpy as np

from ...config.settings import Settings
from ...config.wording import counted
from ...core.arrays import Array
from ...core.plant.actuator import Actuator
from ...errors import InputError
from ...signals.derivatives import Differentiator
from ...signals.pairing import Pairer
from ...signals.sampling import Sample, Sampler
from ...signals.staleness import Staleness
from ..logs.events import Event
from .audit import Audit

BLOCK_NUMBERS = 200_000  # read from disk at a time
ABSURD = 1e30  # a number this large counts as unknown
FORGOTTEN = 12  # time constants after which a command has left no trace in a lag


class Block(NamedTuple):
    """Consecutive samples, measured from the operating point. What is unknown is NaN."""

    times: Array
    states: Array  # with the remembered commands
    commands: Array
    next_states: Array


def _without(event: Event, derived: list[int]) -> Event:
    """Leave out the entries that hold a field in place of its derivative."""
    if event.is_command or not derived:
        return event
    return event._replace(entries=[pair for pair in event.entries if pair[0] not in derived])


class SampleFile:
    """Holds a row for each sample: its time, whether the next one follows it, state and command."""

    def __init__(self, file: IO[bytes], settings: Settings) -> None:
        self._file, self._settings = file, settings
        self._width = 2 + settings.problem.n + settings.problem.m
        self.count = self.gaps = 0
        self.audit = Audit(settings)
        self.notes: list[str] = []

    def fill(self, events: Iterable[Event]) -> None:
        """Pick the samples and their commands as the live node would."""
        settings = self._settings
        n, m = settings.problem.B.shape
        sampler = Sampler.of(settings)
        pairer, staleness = Pairer(m, settings.sample_time), Staleness(settings)
        differentiator = Differentiator(settings)
        derived = differentiator.entries
        unknown = [nan] * m
        seen_states: set[int] = set()
        seen_inputs: set[int] = set()
        off_pace, complaint = 0, ""
        commanded, stale, why_stale = 0, 0, ""
        last: Sample | None = None
        for event in events:
            self.audit.check_event(_without(event, derived))
            known = seen_inputs if event.is_command else seen_states
            if event.is_command and not known:  # a plant may idle at any rate until it is driven
                sampler.pace.clear()
            if len(known) < (m if event.is_command else n):
                known.update(entry for entry, _ in event.entries)
            if event.is_command:
                pairer.command(event.entries, event.time)
                continue
            sample = sampler.offer(event.entries, event.stamp, event.time)
            if sample is None:
                continue
            self.gaps += last is not None and not sample.follows
            last = sample = differentiator.apply(sample)
            staleness.add(sample)
            if staleness.fault:
                stale, why_stale = stale + 1, staleness.fault
            if derived:
                rates = [(entry, sample.values[entry]) for entry in derived]
                self.audit.check_event(event._replace(entries=rates))
            if pair := pairer.state(sample):
                previous, acted = pair
                self._append(
                    [previous.arrival, sample.follows, *previous.values, *(acted or unknown)]
                )
                commanded += bool(seen_inputs)
                if seen_inputs and sampler.wrong_pace and not sampler.pace.lossy:
                    off_pace, complaint = off_pace + 1, sampler.wrong_stamps or sampler.wrong_pace
                elif seen_inputs and sample.mistiming and staleness.spoils_data:
                    off_pace, complaint = off_pace + 1, staleness.fault
        if last is not None:
            self._append([last.arrival, False, *last.values, *unknown])
        for names, known in ((settings.states, seen_states), (settings.inputs, seen_inputs)):
            if lacking := [name for entry, name in enumerate(names) if entry not in known]:
                raise InputError(
                    f"found no value of {', '.join(lacking)}; check the names, --start and --end"
                )
        if sampler.repeats.stuck and sampler.lost > self.count:
            raise InputError(sampler.wrong_stamps)
        if off_pace > commanded / 2:  # and not just a hiccup
            raise InputError(complaint)
        if stale:
            samples = counted(stale, "sample")
            self.notes.append(f"the node gives no guarantee at {samples}: {why_stale}")
        for block in self.blocks():
            self.audit.check_samples(*block[:3])

    def _append(self, row: list[float]) -> None:
        self._file.write(array("d", row))
        self.count += 1

    def blocks(self) -> Iterator[Block]:
        problem, frame = self._settings.problem, self._settings.frame
        n, actuator = problem.n, problem.actuator
        lags = actuator.remembered + ceil(FORGOTTEN * actuator.lag)
        step = max(BLOCK_NUMBERS // self._width, 1000)
        for start in range(0, self.count, step):
            # Each block reads on to its last sample's successor, and back to earlier commands.
            before, stop = min(lags, start), min(start + step, self.count)
            self._file.seek((start - before) * self._width * 8)
            data = self._file.read((stop + 1 - start + before) * self._width * 8)
            rows = np.frombuffer(data).reshape(-1, self._width)
            padding = (lags - before, stop + 1 - start + before - len(rows))
            rows = np.pad(
                np.where(np.abs(rows) < ABSURD, rows, nan), (padding, (0, 0)), constant_values=nan
            )
            follows = np.where(rows[:, 1:2] == 1, 1, nan)
            x, u = frame.deviation(rows[:, 2 : 2 + n]), rows[:, 2 + n :] - frame.input
            past_commands, unbroken = [], np.ones(1)
            for lag in range(1, actuator.remembered + 1):
                unbroken = unbroken * follows[lags - lag : -1 - lag]
                past_commands.append(u[lags - lag : -1 - lag] * unbroken)
            now = slice(lags, -1)
            if actuator.lag:
                past_commands.append(_lag_output(actuator, u * follows, lags)[now])
            yield Block(
                rows[now, 0],
                np.hstack([x[now], *past_commands]),
                u[now],
                x[lags + 1 :] * follows[now],
            )

    def overview(self, points: int) -> Block:
        """Return about this many samples, evenly spread."""
        stride = max(self.count // points, 1)
        thinned = [[part[::stride].copy() for part in block] for block in self.blocks()]
        return Block(*map(np.concatenate, zip(*thinned, strict=True)))


def _lag_output(actuator: Actuator, commands: Array, reach: int) -> Array:
    """Return the lag's output before each command; NaN within `reach` samples of an unknown one."""
    unknown = np.convolve(np.isnan(commands).any(axis=1), np.append(0, np.ones(reach)))
    output = actuator.states(np.nan_to_num(commands))[:, -actuator.inputs :]
    return np.where(unknown[: len(commands), None] > 0, nan, output)
