"""Decompression within limits, since a few bytes can stand for more than any memory holds."""

import bz2
import io
import sys
from collections.abc import Callable
from typing import Any, BinaryIO

import lz4.frame
from rosbags.rosbag1 import reader as rosbag1_reader
from rosbags.rosbag2 import storage_mcap

from ...errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

LARGEST_MESSAGE = 256_000_000  # bytes, also of a chunk; a raw 4K image takes 25 MB
MOST_GROWTH = 1000  # of a compressed file beyond that size; recordings shrink by 2 to 50
BLOCK = 1 << 20
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
OPENERS: dict[str, Callable[[BinaryIO], Any]] = {
    "zstd": zstd.open,
    "lz4": lz4.frame.open,
    "bz2": bz2.open,
}


def decompress(source: BinaryIO, target: BinaryIO, method: str, most: int) -> bool:
    """Decompress as much as there is, and say whether that was all."""
    try:
        with OPENERS[method](source) as stream:
            while block := stream.read1(BLOCK):
                if target.tell() + len(block) > most:
                    raise InputError(
                        f"compressed data expand past the limit of {most // 10**6:,} MB; record "
                        "the state and the command alone, or without compression"
                    )
                target.write(block)
    except (EOFError, zstd.ZstdError):
        return False
    return True


def expanded(data: bytes, method: str) -> bytes:
    """Return a whole message or chunk."""
    target = io.BytesIO()
    if not decompress(io.BytesIO(data), target, method, LARGEST_MESSAGE):
        raise ValueError(f"its {method} data are corrupt")
    return target.getvalue()


def plain_message(data: bytes) -> bytes:
    """Undo compression by message. No CDR message starts with zstd's magic number."""
    if data[:4] != ZSTD_MAGIC:
        return data
    frame = zstd.ZstdDecompressor()
    small: bytes = frame.decompress(data, BLOCK)
    return small if frame.eof else expanded(data, "zstd")


def limit_chunks() -> None:
    """`rosbags` expands a chunk whatever its size, so replace the entries of its tables."""
    getattr(storage_mcap, "DECOMPRESSORS", {}).update(
        zstd=lambda data, _: expanded(data, "zstd"), lz4=lambda data, _: expanded(data, "lz4")
    )
    getattr(rosbag1_reader, "decompressors", {}).update(
        bz2=lambda data: expanded(data, "bz2"), lz4=lambda data: expanded(data, "lz4")
    )
