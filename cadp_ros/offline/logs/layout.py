"""Where a text table's header and rows are, and what separates its cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

from ...config.storage import encoding_of
from ...errors import InputError

LONGEST_LINE = 4_000_000  # characters; 2,000 long names take a twentieth of this
MOST_COLUMNS = 100_000
HEAD_LINES, HEAD_CHARACTERS = 300, 2 * LONGEST_LINE  # how far the header is looked for
SPACE = " "  # any run of blanks
DELIMITERS = ";\t|," + SPACE  # the last two also occur within cells, so they lose a tie
MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"))
NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
MOMENT = re.compile(r"[\d/.T -]{0,24}\d:\d\d[\d:.]*(,\d+)? ?[A-Z]{0,4}([-+][\d:]+)?")


def is_value(cell: str) -> bool:
    """Say whether a cell holds a number or a time, as opposed to a name."""
    text = cell.strip()
    return bool(NUMBER.fullmatch(text) or MOMENT.fullmatch(text))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "%", "//")) and not text.upper().startswith("#N/A")


class Layout:
    """`recognised` counts the wanted columns among a line's cells, which marks the header."""

    def __init__(self, path: Path, recognised: Callable[[list[str]], int]) -> None:
        try:
            with path.open("rb") as stream:
                start = stream.read(1 << 16)
        except OSError as error:
            raise InputError(f"{error.strerror}; give the path of a readable file") from None
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        self._path, self._encoding = path, encoding_of(start)
        self.length = path.stat().st_size * max(start.count(b"\n"), 1) // max(len(start), 1)
        self.open_end = False  # the line last read has no line end, so it may have been cut
        head = self._head()
        self.delimiter, example = _example_row(head)
        first_row = next(
            (k for k, line in enumerate(head) if _is_like(_split(line, self.delimiter), example)),
            len(head),
        )
        # The header is empty where there is none, and `skipped` lines precede the rows.
        self.skipped = first_row
        self.header: list[str] = []
        found = _header(head, first_row, len(example), recognised)
        if found:
            self.skipped, delimiter, self.header = found
            if not example or (delimiter != SPACE and delimiter in "".join(head[first_row:])):
                self.delimiter = delimiter
        self.width = len(self.header or example)
        self.titles = sum(not is_comment(s) and bool(s.strip()) for s in head[: self.skipped])

    def _head(self) -> list[str]:
        head, size = [], 0
        with closing(self._lines()) as lines:
            for line in islice(lines, HEAD_LINES):
                head.append(line)
                size += len(line)
                if size > HEAD_CHARACTERS:
                    break
        return head

    def _lines(self) -> Generator[str, None, None]:
        self.open_end = False
        with self._path.open(encoding=self._encoding, errors="replace") as stream:
            for number, line in enumerate(iter(partial(stream.readline, LONGEST_LINE + 1), ""), 1):
                if line[-1] != "\n":
                    if len(line) > LONGEST_LINE:
                        raise InputError(
                            f"line {number} is over the limit of {LONGEST_LINE:,} characters; "
                            "give a table with a line for each sample"
                        )
                    self.open_end, line = True, line.replace("\x1a", "")
                yield line.replace("\0", "")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the cells of each row below the header, with the number of its last line."""
        lines: Iterator[str] = islice(self._lines(), self.skipped, None)
        if self.delimiter == SPACE:
            lines = (line.replace("\t", SPACE).strip() for line in lines)
        rows = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in rows:
                yield self.skipped + rows.line_num, row
        except csv.Error as error:
            line = self.skipped + rows.line_num
            raise InputError(f"line {line} is not CSV ({error}); mend it") from None


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", SPACE).strip() if delimiter == SPACE else line
    if line.count(delimiter) >= MOST_COLUMNS and delimiter != SPACE:
        raise InputError(f"a line is over the limit of {MOST_COLUMNS:,} columns; export fewer")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return cells[:MOST_COLUMNS]


def _example_row(head: list[str]) -> tuple[str, list[str]]:
    """Return the delimiter and a usual row, from the last lines, which are below any title."""
    lines = [line for line in head if re.search(r"\d", line) and not is_comment(line)][-9:]
    best: tuple[float, str, list[str]] = 0.0, ",", []
    for delimiter in DELIMITERS:
        rows = [row for line in lines if any(map(is_value, row := _split(line, delimiter)))]
        rows = [row for row in rows if len(row) > 1]
        if not rows:
            continue
        width = Counter(map(len, rows)).most_common(1)[0][0]
        row = next(row for row in reversed(rows) if len(row) == width)
        cells = [cell for cell in row if cell.strip()]
        share = sum(map(is_value, cells)) / len(cells) * len(rows)
        if share > best[0]:
            best = share, delimiter, row
    return best[1:]


def _is_like(row: list[str], example: list[str]) -> bool:
    """Say whether a row has values, or nothing, wherever the example has values."""
    if len(row) != len(example) or not any(map(is_value, row)) or is_comment(row[0]):
        return False
    pairs = zip(row, example, strict=True)
    return all(is_value(cell) or is_missing(cell) for cell, other in pairs if is_value(other))


def _splittings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield the ways to read a line as names, which need not be separated as the numbers are."""
    for delimiter in DELIMITERS.rstrip(SPACE):
        if delimiter in line:
            yield delimiter, _split(line, delimiter)
    line = line.strip().lstrip("#%/ \t") if is_comment(line) else line.strip()
    yield SPACE, re.split(r"\s{2,}|\t", line, maxsplit=MOST_COLUMNS)
    words: list[str] = []
    for word in _split(line, SPACE):
        if words and (word[:1] in "([" or word.isdigit()):  # as in `Time (s)` and `Heater 1`
            words[-1] += f" {word}"
        else:
            words.append(word)
    yield SPACE, words
    yield SPACE, _split(line, SPACE)


def _header(
    head: list[str], first_row: int, width: int, recognised: Callable[[list[str]], int]
) -> tuple[int, str, list[str]] | None:
    """Take the line and the splitting with the most wanted columns, or else a name for each."""
    best, found = (0, False, 0), None
    for number, line in enumerate(head):
        if number >= first_row and best[0]:
            break
        if not re.search(r"[^\W\d_eE]", line) and number >= first_row:
            continue
        for delimiter, cells in _splittings(line):
            if len(cells) < 2 or (number >= first_row and any(map(is_value, cells[:9]))):
                continue
            names = [cell for cell in cells if cell.strip() and not is_value(cell)]
            is_prose = is_comment(line) and delimiter == SPACE and number < first_row - 1
            fits = len(cells) == width or not width
            hits = recognised(names) if fits or delimiter != SPACE or not is_comment(line) else 0
            score = hits, fits, len(names)
            if (hits or (fits and names and number < first_row and not is_prose)) and score > best:
                best, found = score, (number + 1, delimiter, cells)
    return found
