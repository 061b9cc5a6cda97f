"""Events from a text table, as spreadsheets, scripts, PlotJuggler and the ROS tools save it."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from math import inf, isfinite
from pathlib import Path

from ...config.settings import Settings
from ...config.wording import counted
from ...errors import InputError
from . import columns as naming
from .cells import CellReader
from .clock import Clock, Columns, Trial, chosen_clock, found_clock, label
from .events import Event, Selection
from .layout import SPACE, Layout, is_comment, is_missing, is_value
from .time_units import SECONDS, inferred_unit, named_unit

FIRST_ROWS, FIRST_CELLS = 500, 200_000  # what the clock and a usual row are judged by
MOST_LISTED = 60  # columns in a message
ABSURD = 1e30  # seconds
PLENTY_OF_DIGITS = 10  # a number that lost its end after this many decimals is as good as whole
CUT = "dropped the last row, which seems cut short"


class CsvLog:
    """`sample_time` helps to tell the clock's unit, or stands in for a clock. It may be None."""

    def __init__(
        self, path: Path, settings: Settings, selection: Selection, sample_time: float | None
    ) -> None:
        self.notes: list[str] = []
        self._selection, self._sample_time = selection, sample_time
        self._wanted = naming.wanted_columns(settings, selection)
        self._states = len(settings.states)
        self._layout = Layout(path, self._recognised)
        self._header, self.length = self._layout.header, 2 * self._layout.length
        self._units: list[str] = []
        self._faults: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}
        self._survey()

    @property
    def contents(self) -> str:
        if not self._header and self._first_rows:
            cells = enumerate(self._first_rows[0][:MOST_LISTED], 1)
            listed = ", ".join(f"column {k} = {cell.strip()[:30]!r}" for k, cell in cells)
            return f"The first row has {listed}"
        names = [name.strip() for name in self._header[:MOST_LISTED] if name.isprintable()]
        return f"Columns found: {', '.join(name[:60] for name in names) or 'none'}"

    def _recognised(self, cells: list[str]) -> int:
        names = [naming.normal(cell) for cell in cells]
        return sum(bool(naming.matches(names, wanted)) for wanted in self._wanted)

    def _survey(self) -> None:
        """Keep the first whole rows, and learn how many cells a row has at the least."""
        width = self._layout.width
        rows: list[list[str]] = []
        self._first_line = self._layout.skipped
        for line, row in self._layout.rows():
            if not rows and not any(re.match(r"\W*\d", cell) or is_value(cell) for cell in row):
                self._units = self._units or (row if "".join(row).strip() else [])
                self._first_line = line
            elif "".join(row).strip() and not is_comment(row[0]) and row != self._header:
                rows.append(row)
                if len(rows) >= min(FIRST_ROWS, max(FIRST_CELLS // max(width, 1), 20)):
                    break
        if len(rows) > 2:
            rows.pop()  # it may be the last, and cut
        # Some programs leave out empty cells at the end. Between blanks nothing marks a gap.
        widths = sorted(map(len, rows)) or [width]
        is_spaced = self._layout.delimiter == SPACE
        self._fewest = width if is_spaced else min(widths[len(widths) // 10], width)
        self._usual = widths[len(widths) // 2]
        self._first_rows = [r + [""] * (width - len(r)) for r in rows if len(r) >= self._fewest]

    def _columns(self) -> tuple[Columns, list[int]]:
        """Return the columns of the clock, and those of the states and the inputs."""
        header, rows, choice = self._header, self._first_rows, self._selection.time_column
        if not (header or rows):
            raise InputError("found no table of numbers; give a CSV file or a bag")
        if self._layout.delimiter == SPACE and self._usual != self._layout.width:
            raise InputError(
                f"the rows have {self._usual} cells under {self._layout.width} names; write each "
                "name and each time without blanks, or put commas between the cells"
            )
        if self._usual > self._layout.width:
            for line, row in islice(self._layout.rows(), FIRST_ROWS):
                if "".join(row[self._layout.width :]).strip() and not is_comment(row[0]):
                    raise InputError(
                        f"line {line} has {len(row)} cells under {self._layout.width} names; if "
                        "its numbers have decimal commas, save it with semicolons between cells"
                    )
        clock = chosen_clock(choice, header, rows, self._layout.width) if choice else None
        if header:
            columns = self._named_columns(rows[0] if rows else [])
            if clock is None:
                clock = found_clock(header, rows, columns, self.notes.append)
        else:
            if clock is None:
                clock = found_clock(header, rows, (), self.notes.append)
            columns = naming.locate_without_header(
                rows[0][: self._layout.width], self._wanted, clock
            )
            places = {one.name: k + 1 for one, k in zip(self._wanted, columns, strict=True)}
            self.notes.append(
                "the file has no header; counting from 1, read "
                + ", ".join(f"{name} from column {k}" for name, k in places.items())
            )
            if self._layout.titles:
                lines = counted(self._layout.skipped, "line")
                self.notes.append(f"skipped the {lines} above the first row")
        roles = dict.fromkeys(clock, "the time")
        for wanted, column in zip(self._wanted, columns, strict=True):
            if roles.setdefault(column, f"'{wanted.name}'") != f"'{wanted.name}'":
                raise InputError(
                    f"{label((column,), header)} would be both {roles[column]} and "
                    f"'{wanted.name}'; correct state.fields, command.fields or --time-column, "
                    "counting from 1"
                )
        return clock, columns

    def _named_columns(self, row: list[str]) -> list[int]:
        names = naming.column_names(self._header, row)
        return [naming.locate(names, wanted) for wanted in self._wanted]

    def _clock(self, columns: Columns, first_state: int) -> Clock | None:
        if not columns:
            if self._sample_time is None:
                raise InputError(
                    "no column is a clock, so sample_time cannot be measured; add sample_time to "
                    "the parameter file, or give --time-column"
                )
            self.notes.append(
                "no column is named time; took the rows to be one sample_time apart. If one holds "
                "the time, give --time-column"
            )
            return None
        header, name = self._header, label(columns, self._header)
        rows = [row for row in self._first_rows if not is_missing(row[first_state])]
        clock, trial = Clock(columns, header, self._first_rows), Trial(columns, header, rows)
        if trial.runs_backward:
            raise InputError(f"the times in {name} run backward; sort the rows, oldest first")
        if not clock.has_unit:
            titles = [row[columns[0]] for row in (header, self._units) if columns[0] < len(row)]
            unit = (
                self._selection.time_unit
                or next(filter(None, map(named_unit, titles)), None)
                or inferred_unit(name, trial.size, trial.spacing, self._sample_time, self.notes)
            )
            clock.unit = SECONDS[unit]
        return clock

    def events(self) -> Iterator[Event]:
        clock_columns, columns = self._columns()
        clock = self._clock(clock_columns, columns[0])
        is_plain = clock is not None and not clock.has_unit
        numeric = [*clock_columns, *columns] if is_plain else columns
        cells = CellReader(self._header, (row[k] for row in self._first_rows for k in numeric))
        states, period, latest = self._states, self._sample_time or 0.0, -inf
        self._faults.clear()
        for count, line, row, places in self._whole_rows(columns, clock_columns):
            try:
                numbers = cells.numbers(row, line, places)
                time = cells.time(clock, row, line) if clock else count * period
            except InputError:
                if not self._layout.open_end:
                    raise
                self._fault(CUT, line)
                continue
            if time is None or not abs(time) < ABSURD:
                self._fault("dropped rows without a time", line)
            elif None in numbers:
                self._fault("rows lack a state or an input", line)
                for is_command, part in enumerate((numbers[:states], numbers[states:])):
                    if entries := [(k, value) for k, value in enumerate(part) if value is not None]:
                        yield Event(time, time, bool(is_command), entries)
            else:
                if time <= latest:
                    self._fault("rows are no later than the one before, and may not count", line)
                if not isfinite(sum(numbers)):  # type: ignore[arg-type]
                    self._fault("rows hold an infinite value, and do not count", line)
                latest = time
                yield Event(time, time, False, list(enumerate(numbers[:states])))  # type: ignore[arg-type]
                yield Event(time, time, True, list(enumerate(numbers[states:])))  # type: ignore[arg-type]
        for fault, times in self._faults.items():
            first = self._first_lines[fault]
            place = f"line {first}" if times == 1 else f"{times} lines, from line {first}"
            self.notes.append(f"{fault} ({place})")

    def _fault(self, what: str, line: int) -> None:
        self._faults[what] += 1
        self._first_lines.setdefault(what, line)

    def _whole_rows(
        self, columns: list[int], clock: Columns
    ) -> Iterator[tuple[int, int, list[str], list[int]]]:
        """Yield each row with its count, its line and the columns to read. Note all others."""
        layout, header, width = self._layout, self._header, self._layout.width
        example = self._first_rows[0] if self._first_rows else []
        joint_columns = naming.joint_name_columns(header, example) if example else []
        joints = [example[k] for k in joint_columns]
        count, previous = -1, layout.skipped
        for line, row in layout.rows():
            if line > previous + 1:
                self._fault("a quotation mark joins several lines into one row", previous + 1)
            previous = line
            if line <= self._first_line:
                continue
            if not (row and row[0][:1].isdigit()):
                if not "".join(row).strip():
                    continue
                if is_comment(row[0]) or row == header:
                    self._fault("skipped comments or repeated headers", line)
                    continue
            count += 1
            if layout.open_end and self._seems_cut(row, [*clock, *columns]):
                self._fault(CUT, line)
                continue
            if len(row) != width:
                if len(row) < self._fewest:
                    self._fault("dropped rows that are cut short", line)
                    continue
                if "".join(row[width:]).strip():
                    self._fault("dropped rows with more cells than the others", line)
                    continue
                row += [""] * (width - len(row))
            places = columns
            if joints and [row[k] for k in joint_columns] != joints:
                try:
                    places = self._named_columns(row[:width])
                except InputError:
                    self._fault("dropped rows that name other joints", line)
                    continue
            yield count, line, row, places

    def _seems_cut(self, row: list[str], columns: list[int]) -> bool:
        """Judge a row without a line end, which may have lost cells or its last digits."""
        last = len(row) - 1
        if len(row) < self._fewest or last not in columns:
            return len(row) < self._fewest
        usual = sorted(_precision(other[last]) for other in self._first_rows)
        if not usual or is_missing(row[last]):
            return bool(usual) and not any(is_missing(other[last]) for other in self._first_rows)
        own = _precision(row[last])
        return own < usual[0] or (own < usual[len(usual) // 4] and own[1] < PLENTY_OF_DIGITS)


def _precision(cell: str) -> tuple[bool, int]:
    """Return whether a number has a decimal mark, and how long its last part is."""
    parts = re.split("[.,]", cell.strip().lstrip("+-"))
    return len(parts) > 1, len(parts[-1])
