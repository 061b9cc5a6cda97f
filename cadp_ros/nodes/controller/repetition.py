"""Keeps a publisher that repeats its fault from filling the log."""

from time import monotonic

REPEAT = 5.0  # seconds between two lines about one fault


class Repetition:
    def __init__(self) -> None:
        self._logged: dict[str, float] = {}

    def is_news(self, text: str) -> bool:
        """The same words with other numbers are the same fault."""
        kind, now = "".join(filter(str.isalpha, text)), monotonic()
        self._logged = {key: at for key, at in self._logged.items() if now - at < REPEAT}
        return self._logged.setdefault(kind, now) == now
