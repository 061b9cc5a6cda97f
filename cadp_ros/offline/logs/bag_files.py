"""A bag's files, opened one by one so that a missing or damaged one costs only itself."""

import heapq
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from ...config.files import parse
from ...config.storage import read_text
from ...config.wording import counted
from ...errors import InputError
from . import compression, salvage

SUFFIXES = (".db3", ".mcap", ".bag")
REORDER, REORDER_BYTES = 20_000, 20_000_000  # how far a message may stand from its place in time


def is_storage(path: Path) -> bool:
    return _format(path) in SUFFIXES


def _format(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".zstd").removesuffix(".active")).suffix


def storage_files(path: Path, notes: list[str]) -> list[Path]:
    """List a bag's files in the order in which they were recorded."""
    if not path.is_dir():
        return [path]
    found = {file.name: file for file in path.iterdir() if is_storage(file) and file.is_file()}
    try:
        metadata = parse(read_text(path / "metadata.yaml"))
        listed = [
            Path(n).name for n in metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        ]
    except (InputError, KeyError, TypeError) as error:
        limit = re.search(r"(over|nested past) the limit[^;]*", str(error))
        fault = limit[0] if limit else "missing or damaged"
        notes.append(f"metadata.yaml is {fault}; read the files that are there")
        listed = []
    recorded = {name.removesuffix(".zstd") for name in found}
    if missing := [name for name in listed if name.removesuffix(".zstd") not in recorded]:
        notes.append(f"{', '.join(missing)} of this bag is missing; read the rest")
    # A compressed file that was unpacked beside itself counts once.
    names = [name for name in found if not (name.endswith(".zstd") and name[:-5] in found)]
    if not names:
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file; give the bag's own folder")
    names.sort(key=lambda name: [int(p) if p.isdigit() else p for p in re.split(r"(\d+)", name)])
    return [found[name] for name in names]


def open_storage(file: Path, stack: ExitStack, notes: list[str]) -> Any | None:
    """Return an open `rosbags` reader, or None with a note where nothing can be read."""

    def scratch(name: str) -> Path:
        return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cadp-"))) / name

    name = file.name
    compression.limit_chunks()
    try:
        if _format(file) == ".bag":
            return stack.enter_context(rosbag1.Reader(file))
        if file.suffix == ".zstd":
            packed, file = file, scratch(file.stem)
            with packed.open("rb") as source, file.open("wb") as target:
                most = compression.LARGEST_MESSAGE + compression.MOST_GROWTH * packed.stat().st_size
                compression.decompress(source, target, "zstd", most)  # a cut shows on opening
        log = Path(f"{file}-wal")
        if not (log.exists() and log.stat().st_size):
            try:
                return stack.enter_context(rosbag2.Reader(file))
            except Exception:  # a damaged file fails in many ways; mending it is the answer to all
                pass
        is_mcap = file.suffix.lower() == ".mcap"
        mended = scratch("mended.mcap" if is_mcap else "mended.db3")
        (salvage.mend_mcap if is_mcap else salvage.mend_sqlite)(file, mended)
        reader = stack.enter_context(rosbag2.Reader(mended))
    except Exception as error:
        notes.append(f"{name} cannot be read ({str(error).rstrip('.')})")
        return None
    left = counted(reader.message_count, "message")
    notes.append(f"{name} is cut short or was not closed; read the {left} left")
    return reader


def messages_in_order(reader: Any, connections: list[Any]) -> Iterator[tuple[Any, int, bytes]]:
    """An MCAP file without an index holds messages as they were written, so sort those here."""
    storage = getattr(reader, "storage", None)
    if not hasattr(storage, "messages_scan") or reader.storage.chunks:
        yield from reader.messages(connections)
        return
    heap: list[tuple[int, int, tuple[Any, int, bytes]]] = []
    held, damage = 0, None
    try:
        for order, message in enumerate(reader.storage.messages_scan(connections)):
            heapq.heappush(heap, (message[1], order, message))
            held += len(message[2])
            while len(heap) > REORDER or held > REORDER_BYTES:
                earliest = heapq.heappop(heap)[2]
                held -= len(earliest[2])
                yield earliest
    except Exception as error:  # the messages before the damage are good
        damage = error
    yield from (message for _, _, message in sorted(heap))
    if damage:
        raise damage
