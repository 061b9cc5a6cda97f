"""Real-time priority for each part of a timed loop: the driver, the controller and the echo."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

PRIORITY = 50  # as ros2_control's own loop has
PREFIX = "chrt", "--fifo", str(PRIORITY)


def _set(policy: int, priority: int) -> None:
    for thread in os.listdir("/proc/self/task"):
        os.sched_setscheduler(int(thread), policy, os.sched_param(priority))


@contextmanager
def raised(is_wanted: bool) -> Iterator[None]:
    """Raise every thread of this process. A node gets the same through `PREFIX`."""
    if is_wanted:
        _set(os.SCHED_FIFO, PRIORITY)
    try:
        yield
    finally:
        if is_wanted:
            _set(os.SCHED_OTHER, 0)


def choices() -> dict[str, bool]:
    """Name the priorities that this user may take."""
    try:
        with raised(True):
            return {"": False, ", real-time priority": True}
    except PermissionError:
        return {"": False}
