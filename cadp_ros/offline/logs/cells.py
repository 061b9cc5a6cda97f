"""The numbers and the times in a table's cells."""

from collections.abc import Iterable
from math import isfinite

from ...errors import InputError
from .clock import Clock, label
from .layout import NUMBER, is_missing


class CellReader:
    """Holds a file to one decimal mark: the first among `first_cells`, or else the next one."""

    def __init__(self, header: list[str], first_cells: Iterable[str]) -> None:
        self._header = header
        numbers = (cell for cell in first_cells if NUMBER.fullmatch(cell.strip()))
        self._decimal = next((mark for cell in numbers for mark in ".," if mark in cell), "")

    def time(self, clock: Clock, row: list[str], line: int) -> float | None:
        column = clock.columns[-1]
        if not clock.has_unit and (self._decimal != "." or "," in row[column]):
            self._number(row[column], line, column)  # holds it to the file's decimal mark
        try:
            return clock.read(row)
        except ValueError:
            raise InputError(
                f"line {line}, {label(clock.columns, self._header)}: '{row[column][:40]}' is not a "
                "time; write a plain number, or a date such as 2024-01-31T12:00:00.5"
            ) from None

    def numbers(self, row: list[str], line: int, columns: list[int]) -> list[float | None]:
        """Return None for each that is missing."""
        if self._decimal == ".":  # the quick way, for the usual row
            try:
                numbers = [float(row[k]) for k in columns]
                if isfinite(sum(numbers)):
                    return numbers  # type: ignore[return-value]
            except ValueError:
                pass
        return [self._number(row[k], line, k) for k in columns]

    def _number(self, cell: str, line: int, column: int) -> float | None:
        if is_missing(cell):
            return None
        text = cell.strip()
        mark = "," if "," in text else "." if "." in text else self._decimal
        if mark != self._decimal and self._decimal:
            problem = f"has '{mark}' where earlier numbers have the decimal mark '{self._decimal}'"
        else:
            try:
                # Fortran writes its exponents with a D.
                number = float(text.replace(",", ".").replace("\u2212", "-").replace("D", "e"))
            except ValueError:
                problem = "is not a number"
            else:
                self._decimal = mark
                return number
        raise InputError(
            f"line {line}, {label((column,), self._header)}: '{text[:40]}' {problem}; "
            "write plain numbers, without units or thousands separators"
        )
