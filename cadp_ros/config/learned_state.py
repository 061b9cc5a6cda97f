"""Learned state on disk: versioned JSON with a checksum. docs/ros.md describes the format."""

import hashlib
import json
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..core.control.regulator import Regulator
from ..core.learning.snapshot import restore
from ..errors import InputError
from .declaration import plain
from .settings import Settings
from .storage import read_text, write_text

FORMAT, VERSION = "cadp_ros learned state", 1
MOST_BYTES, DEEPEST = 64_000_000, 32  # far above what any controller saves
# What the data and the certificates depend on. The weights bear on the gain alone.
# fmt: off
MUST_MATCH = (
    "sample_time", "states", "inputs", "model.B", "model.B_tolerance", "model.input_delay",
    "limits.state_max", "limits.state_min", "limits.input_max", "limits.input_min",
    "limits.input_rate", "limits.C", "limits.D", "limits.h", "operating_point.state",
    "operating_point.input", "initial.K", "initial.P", "initial.contraction", "initial.level",
    "state.fields", "state.angles", "command.fields",
    "noise.measurement", "noise.disturbance", "learning.method",
)
# fmt: on
# These are stored only where they are in use, so a file without them has their defaults.
MUST_MATCH_IF_USED = (
    "noise.input",
    "model.input_lag",
    "model.past_states",
    "model.past_inputs",
    "model.residual",
    "state.derivative_filter",
    "safety.digest",
)


def _configuration(settings: Settings) -> dict[str, str]:
    values = settings.values
    used = [key for key in MUST_MATCH_IF_USED if any(np.ravel(values[key]).tolist())]
    if values["model.input_direct"] is not None:  # 0 is a use
        used.append("model.input_direct")
    return {key: str(plain(settings.values[key])) for key in (*MUST_MATCH, *used)}


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def capture(settings: Settings, regulator: Regulator) -> dict[str, Any]:
    return {"configuration": _configuration(settings), "learned": regulator.report.stored}


def save(path: Path, content: dict[str, Any]) -> None:
    """Write what `capture` returned, atomically. Any thread may do so."""
    content = json.loads(json.dumps(content, default=lambda array: array.tolist()))
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), **content}
    write_text(path, json.dumps(document) + "\n")


def _depth(text: str) -> int:
    """Return how deep JSON is nested, without the recursion of parsing it."""
    unescaped = text.replace("\\\\", "").replace('\\"', "")
    codes = np.frombuffer("".join(unescaped.split('"')[::2]).encode(), np.uint8)
    brackets = codes[np.isin(codes, list(b"[]{}"))]
    return int(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))


def load(path: Path, settings: Settings, regulator: Regulator) -> None:
    """Restore a new regulator from the file, or raise `InputError` and leave it as it was."""
    text = read_text(path, MOST_BYTES)
    if _depth(text) > DEEPEST:
        raise InputError(f"{path} is damaged (it is nested past the limit of {DEEPEST} levels)")
    try:
        document = json.loads(text)
        if "format" not in document:
            raise InputError(f"{path} is damaged, or is not what the node saves as memory.file")
        if document["format"] != FORMAT or document["version"] != VERSION:
            raise InputError(
                f"{path} has format version {document['version']}, and this release reads "
                f"{VERSION}; upgrade cadp_ros"
            )
        content = {key: document[key] for key in ("configuration", "learned")}
        if document["sha256"] != _checksum(content):
            raise ValueError("its checksum is wrong")
        saved, present = content["configuration"], _configuration(settings)
        if differing := [key for key in present | saved if saved.get(key) != present.get(key)]:
            raise InputError(f"{path} was learned with another {', '.join(differing)}")
        restore(regulator.student, content["learned"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error})") from None


def set_aside(path: Path) -> Path:
    """Rename a file that was not restored, so that the next save does not replace it."""
    names = (path.with_name(f"{path.name}.kept-{k}") for k in count(1))
    return path.rename(next(name for name in names if not name.exists()))
