"""What every kind of recording boils down to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Event(NamedTuple):
    """One message's share of the state or of the command."""

    time: float
    stamp: float | None
    is_command: bool
    entries: list[tuple[int, float]]


@dataclass(frozen=True)
class Selection:
    state_topics: list[str]
    command_topics: list[str]
    start: float | None = None  # seconds from the first selected message
    end: float | None = None
    time_column: str | None = None
    time_unit: str | None = None


class Source(Protocol):
    notes: list[str]  # what was missing or damaged

    @property
    def contents(self) -> str:
        """The topics or columns found, for messages."""

    @property
    def length(self) -> int | None:
        """About how many events there are."""

    def events(self) -> Iterator[Event]: ...
