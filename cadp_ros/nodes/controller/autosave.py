"""Keeps learned state across restarts, without making the control loop wait for the disk."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

from ...config import learned_state
from ...config.settings import Settings
from ...core.control.loop import Loop
from ...errors import InputError


class Autosave:
    def __init__(self, settings: Settings, logger: Any) -> None:
        name = settings.values["memory.file"]
        self._path = Path(name).expanduser() if name else None
        self._settings, self._logger = settings, logger
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._saved = monotonic()
        self.trouble = ""

    def restore(self, loop: Loop) -> None:
        path = self._path
        if path is None or not path.exists():
            return
        if not path.is_file():
            raise InputError(f"memory.file is {path}, which is not a file; name one")
        try:
            learned_state.load(path, self._settings, loop)
        except InputError as error:
            try:
                fate = f"kept as {learned_state.set_aside(path)}"
            except OSError as failure:
                self._path, fate = None, f"left alone ({failure.strerror}), and nothing is saved"
            self.trouble = f"{error}. Learning starts afresh; the file is {fate}"
            self._logger.warning(self.trouble)
        else:
            self._logger.info(f"restored what was learned from {path}")

    def tick(self, loop: Loop) -> None:
        if monotonic() - self._saved >= self._settings.values["memory.period"]:
            self.save(loop)

    def save(self, loop: Loop) -> None:
        self._saved = monotonic()
        if self._path:
            self._writer.submit(
                self._write, self._path, learned_state.capture(self._settings, loop)
            )

    def wait(self) -> None:
        """Return once every save so far is on disk."""
        self._writer.submit(lambda: None).result()

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        try:
            learned_state.save(path, content)
        except (InputError, OSError) as error:
            self.trouble = f"memory.file was not saved: {error}"
            self._logger.error(self.trouble)
