"""Numbers in messages."""

from ...core.arrays import Array


def listed(values: Array, digits: int = 3) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values.ravel()) + "]"
