"""Progress bars for long computations, and the deadline of a design that is only a trial."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from tqdm import tqdm

_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTimeError(Exception):
    """A trial has passed its deadline."""


def refresh_period() -> float:
    """Without a terminal, a line every few seconds is progress enough."""
    return 0.1 if sys.stderr.isatty() else 5


def progress_bar(what: str, unit: str, total: int | None = None) -> tqdm:
    if _deadline.get() is not None:
        bar = tqdm(disable=True)
        bar.update = _check_time
        return bar
    period = refresh_period()
    return tqdm(desc=what, total=total, unit=f" {unit}", delay=1, mininterval=period, leave=False)


@contextmanager
def trial(deadline: float) -> Iterator[None]:
    """Show no bars within. Their updates end the trial once `monotonic` passes the deadline."""
    token = _deadline.set(deadline)
    try:
        _check_time()
        yield
    finally:
        _deadline.reset(token)


def _check_time(_: float = 1) -> None:
    deadline = _deadline.get()
    if deadline is not None and monotonic() > deadline:
        raise OutOfTimeError
