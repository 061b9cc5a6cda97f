"""Copies of bag files that are compressed or cut short, in a form that `rosbags` opens."""

import io
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MCAP_MAGIC = b"\x89MCAP0\r\n"
FOOTER, CHUNK, DATA_END = 0x02, 0x06, 0x0F


def plain_message(data: bytes) -> bytes:
    """Undo compression by message. No CDR message starts with zstd's magic number."""
    return zstd.decompress(data) if data[:4] == ZSTD_MAGIC else data


def decompress(source: BinaryIO, target: BinaryIO) -> bool:
    """Decompress as much as there is, and say whether that was all."""
    try:
        with zstd.open(source) as stream:
            while block := stream.read1(1 << 20):
                target.write(block)
    except (EOFError, zstd.ZstdError):
        return False
    return True


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each MCAP record's kind, its content and whether it is whole."""
    while len(head := stream.read(9)) == 9:
        kind, length = struct.unpack("<BQ", head)
        if kind in (0, FOOTER, DATA_END):
            return
        content = stream.read(min(length, 1 << 30))
        yield kind, content, len(content) == length


def _rest_of_chunk(content: bytes) -> BinaryIO:
    """Return the records that a chunk which was cut short still holds."""
    records = io.BytesIO()
    if len(content) >= 32:
        end = 32 + struct.unpack_from("<I", content, 28)[0]
        compression, data = content[32:end], content[end + 8 :]
        if compression == b"zstd":
            decompress(io.BytesIO(data), records)
        elif not compression:
            records.write(data)
    records.seek(0)
    return records


def mend_mcap(source: Path, target: Path) -> None:
    """Copy every whole record, and close the copy with a footer that promises no index."""
    with source.open("rb") as stream, target.open("wb") as out:
        out.write(stream.read(len(MCAP_MAGIC)))
        for kind, content, whole in _records(stream):
            parts = (
                _records(_rest_of_chunk(content))
                if kind == CHUNK and not whole
                else [(kind, content, whole)]
            )
            for part_kind, part, part_whole in parts:
                if part_whole:
                    out.write(struct.pack("<BQ", part_kind, len(part)) + part)
        out.write(struct.pack("<BQQQI", FOOTER, 20, 0, 0, 0) + MCAP_MAGIC)


def mend_sqlite(source: Path, target: Path) -> None:
    """Copy every row that can be read, those still in the write-ahead log included."""
    scratch = target.with_suffix(".copy")  # opening a database may write to it
    for ending in ("", "-wal"):
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{source}{ending}", f"{scratch}{ending}")
    with closing(sqlite3.connect(scratch)) as old, closing(sqlite3.connect(target)) as new:
        old.execute("PRAGMA writable_schema = ON")  # tolerate a file shorter than its header says
        tables = old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall()
        for name, sql in tables:
            if name in ("schema", "topics", "message_definitions", "messages"):
                new.execute(sql)
                with suppress(sqlite3.DatabaseError):
                    for row in old.execute(f"SELECT * FROM {name} NOT INDEXED"):
                        new.execute(f"INSERT INTO {name} VALUES ({','.join('?' * len(row))})", row)
        new.commit()
