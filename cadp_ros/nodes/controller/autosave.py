"""Keeps learned state across restarts, without making the control loop wait for the disk."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

from ...config import learned_state
from ...config.lock import Lock, TakenError
from ...config.settings import Settings
from ...config.storage import expanded
from ...core.control.regulator import Regulator
from ...errors import InputError
from ...signals.pace import WINDOW
from .health import Health

TAINTED = (
    "memory.file is no longer saved, because data from before a fault was recognised may be "
    "wrong; once it is cured, restart the node or call reset_learning"
)


class Autosave:
    """A fault takes some samples to recognise, so a snapshot waits before it is written."""

    def __init__(self, settings: Settings, health: Health, logger: Any) -> None:
        # Without learning the file is left alone, for when learning is switched on again.
        name = settings.values["learning.method"] != "none" and settings.values["memory.file"]
        self._path = expanded(name) if name else None
        self._settings, self._logger = settings, logger
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._health = health
        self._looked, self._samples = monotonic(), 0
        self._waiting: dict[str, Any] | None = None
        self._due = 0  # the count of samples from which the waiting snapshot may be written
        self._lock: Lock | None = None
        self.trouble = ""

    @property
    def notice(self) -> str:
        return TAINTED if self._path and self._health.tainted else ""

    def restore(self, regulator: Regulator, node_name: str) -> None:
        """Make the file this node's own until `close`, and read it if it is there."""
        path = self._path
        if path is None:
            return
        if path.exists() and not path.is_file():
            raise InputError(f"memory.file is {path}, which is not a file; name one")
        self._claim(path, node_name)
        if not path.exists():
            return
        try:
            learned_state.load(path, self._settings, regulator)
        except InputError as error:
            try:
                fate = f"kept as {learned_state.set_aside(path)}"
            except OSError as failure:
                self._path, fate = None, f"left alone ({failure.strerror}), and nothing is saved"
            self.trouble = f"{error}. Learning starts afresh; the file is {fate}"
            self._logger.warning(self.trouble)
        else:
            self._logger.info(f"restored what was learned from {path}")

    def _claim(self, path: Path, node_name: str) -> None:
        try:
            self._lock = Lock(path, f"{node_name} (process {os.getpid()})")
        except TakenError as owner:
            raise InputError(
                f"memory.file is {path}, which {owner} is using; give each controller a file of "
                "its own, or stop that one"
            ) from None
        except OSError as error:
            self._logger.warning(
                f"memory.file cannot be locked in {path.parent} ({error.strerror}); choose another "
                "folder, or make sure that no other controller uses this file"
            )

    def tick(self, regulator: Regulator) -> None:
        if not self._may_save(regulator):
            self._waiting = None
        elif monotonic() - self._looked >= self._settings.values["memory.period"]:
            before, self._samples = self._samples, self._health.samples
            self._looked = monotonic()
            if self._samples == before:
                self.save(regulator)
            elif self._waiting is None or self._samples >= self._due:
                self._submit(self._waiting)
                self._waiting = learned_state.capture(self._settings, regulator)
                self._due = self._samples + WINDOW

    def save(self, regulator: Regulator) -> None:
        """Save what can be trusted, now that no more samples are coming."""
        if not self._may_save(regulator):
            return
        if not self._health.doubtful:
            self._submit(learned_state.capture(self._settings, regulator))
        elif self._health.samples >= self._due:
            self._submit(self._waiting)
        self._waiting = None

    def forget_data(self) -> None:
        self._waiting = None

    def _may_save(self, regulator: Regulator) -> bool:
        return bool(self._path) and regulator.worth_saving and not self._health.tainted

    def _submit(self, content: dict[str, Any] | None) -> None:
        if self._path and content:
            self._writer.submit(self._write, self._path, content)

    def close(self) -> None:
        """Return once every save so far is on disk, and leave the file to others."""
        self._writer.submit(lambda: None).result()
        if self._lock:
            self._lock.release()
            self._lock = None

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        try:
            learned_state.save(path, content)
        except (InputError, OSError) as error:
            self.trouble = f"memory.file was not saved: {error}"
            self._logger.error(self.trouble)
