"""Find the ROS installation and the tools that build cadp_interfaces."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from build_support import distro

GENERATORS = "share/rosidl_default_generators"


def ros_prefixes() -> list[Path]:
    """Return the prefixes of the chosen ROS, or none where it lacks the interface generators."""
    name = distro.chosen()
    if name == "none":
        return []
    if name == "system":
        entries = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
        sourced = [Path(entry) for entry in entries if entry]
        return sourced if any((prefix / GENERATORS).is_dir() for prefix in sourced) else []
    # Wheels put their CMake files in the prefix above PREFIX/lib/pythonX.Y/site-packages. Under
    # build isolation that prefix is a temporary folder, known only through sys.path.
    candidates = (Path(entry).parent.parent.parent for entry in sys.path if entry)
    return [prefix for prefix in candidates if (prefix / GENERATORS).is_dir()][:1]


def missing() -> str | None:
    """Name the first thing that the build lacks."""
    if not ros_prefixes():
        return "no ROS 2 with rosidl_default_generators was found"
    for variable, default in (("CC", "cc"), ("CXX", "c++")):
        compiler = (os.environ.get(variable, "").split() or [default])[0]
        if not shutil.which(compiler):
            return f"the compiler {compiler} was not found (on Debian: apt install g++)"
    if not Path(sysconfig.get_config_var("INCLUDEPY"), "Python.h").is_file():
        return "Python.h was not found (on Debian: apt install python3-dev)"
    if not shutil.which("cmake", path=environment()["PATH"]):
        return "cmake was not found"
    return None


def environment() -> dict[str, str]:
    """Return the environment in which CMake and the generators see the chosen ROS."""
    prefixes = ros_prefixes()
    env = dict(os.environ)
    env["AMENT_PREFIX_PATH"] = env["CMAKE_PREFIX_PATH"] = os.pathsep.join(map(str, prefixes))
    if distro.chosen() == "system":
        # Build isolation replaces PYTHONPATH, which hides a system ROS's generators.
        patterns = ("lib/python3*/site-packages", "local/lib/python3*/dist-packages")
        folders = (path for prefix in prefixes for glob in patterns for path in prefix.glob(glob))
        env["PYTHONPATH"] = os.pathsep.join(map(str, folders))
    else:
        env["PATH"] = os.pathsep.join([*(str(p / "bin") for p in prefixes), env.get("PATH", "")])
    return env
