"""A bag's files, opened one by one so that a missing or damaged one costs only itself."""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2

from ...errors import InputError
from . import salvage

SUFFIXES = (".db3", ".mcap", ".bag")


def is_storage(path: Path) -> bool:
    return Path(path.name.lower().removesuffix(".zstd").removesuffix(".active")).suffix in SUFFIXES


def storage_files(path: Path, notes: list[str]) -> list[Path]:
    """List a bag's files in the order in which they were recorded."""
    if not path.is_dir():
        return [path]
    found = {file.name: file for file in path.iterdir() if is_storage(file) and file.is_file()}
    try:
        metadata = yaml.safe_load((path / "metadata.yaml").read_bytes())
        listed = [
            Path(n).name for n in metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        ]
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        notes.append("metadata.yaml is missing or damaged; read the files that are there")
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
    try:
        if ".bag" in file.suffixes[-2:]:
            return stack.enter_context(rosbag1.Reader(file))
        if file.suffix == ".zstd":
            packed, file = file, scratch(file.stem)
            with packed.open("rb") as source, file.open("wb") as target:
                salvage.decompress(source, target)  # a cut shows when the file is opened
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
    notes.append(
        f"{name} is cut short or was not closed; read the {reader.message_count} messages left"
    )
    return reader
