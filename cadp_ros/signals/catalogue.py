"""Which message types exist, and which of them a name means. Nothing of theirs is imported."""

import os
import sys
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path

from ..errors import InputError
from .schema import Blank

SHORT_NAMES = {
    "float64multiarray": "std_msgs/msg/Float64MultiArray",
    "jointstate": "sensor_msgs/msg/JointState",
    "odometry": "nav_msgs/msg/Odometry",
    "twist": "geometry_msgs/msg/Twist",
    "twiststamped": "geometry_msgs/msg/TwistStamped",
}
PREFIX_DEPTH = 5  # from PREFIX/local/lib/python3/dist-packages/PACKAGE up to the prefix


class UndefinedTypeError(InputError):
    """A type cannot be loaded here."""


class UncheckedTypeError(InputError):
    """A type may well exist where the node runs, but nothing here describes it."""


def python_package(package: str) -> Path | None:
    """Return the folder of a package of messages on Python's path."""
    spec = find_spec(package) if package.isidentifier() and package != "__main__" else None
    folders = map(Path, (spec and spec.submodule_search_locations) or [])
    return next((folder for folder in folders if (folder / "msg/__init__.py").is_file()), None)


def definition_files(package: str = "*") -> dict[str, Path]:
    """Map the installed types to their definitions. An overlay hides what lies under it."""
    prefixes = [Path(p) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    if package != "*" and not package.isidentifier():  # a bag may name anything
        return {}
    if folder := python_package(package):
        prefixes += folder.parents[:PREFIX_DEPTH]
    files: dict[str, Path] = {}
    for prefix in (*prefixes, Path(sys.prefix)):
        for suffix in ("msg", "idl"):
            for file in prefix.glob(f"share/{package}/msg/*.{suffix}"):
                files.setdefault(f"{file.parents[1].name}/msg/{file.stem}", file)
    return files


def full_name(text: str, key: str, blank: Blank) -> str:
    """Return the type that `PACKAGE/msg/NAME`, `PACKAGE/NAME` or `NAME` means, or blame `key`."""
    *folders, word = text.strip("/").split("/")
    package = folders[0] if folders else ""
    if package and _loads(name := f"{package}/msg/{word}", blank):
        return name
    if word.lower() in SHORT_NAMES:  # these have always been taken with any package before them
        return SHORT_NAMES[word.lower()]

    from .standard import standard_types  # slow, and a node that got this far can afford it

    standard = set(standard_types().fielddefs)
    known = sorted({*standard, *definition_files(), *definition_files(package or "*")})
    within = [name for name in known if not package or name.startswith(f"{package}/")]
    fitting = [name for name in within if _word(name).lower() == word.lower()]
    # A standard type goes first, so that a file means the same whatever else is installed.
    fitting = [name for name in fitting if name in standard] or fitting
    if len(fitting) > 1:
        raise InputError(f"{key} is '{text}'; give one of {', '.join(fitting)}")
    if fitting and _loads(fitting[0], blank):
        return fitting[0]
    if fitting:
        raise InputError(
            f"{key} is '{text}', but {fitting[0]} does not load; install its package, and source "
            "its workspace"
        )
    raise _unknown(f"{key} is '{text}'", package, word, known)


def _loads(name: str, blank: Blank) -> bool:
    try:
        blank(name)
    except UndefinedTypeError:
        return False
    return True


def _word(name: str) -> str:
    return name.rpartition("/")[2]


def _unknown(subject: str, package: str, word: str, known: list[str]) -> InputError:
    if own := [_word(name) for name in known if name.startswith(f"{package}/")]:
        return InputError(f"{subject}, which does not exist; {package} has {', '.join(own)}")
    packages = sorted({name.partition("/")[0] for name in known})
    words = get_close_matches(word, {_word(name) for name in known}, cutoff=0.75)
    near = get_close_matches(package, packages, cutoff=0.85)
    near += [name for close in words for name in known if _word(name) == close]
    has_ros = sys.modules.get("rclpy", True) is not None and find_spec("rclpy")
    is_beyond_us = package and (python_package(package) or not has_ros)
    return (UncheckedTypeError if is_beyond_us else InputError)(
        f"{subject}, of which no definition is installed here"
        + f" (the nearest: {', '.join(near)})" * bool(near)
        + f"; source its workspace, or give PACKAGE/msg/NAME from {', '.join(packages)}"
    )
