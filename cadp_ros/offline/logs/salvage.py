"""Copies of bag files that are cut short, in a form that `rosbags` opens."""

import io
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from .compression import LARGEST_MESSAGE, decompress

MCAP_MAGIC = b"\x89MCAP0\r\n"
FOOTER, CHUNK, DATA_END = 0x02, 0x06, 0x0F  # kinds of record
HEAD = struct.Struct("<BQ")  # of a record: its kind and its length
CHUNK_HEAD = struct.Struct("<28xI")  # times, size and checksum; the compression's name's length


def _records(stream: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each MCAP record's kind, its content and whether it is whole."""
    while len(head := stream.read(HEAD.size)) == HEAD.size:
        kind, length = HEAD.unpack(head)
        if kind in (0, FOOTER, DATA_END):
            return
        content = stream.read(min(length, LARGEST_MESSAGE))
        yield kind, content, len(content) == length
        if len(content) < length:
            return


def _rest_of_chunk(content: bytes) -> BinaryIO:
    """Return the records that a chunk which was cut short still holds."""
    records = io.BytesIO()
    if len(content) >= CHUNK_HEAD.size:
        end = CHUNK_HEAD.size + CHUNK_HEAD.unpack_from(content)[0]
        compression = content[CHUNK_HEAD.size : end]
        data = content[end + 8 :]  # after its length
        if compression in (b"zstd", b"lz4"):
            decompress(io.BytesIO(data), records, compression.decode(), LARGEST_MESSAGE)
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
                    out.write(HEAD.pack(part_kind, len(part)) + part)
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
