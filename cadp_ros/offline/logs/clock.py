"""Which columns of a table are its clock, and the time of each row."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise
from math import isfinite
from statistics import median

from ...errors import InputError
from .columns import column_number, normal
from .layout import NUMBER, is_missing
from .moments import SECOND, Moments
from .time_units import SECONDS, epoch_unit, named_unit, unit_of, words

Columns = tuple[int, ...]  # one, or seconds and their fraction, or a date and a time of day
Rows = list[list[str]]

PLAIN_NAMES = ("__time", "field/header/stamp", "time", "t", "timestamp", "stamp", "seconds")
TIME_WORD = re.compile(r"t|ts|.*time|time.*|.*stamps?|elapsed|clock|date|epoch|utc|unix|zeit|temps")
TEMPERATURE = re.compile(r"\s*T\b")  # a capital T is the time only if nothing else is
ADVANCING = 0.8  # the share of a clock's changes that go forward; it may be reset now and then
EVEN = 0.3  # the relative jitter within which a column without a telling name looks like a clock
MOST_SEARCHED, FEWEST_ROWS = 100, 10  # columns searched for such a clock, and rows that show one
EXACT_IN_FLOAT = 1e6  # below this a float resolves a billionth of a unit
MOST_DIGITS = 30  # of any time; nanoseconds since 1970 have 19


class Clock:
    """Counts from the first time that it reads, subtracting before any digit is rounded away."""

    def __init__(self, columns: Columns, header: list[str], rows: Rows) -> None:
        self.columns, self.unit = columns, 1.0
        cells = [row[columns[-1]].strip() for row in rows if not is_missing(row[columns[-1]])]
        self.is_text = 2 * sum(not NUMBER.fullmatch(cell) for cell in cells[:9]) > len(cells[:9])
        self.has_unit = self.is_text or len(columns) > 1
        fraction = named_unit(header[columns[-1]]) if header else None
        self._fraction = round(SECONDS[fraction or "ns"] * SECOND)
        self._moments = Moments()
        self.origin: int | Decimal | None = None
        # The origin again, in the forms that make the usual columns quick to read.
        self._small_origin: float | None = None
        self._large_origin: tuple[int, float] | None = None

    def read(self, row: list[str]) -> float | None:
        """Return None where the time is missing. Raises `ValueError` for what is no time."""
        if self._small_origin is not None:
            try:
                return (float(row[self.columns[0]]) - self._small_origin) * self.unit
            except ValueError:
                pass  # missing, or with a decimal comma
        elif self._large_origin:
            whole, _, fraction = row[self.columns[0]].partition(".")
            if whole.isdecimal() and fraction.isdecimal() and len(whole) < MOST_DIGITS:
                seconds, part = self._large_origin
                return (int(whole) - seconds + (float(f".{fraction}") - part)) * self.unit
        cells = [row[k].strip() for k in self.columns]
        if any(map(is_missing, cells)):
            return None
        time: int | Decimal
        if self.is_text:
            time = self._moments.read(" ".join(cells))
        elif self.has_unit:
            time = int(_exact(cells[0]) * SECOND + _exact(cells[1]) * self._fraction)
        else:
            time = _exact(cells[0])
        if self.origin is None:
            self.origin = time
            if not self.has_unit and abs(float(time)) < EXACT_IN_FLOAT:
                self._small_origin = float(time)
            elif not self.has_unit:
                self._large_origin = int(time), float(time - int(time))
        elapsed = float(time - self.origin)
        return elapsed / SECOND if self.has_unit else elapsed * self.unit


def _exact(text: str) -> int | Decimal:
    if text.isdecimal() and len(text) < MOST_DIGITS:
        return int(text)
    text = text.replace(",", ".").replace("\u2212", "-").lower().replace("d", "e")
    if not isfinite(float(text)):
        raise ValueError(text)
    return Decimal(text)


class Trial:
    """How some columns behave as a clock over the first rows."""

    def __init__(self, columns: Columns, header: list[str], rows: Rows) -> None:
        clock, times = Clock(columns, header, rows), []
        for row in rows:
            with suppress(ValueError):
                if (time := clock.read(row)) is not None and isfinite(time):
                    times.append(time)
        changes = [later - earlier for earlier, later in pairwise(times) if later != earlier]
        forward = [change for change in changes if change > 0]
        self.spacing = median(forward) if forward else 0.0
        self.size = float(clock.origin or 0) + median(times or [0])
        self.advances = bool(forward) and len(forward) >= ADVANCING * len(changes)
        self.runs_backward = len(changes) > 2 and not forward
        even = sum(abs(change / self.spacing - 1) < EVEN for change in forward)
        self.is_even = self.advances and even >= ADVANCING * (len(times) - 1)
        self.is_dated = self.advances and (clock.is_text or bool(epoch_unit(self.size)))
        self.counts_rows = self.spacing == 1 and not self.is_dated


def chosen_clock(text: str, header: list[str], rows: Rows, width: int) -> Columns:
    """Resolve --time-column. Seconds bring their nanoseconds along, and a date its time."""
    names = [normal(cell) for cell in header]

    def find(part: str) -> int | None:
        for spelt, among in ((part.strip(), [c.strip() for c in header]), (normal(part), names)):
            if spelt and spelt in among:
                return among.index(spelt)
        number = column_number(part)
        return number - 1 if number and number <= width else None

    if (column := find(text)) is not None:
        pairs = (pair for pair in _pairs(header, rows) if column in pair)
        return next((pair for pair in pairs if Trial(pair, header, rows).advances), (column,))
    if text.strip().lower() == "none":
        return ()
    parts = [find(part) for part in re.split(r"[,+]", text)]
    if len(parts) != 2 or None in parts:
        raise InputError(
            f"--time-column '{text}' is no column; give a name, a number from 1 to {width}, two "
            "of them as in sec,nanosec, or none"
        )
    return tuple(part for part in parts if part is not None)


def found_clock(
    header: list[str], rows: Rows, taken: Collection[int], note: Callable[[str], None]
) -> Columns:
    """Return the best named columns that advance, or else one whose values show it is a clock."""
    names = [normal(cell) for cell in header]
    plain = [(names.index(name),) for name in PLAIN_NAMES if name in names]
    pairs = list(_pairs(header, rows))
    first = [columns for columns in plain if names[columns[0]] == "__time"]
    others = [(k,) for k, cell in enumerate(header) if _sounds_like_time(cell)]
    others.sort(key=lambda columns: named_unit(header[columns[0]]) is None)
    named = [c for c in dict.fromkeys([*first, *pairs, *plain, *others]) if c[0] not in taken]
    named.sort(key=lambda c: bool(header and TEMPERATURE.match(header[c[0]])))
    trials = {columns: Trial(columns, header, rows) for columns in named}
    if advancing := [columns for columns in named if trials[columns].advances]:
        # Of several, one that ticks in every row beats one that is rounded to whole seconds.
        best = next((c for c in advancing if trials[c].is_even), advancing[0])
        best = advancing[0] if advancing[0] in first else best
        if any(not set(columns) <= set(best) for columns in advancing) and best not in plain:
            note(f"took {label(best, header)} for the time; --time-column chooses another")
        return best
    for columns in named:
        if columns in plain or trials[columns].runs_backward:
            return columns  # its faults are reported as those of the clock
    return _unnamed_clock(header, rows, taken, note)


def _unnamed_clock(
    header: list[str], rows: Rows, taken: Collection[int], note: Callable[[str], None]
) -> Columns:
    """Take dates, or even steps at the left. Further right, those could as well be a ramp."""
    searched = range(min(len(rows[0]), MOST_SEARCHED) if rows else 0)
    trials = {k: Trial((k,), header, rows) for k in searched if k not in taken}
    even = [k for k, trial in trials.items() if trial.is_even and not trial.counts_rows]
    leftmost = 1 if 0 in trials and trials[0].counts_rows else 0
    clocks = [k for k, trial in trials.items() if trial.is_dated or (k == leftmost and k in even)]
    if clocks:
        columns = (clocks[0],)
        note(f"took {label(columns, header)} for the time; --time-column chooses another, or none")
        return columns
    if even and len(rows) >= FEWEST_ROWS:
        raise InputError(
            f"{label((even[0],), header)} rises evenly and may be the time; give --time-column "
            f"{even[0] + 1} if it is, and else --time-column none"
        )
    return ()


def label(columns: Columns, header: list[str]) -> str:
    names = [f"'{header[k].strip()[:60]}'" if header else str(k + 1) for k in columns]
    return f"column{'s' * (len(columns) > 1)} {' and '.join(names)}"


def _sounds_like_time(name: str) -> bool:
    parts = words(name[-100:])
    if "t" in parts and not all(p == "t" or unit_of(p) for p in parts):
        parts.remove("t")  # `T_inlet` is a temperature
    return any(map(TIME_WORD.fullmatch, parts)) or (len(parts) == 1 and bool(unit_of(parts[0])))


def _pairs(header: list[str], rows: Rows) -> Iterator[Columns]:
    """Yield seconds with their fraction, and a date with its time of day."""
    if not header:
        if _is_stamp(rows) or (rows and re.fullmatch(r"\d+([-/.]\d+){2}", rows[0][0].strip())):
            yield 0, 1
        return
    split = [words(cell[-100:]) or [""] for cell in header]
    for k, (*stem, last) in enumerate(split):
        if last == "date" and [*stem, "time"] in split:
            if rows and ":" in rows[0][other := split.index([*stem, "time"])]:
                yield k, other
        elif unit_of(last) == "s" or last in ("time", "stamp", "timestamp"):
            for other, (*its_stem, its_last) in enumerate(split):
                if its_stem in (stem, [*stem, last]) and unit_of(its_last) in ("ms", "us", "ns"):
                    per_second = round(1 / SECONDS[unit_of(its_last) or "ns"])
                    if _is_split_time(rows, k, other, per_second):
                        yield k, other


def _is_split_time(rows: Rows, whole: int, fraction: int, per_second: int) -> bool:
    """Tell a fraction of a second from the same time over again in a finer unit."""
    try:
        times = [
            (float(row[whole]), float(row[fraction])) for row in rows if not is_missing(row[whole])
        ]
    except ValueError:
        return False
    return all(seconds.is_integer() and 0 <= part < per_second for seconds, part in times)


def _is_stamp(rows: Rows) -> bool:
    """Say whether rows without a header start with a ROS stamp: seconds, then nanoseconds."""
    if not rows or len(rows[0]) < 2 or not _is_split_time(rows, 0, 1, SECOND):
        return False
    if not all(row[0].strip().isdecimal() and row[1].strip().isdecimal() for row in rows):
        return False
    fractions = [int(row[1]) for row in rows]
    is_epoch = epoch_unit(float(rows[0][0])) == "s"
    return max(fractions) >= SECOND // 1000 or (is_epoch and not any(fractions))
