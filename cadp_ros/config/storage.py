"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from uuid import uuid4

from ..errors import InputError
from .interruption import uninterrupted

MOST_BYTES = 8_000_000  # of a text file, unless its reader has another limit
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def expanded(path: str) -> Path:
    """Expand `~` as a shell does. `Path.expanduser` would raise for a name such as `~arm.urdf`."""
    return Path(os.path.expanduser(path.strip()))


def encoding_of(head: bytes) -> str:
    """Tell a text file's encoding from its first bytes."""
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) // 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a readable file") from None
    if len(data) > most_bytes:
        raise InputError(
            f"{path}: the file is over the limit of {most_bytes // 10**6} MB; check that it is the "
            "right one, and remove what is not needed"
        )
    text = data.decode(encoding_of(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").rstrip("\x1a")


@contextmanager
def staged(folder: Path, targets: Iterable[str], inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose entries move into `folder` only if the block succeeds.

    `targets` names the entries to come. None may replace one of `inputs`, or a folder with one.
    """
    for name, source in product(targets, inputs):
        if source.resolve().is_relative_to((folder / name).resolve()):
            raise InputError(
                f"writing {folder / name} would replace the input {source}; change --out"
            )
    stage, missing = folder / f".cadp-{uuid4().hex}", []
    try:
        try:
            missing += [path for path in (folder, *folder.parents) if not path.exists()]
            stage.mkdir(mode=0o700, parents=True)
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}; choose another"
            ) from None
        yield stage
        with uninterrupted():
            for entry in sorted(stage.iterdir()):
                _move(entry, folder / entry.name)
            stage.rmdir()
    except BaseException:
        with uninterrupted():
            shutil.rmtree(stage, ignore_errors=True)
            for path in missing:
                with suppress(OSError):  # it was never made, or is no longer empty
                    path.rmdir()
        raise


def _move(entry: Path, target: Path) -> None:
    if entry.is_dir() and target.is_dir():
        for inner in sorted(entry.iterdir()):
            _move(inner, target / inner.name)
        entry.rmdir()
        return
    if entry.is_file():
        with entry.open("rb") as stream:
            os.fsync(stream.fileno())
    try:
        entry.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another") from None


def write_text(path: Path, text: str) -> None:
    with staged(path.parent, [path.name]) as stage:
        (stage / path.name).write_text(text, encoding="utf-8")
