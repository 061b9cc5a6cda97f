"""Numbers and names, as C takes them."""

import re
from collections.abc import Iterable
from math import isinf, isnan
from textwrap import fill

WIDTH, LONGEST_NAME = 100, 48


def number(value: float) -> str:
    """A float's shortest digits are read back as the same float."""
    if isinstance(value, int):
        return str(int(value))
    if isnan(value) or isinf(value):
        return "NAN" if isnan(value) else "-" * (value < 0) + "INFINITY"
    return repr(value)


def braced(entries: Iterable[str]) -> str:
    return "{" + ", ".join(entries) + "}"


def wrapped(statement: str) -> str:
    return fill(statement, WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def harmless(name: str) -> str:
    """Return a name from the user's file that can end no comment, string or cell of a table."""
    return re.sub(r"[^A-Za-z0-9_./()\[\] -]", "_", name)[:LONGEST_NAME]


def identifiers(names: Iterable[str]) -> list[str]:
    """Return the tail of a different identifier for each name."""
    tails: list[str] = []
    for name in names:
        tail = re.sub(r"[^A-Z0-9]+", "_", harmless(name).upper()).strip("_")
        while not tail or tail in tails:
            tail = f"{tail}_{len(tails)}".lstrip("_")
        tails.append(tail)
    return tails
