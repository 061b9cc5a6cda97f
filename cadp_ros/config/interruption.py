"""Ctrl-C and SIGTERM as one exception, which cannot get lost and never cuts a clean-up short."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

REMINDER = 0.1  # seconds after which an interruption that was swallowed is raised again


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def interruptible() -> Iterator[None]:
    """Leave the block by `Interrupted` on a signal, whatever the code that it lands in does.

    Python drops an exception in a finaliser, and an extension module that is being imported turns
    it into an ImportError. So the signal is noted, and repeated until the block is left.
    """
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        if not received:
            received.append(number)
            if hasattr(signal, "setitimer"):
                previous = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(number))
                reminder.callback(signal.signal, signal.SIGALRM, previous)
                reminder.callback(signal.setitimer, signal.ITIMER_REAL, 0)
                signal.setitimer(signal.ITIMER_REAL, REMINDER, REMINDER)
        if not _is_cleaning_up():
            raise Interrupted(received[0])

    with _handling(interrupt), ExitStack() as reminder:
        try:
            yield
        finally:
            if received:
                raise Interrupted(received[0])


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until the block has ended."""
    received: list[int] = []
    try:
        with _handling(lambda number, _: received.append(number)):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


def _is_cleaning_up() -> bool:
    """Say whether the present code runs because an interruption is on its way out."""
    error = sys.exc_info()[1]
    while error and not isinstance(error, Interrupted):
        error = error.__context__
    return error is not None


@contextmanager
def _handling(handler: Callable[[int, object], None]) -> Iterator[None]:
    """Only the main thread gets signals, and a background job is meant to ignore Ctrl-C."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                previous = signal.getsignal(number)
                if previous not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, handler)
        yield
