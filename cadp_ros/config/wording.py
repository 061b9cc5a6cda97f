"""Numbers and commands in messages."""

import os
import shlex

from ..core.arrays import Array


def command(*arguments: object) -> str:
    """Return a line to type. `run` says how it was called, since it keeps `cadp` off the PATH."""
    return shlex.join([os.environ.get("CADP_CALLED_AS", "cadp"), *map(str, arguments)])


def counted(number: float, noun: str) -> str:
    """Return "1 step" or "2 steps"."""
    text = f"{number:g}" if isinstance(number, float) else str(number)
    return f"{text} {noun}" if number == 1 else f"{text} {noun}s"


def percent(share: float) -> str:
    return "under 0.01 %" if share < 1e-4 else f"{float(f'{100 * share:.2g}'):g} %"


def listed(values: Array, digits: int = 3) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values.ravel()) + "]"
