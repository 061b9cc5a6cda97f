"""Dates and times of day, as whole nanoseconds."""

import re
from datetime import date

SECOND = 10**9
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
TIME_OF_DAY = re.compile(
    r"(?P<date>.{0,40}?)(?<![\d:])(?P<hours>\d+):(?P<minutes>\d\d)(:(?P<seconds>\d\d?))?"
    r"([.,:](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*[A-Z]{0,5}\s*"
    r"((?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?(\s+\w+)?",
    re.IGNORECASE,
)
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T_ ]*")
COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[T_](\d\d)(\d\d)(\d\d)")


class Moments:
    """Reads the cells of one column in order, since a time of day starts anew at midnight."""

    def __init__(self) -> None:
        self._days: dict[str, int] = {}
        self._last = self._wrapped = 0

    def read(self, text: str) -> int:
        """Raises `ValueError` for what is no time."""
        if ":" not in text:
            text = COMPACT.sub(r"\1-\2-\3T\4:\5:\6", text)
            text += " 00:00" * bool(YEAR_FIRST.fullmatch(text))
        match = TIME_OF_DAY.fullmatch(text)
        if not match:
            raise ValueError(text)
        hours, minutes, cycle = int(match["hours"]), int(match["minutes"]), DAY
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].upper() == "PM")
        time = hours * HOUR + minutes * MINUTE + int(match["seconds"] or 0) * SECOND
        if match["fraction"]:
            if not match["seconds"]:  # minutes and seconds, as a spreadsheet shortens a time
                time, cycle = time // 60, HOUR
            time += int(match["fraction"][:9].ljust(9, "0"))
        if match["sign"]:
            zone = int(match["zone_hours"]) * HOUR + int(match["zone_minutes"] or 0) * MINUTE
            time -= zone if match["sign"] == "+" else -zone
        if match["date"]:
            return self._day(match["date"]) * DAY + time
        if time < self._last - cycle // 2:
            self._wrapped += cycle
        self._last = time
        return self._wrapped + time

    def _day(self, text: str) -> int:
        """A date such as 01/02/2024 has two readings, so each new one counts as the next day."""
        if text not in self._days:
            match = YEAR_FIRST.fullmatch(text)
            self._days[text] = (
                date(*map(int, match.groups())).toordinal() if match else len(self._days)
            )
        return self._days[text]
