"""The latest of a series of values, in a file that two processes share. Neither ever waits."""

import mmap
import os
import pickle
import struct
import tempfile
from typing import Any

HEADER = struct.Struct("qq")  # the value's number and its length
SLOT = 1 << 32  # bytes between the two places that values take in turn; the file is sparse


def shared_file(size: int) -> int:
    """Return the descriptor of a file without a name, which ends with its last user."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("cadp")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor


class Mailbox:
    """For one writer and one reader. A writer that dies halfway leaves the last value whole."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._words = memoryview(mmap.mmap(self.descriptor, mmap.PAGESIZE)).cast("q")
        self._taken = 0

    @property
    def count(self) -> int:
        return self._words[0]

    def post(self, value: Any) -> None:
        number, data = self.count + 1, memoryview(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        written = 0
        while written < len(data):
            written += os.pwrite(self.descriptor, data[written:], _place(number) + written)
        os.pwrite(self.descriptor, HEADER.pack(number, len(data)), 0)

    def take(self) -> Any:
        """Return a new value, or None. Finding none takes no system call."""
        if self._words[0] == self._taken:
            return None
        header = os.pread(self.descriptor, HEADER.size, 0)
        number, length = HEADER.unpack(header)
        data = os.pread(self.descriptor, length, _place(number))
        if os.pread(self.descriptor, HEADER.size, 0) != header:  # a newer one may have spoilt it
            return None
        self._taken = number
        return pickle.loads(data)


def _place(number: int) -> int:
    return mmap.PAGESIZE + number % 2 * SLOT
