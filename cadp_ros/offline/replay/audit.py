"""Which limits a recording broke."""

from math import inf, pi, tau
from typing import Any

import numpy as np

from ...config.limit_rows import HALF_TURN
from ...config.settings import Settings
from ...core.arrays import Array
from ..logs.events import Event

ROUNDING = 1e-9  # of a limit, by which it may be passed without counting as broken


class Audit:
    """State and input limits are checked on every message; mixed and rate limits on samples."""

    def __init__(self, settings: Settings) -> None:
        self._settings, frame = settings, settings.frame
        self._broken: dict[str, dict[str, Any]] = {}
        self._state_box = np.transpose([frame.state, frame.state_min, frame.state_max]).tolist()
        self._input_box = np.transpose([frame.input, frame.input_min, frame.input_max]).tolist()
        self._angles = set(frame.angles.tolist())

    @property
    def broken(self) -> list[dict[str, Any]]:
        """For each limit: how often, when first, and the largest share of its room taken."""
        return list(self._broken.values())

    def check_event(self, event: Event) -> None:
        box = self._input_box if event.is_command else self._state_box
        for entry, value in event.entries:
            centre, low, high = box[entry]
            if low <= value <= high:
                continue
            offset = value - centre
            if entry in self._angles and not event.is_command:
                offset = (offset + pi) % tau - pi
            side, limit = ("max", high) if offset > 0 else ("min", low)
            if 1 + ROUNDING < (used := offset / (limit - centre)) < inf:
                kind = "input" if event.is_command else "state"
                name = self._settings.values[f"{kind}s"][entry]
                self._note(f"limits.{kind}_{side} of {name}", 1, event.time, used)

    def check_samples(self, times: Array, states: Array, commands: Array) -> None:
        """Take longer states and commands, measured from the operating point; NaN is unknown."""
        limits = self._settings.problem.limits
        both, rows = np.hstack([states, commands]), np.hstack([limits.C, limits.D])
        for name, row in zip(limits.names, rows, strict=True):
            if not name.startswith(("limits.state_m", "limits.input_m", HALF_TURN)):
                used = both[:, row != 0] @ row[row != 0]
                if (over := used > 1 + ROUNDING).any():
                    self._note(
                        name, int(over.sum()), float(times[over][0]), float(used[over].max())
                    )

    def _note(self, limit: str, count: int, time: float, used: float) -> None:
        entry = self._broken.setdefault(
            limit, {"limit": limit, "count": 0, "first_time": time, "worst": used}
        )
        entry["count"] += count
        entry["worst"] = max(entry["worst"], used)
