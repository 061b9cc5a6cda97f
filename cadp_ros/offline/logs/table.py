"""Events from a CSV file, as spreadsheets, scripts and PlotJuggler save it."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from ...config.settings import Settings
from ...config.storage import encoding_of
from ...errors import InputError
from ...signals.derivatives import derivatives, underlying_fields
from .events import Event, Selection

DELIMITERS = ",;\t|"
TIME_NAMES = ("__time", "time", "t", "timestamp", "stamp", "seconds")
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
MOST_TITLE_LINES = 100


def _normal(name: str) -> str:
    """Make `/Odom/pose.x (m)` and `odom/pose/x` the same, and `data[0]` and `data.0`."""
    name = re.sub(r"\s*[(\[][^\d\])][^\])]*[)\]]$", "", name.strip().lower().lstrip("# "))
    return "/".join(re.findall(r"[^./:\[\]]+", re.sub(r"[\s-]+", "_", name)))


class CsvLog:
    def __init__(self, path: Path, settings: Settings, selection: Selection) -> None:
        self.notes: list[str] = []
        self._path, self._sample_time = path, settings.sample_time
        with path.open("rb") as stream:
            head = stream.read(1 << 16)
        self._encoding = encoding_of(head)
        self.length = 2 * path.stat().st_size * max(head.count(b"\n"), 1) // max(len(head), 1)
        # For each state and then each input, the column names that would do, best first.
        self._wanted = _state_columns(settings, selection.state_topics) + [
            (name, _candidates(name, field, k, [selection.command_topic]))
            for k, (name, field) in enumerate(
                zip(settings.inputs, settings.values["command.fields"], strict=True)
            )
        ]
        self._states = len(settings.states)
        self._line, self._delimiter, self._header = self._find_header()
        self._decimal = ""

    @property
    def contents(self) -> str:
        names = [name.strip() for name in self._header[:60] if name.isprintable()]
        return f"Columns found: {', '.join(name[:60] for name in names) or 'none'}"

    def _open(self) -> TextIO:
        return self._path.open(encoding=self._encoding, errors="replace")

    def _find_header(self) -> tuple[int, str, list[str]]:
        """Take the line and the delimiter that give the most of the wanted columns."""
        best: tuple[tuple[int, int], int, str, list[str]] = ((-1, 0), 0, ",", [])
        with self._open() as stream:
            for number, line in enumerate(
                islice(iter(lambda: stream.readline(1 << 16), ""), MOST_TITLE_LINES)
            ):
                for delimiter in DELIMITERS:
                    cells = next(
                        csv.reader(
                            [line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True
                        ),
                        [],
                    )
                    names = [_normal(cell) for cell in cells]
                    found = sum(bool(_matches(names, options)) for _, options in self._wanted)
                    score = found, sum(name[:1].isalpha() for name in names)
                    if score > best[0]:
                        best = score, number, delimiter, cells
        return best[1:]

    def _columns(self) -> tuple[int | None, list[int]]:
        names, columns = [_normal(cell) for cell in self._header], []
        for name, options in self._wanted:
            found = _matches(names, options)
            if len(found) != 1:
                problem = "several columns fit" if found else "no column fits"
                raise InputError(
                    f"{problem} '{name}'; give one column that name, or name it in state.fields or "
                    "command.fields"
                )
            columns += found
        times = [names.index(name) for name in TIME_NAMES if name in names]
        return next((k for k in times if k not in columns), None), columns

    def events(self) -> Iterator[Event]:
        clock, columns = self._columns()
        if clock is None:
            self.notes.append("no column is named time; took the rows to be one sample_time apart")
        width, count = len(self._header), 0
        with self._open() as stream:
            lines = (
                line.replace("\0", "").rstrip("\x1a")
                for line in islice(stream, self._line + 1, None)
            )
            rows = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
            try:
                for row in rows:
                    line = self._line + 1 + rows.line_num
                    if not "".join(row).strip() or row[0].startswith("#") or row == self._header:
                        continue
                    if not (count or any(re.search(r"^\W*\d", cell) for cell in row)):
                        continue  # units, below the names
                    if "".join(row[width:]).strip():
                        raise InputError(
                            f"line {line} has {len(row)} cells under {width} names; if its numbers "
                            "have decimal commas, save the file with semicolons between cells"
                        )
                    row += [""] * (width - len(row))
                    numbers = [self._number(row[k], line, k) for k in columns]
                    time = (
                        count * self._sample_time
                        if clock is None
                        else self._number(row[clock], line, clock)
                    )
                    count += 1
                    if time is None or abs(time) > 1e30:
                        continue
                    for is_command, part in enumerate(
                        (numbers[: self._states], numbers[self._states :])
                    ):
                        if entries := [
                            (k, value) for k, value in enumerate(part) if value is not None
                        ]:
                            yield Event(time, time, bool(is_command), entries)
            except csv.Error as error:
                raise InputError(
                    f"line {self._line + 1 + rows.line_num} is not CSV ({error}); mend it"
                ) from None

    def _number(self, cell: str, line: int, column: int) -> float | None:
        text = cell.strip()
        if text.lower() in MISSING:
            return None
        mark = "," if "," in text else "." if "." in text else self._decimal
        if mark != self._decimal and self._decimal:
            problem = f"has '{mark}' where earlier numbers have the decimal mark '{self._decimal}'"
        else:
            try:
                number = float(text.replace(",", ".").replace("\u2212", "-"))
            except ValueError:
                problem = "is not a number"
            else:
                self._decimal = mark
                return number
        raise InputError(
            f"line {line}, column {self._header[column].strip()}: '{text[:40]}' {problem}; "
            "write plain numbers, without units or thousands separators, and times in seconds"
        )


def _state_columns(settings: Settings, topics: list[str]) -> list[tuple[str, list[str]]]:
    """A derivative is computed from its field's column, as the live node would."""
    fields, names = underlying_fields(settings), list(settings.states)
    for entry, source in derivatives(settings).items():
        names[entry] = fields[entry] if source is None else names[source]
    order = list(dict.fromkeys(fields))
    return [
        (name, _candidates(name, field, order.index(field), topics))
        for name, field in zip(names, fields, strict=True)
    ]


def _candidates(name: str, field: str, position: int, topics: list[str]) -> list[str]:
    field = _normal(field)
    paths = [field, f"twist/{field}", f"data/{position}", *(["data"] if position == 0 else [])]
    under_topics = [f"{_normal(topic)}/{path}" for path in paths for topic in topics]
    return [_normal(name), field, *under_topics, f"/{field}"]


def _matches(names: list[str], options: list[str]) -> list[int]:
    """Return the columns that fit the best option. One that starts with / may end any name."""
    for option in options:
        fits = [
            k
            for k, name in enumerate(names)
            if name == option or (option[:1] == "/" and name.endswith(option))
        ]
        if fits:
            return fits
    return []
