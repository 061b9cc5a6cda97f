"""Putting a number into a field that is narrower than a double."""

from math import ceil, floor, inf, isnan
from typing import Any

import numpy as np

FLOAT32_MAX = float(np.finfo(np.float32).max)
RANGES: dict[str, tuple[float, float]] = {
    "float64": (-inf, inf),
    "float32": (-FLOAT32_MAX, FLOAT32_MAX),
    **{f"int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "bool": (0, 1),
    "bytes": (0, 255),  # rclpy holds a `byte` as a bytes object
    "byte": (0, 127),  # and `rosbags` as a signed number
    "octet": (0, 255),
    "char": (0, 255),
}
NUMBERS = frozenset(RANGES)


class Rounder:
    """Gives the nearest value that a field holds, among those that break no limit.

    A value that itself breaks a limit, as the fallback may break the rate's, is only rounded.
    """

    def __init__(self, kind: str, low: float = -inf, high: float = inf, rate: float = inf) -> None:
        self.kind, self._low, self._high, self._rate = kind, low, high, rate
        self.is_whole = not kind.startswith("float")
        self._given = self._sent = inf

    @property
    def error(self) -> float:
        """The most that rounding to a whole number changes a value within the limits."""
        return max(0.5, ceil(self._low) - self._low, self._high - floor(self._high))

    def __call__(self, value: float) -> Any:
        if self.kind == "float64" or (isnan(value) and not self.is_whole):
            return float(value)
        low, high = RANGES[self.kind]
        if self._low <= value <= self._high:
            low, high = max(low, self._low), min(high, self._high)
        if abs(value - self._given) <= self._rate * (1 + 1e-9) < inf:
            reach = max(low, self._sent - self._rate), min(high, self._sent + self._rate)
            low, high = reach if reach[0] <= reach[1] else (low, high)
        self._given, value = value, min(max(value, low), high)
        if not self.is_whole:
            self._sent = _float32_within(value, low, high)
            return self._sent
        self._sent = whole = min(max(floor(value + 0.5), ceil(low)), floor(high))
        if self.kind == "bytes":
            return bytes([whole])
        return bool(whole) if self.kind == "bool" else whole


def _float32_within(value: float, low: float, high: float) -> float:
    nearest = np.float32(value)
    if low <= float(nearest) <= high:
        return float(nearest)
    return float(np.nextafter(nearest, np.float32(inf if float(nearest) < low else -inf)))
