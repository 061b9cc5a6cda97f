"""One owner at a time for a file that is replaced whenever it is written."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

LONGEST_NAME = 1000  # bytes of an owner's name


class TakenError(Exception):
    """Another process owns the file. The message is the name that it gave."""


class Lock:
    """The kernel locks a hidden file beside it, and lets go however the process ends.

    Raises `TakenError`, or `OSError` where the folder allows no lock.
    """

    def __init__(self, path: Path, owner: str) -> None:
        self._path = path.absolute().with_name(f".{path.name}.lock")
        self._path.parent.mkdir(parents=True, exist_ok=True)
        while not self._take():
            pass
        with suppress(OSError):  # the lock holds on a full disk too
            os.ftruncate(self._descriptor, 0)
            os.write(self._descriptor, owner.encode())

    def _take(self) -> bool:
        """Say no if its last owner removed the file meanwhile."""
        try:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except PermissionError:  # it may be another user's
            descriptor = os.open(self._path, os.O_RDONLY | os.O_NOFOLLOW)
        is_ours = False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with suppress(FileNotFoundError):
                is_ours = os.path.samestat(os.fstat(descriptor), self._path.stat())
        except BlockingIOError:
            owner = os.read(descriptor, LONGEST_NAME).decode(errors="replace")
            raise TakenError(owner or "another process") from None
        finally:
            if not is_ours:
                os.close(descriptor)
        self._descriptor = descriptor
        return is_ours

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
