"""Child processes that write to a log, and the progress that is shown meanwhile."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from time import monotonic

TERMINAL_PERIOD = 0.2  # seconds between updates of a terminal's status line
FILE_PERIOD = 15.0  # seconds between lines elsewhere, where each of them stays
LOG_LINES = 30
SIGNALLED = 128  # a shell reports a signal as this plus its number
PIP_CANCELLED = "Operation cancelled by user"  # pip's status is then that of any failure


def say(message: str) -> None:
    print(f"run: {message}", file=sys.stderr, flush=True)


def redacted(text: str) -> str:
    """Hide the parts of URLs that can hold credentials: the user's part and the query."""
    text = re.sub(r"(?<=://)\S*@", "****@", text)
    return re.sub(r"(://[^\s?]*\?)\S+", r"\1****", text)


class Job:
    """A command that starts at once. `changes` sets environment variables, or unsets with None."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        changes: Mapping[str, str | None] | None = None,
    ) -> None:
        variables = {**os.environ, **(changes or {})}
        self.log = log
        self._start = monotonic()
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                command,
                env={name: value for name, value in variables.items() if value is not None},
                stdout=output,
                stderr=subprocess.STDOUT,
                close_fds=False,  # A child that outlives us goes on holding the lock of `./run`.
            )

    def output(self) -> str:
        return redacted(self.log.read_text(errors="replace"))

    def tail(self, lines: int = LOG_LINES) -> str:
        return "\n".join(self.output().strip().splitlines()[-lines:])

    def succeeds(self) -> bool:
        """Wait for the end. A signal is no failure, which would be retried, but an interrupt."""
        terminal = sys.stderr.isatty()
        try:
            while not self._ends_within(TERMINAL_PERIOD if terminal else FILE_PERIOD):
                self._show_progress(terminal)
        finally:
            if terminal:
                print("\r\033[K", end="", file=sys.stderr, flush=True)
        status = self._process.returncode
        if status < 0 or status > SIGNALLED or (status and PIP_CANCELLED in self.output()):
            raise KeyboardInterrupt
        return status == 0

    def _ends_within(self, seconds: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode is not None

    def _show_progress(self, terminal: bool) -> None:
        line = f"     {monotonic() - self._start:.0f} s  {self.tail(1).strip()}"
        line = line[: shutil.get_terminal_size().columns - 1]
        start, end = ("\r\033[K", "") if terminal else ("", "\n")
        print(start + line, end=end, file=sys.stderr, flush=True)

    def join(self) -> None:
        """Wait for the end in silence, whatever it is."""
        self._process.wait()
