"""Build the nested CMake package cadp_interfaces into a staging prefix."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from build_support import toolchain

SOURCE = Path(__file__).resolve().parent.parent / "cadp_interfaces"
PYTHON_FOLDER = "python"
LOG_LINES = 30


class BuildError(Exception):
    """cadp_interfaces cannot be built; the message says why."""


def build(folder: Path) -> Path:
    """Build in `folder` unless it is up to date, and return the staging prefix."""
    if reason := toolchain.missing():
        raise BuildError(reason)
    tree, stage, stamp = folder / "cmake", folder / "stage", folder / "fingerprint"
    fingerprint = _fingerprint()
    if stamp.is_file() and stamp.read_text() == fingerprint:
        return stage
    shutil.rmtree(folder, ignore_errors=True)
    ninja = shutil.which("ninja", path=toolchain.environment()["PATH"])
    _cmake(
        f"-S{SOURCE}",
        f"-B{tree}",
        *(["-GNinja"] if ninja else []),
        "-DBUILD_TESTING=OFF",
        "-DCMAKE_BUILD_TYPE=Release",
        # Optimising takes half of the compiler's time, and the code only copies fields.
        "-DCMAKE_C_FLAGS_RELEASE=-DNDEBUG",
        "-DCMAKE_CXX_FLAGS_RELEASE=-DNDEBUG",
        "-DCMAKE_INSTALL_LIBDIR=lib",
        f"-DCMAKE_INSTALL_PREFIX={stage}",
        f"-DPYTHON_INSTALL_DIR={PYTHON_FOLDER}",
        f"-DPython3_EXECUTABLE={sys.executable}",
        f"-DPYTHON_EXECUTABLE={sys.executable}",
    )
    jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(os.cpu_count() or 1)
    _cmake("--build", str(tree), "--target", "install", "--parallel", jobs)
    stamp.write_text(fingerprint)
    return stage


def _fingerprint() -> str:
    """Digest the sources, the interpreter and the ROS installation."""
    manifests = [p / toolchain.GENERATORS / "package.xml" for p in toolchain.ros_prefixes()]
    digest = hashlib.sha256(f"{sys.executable} {sys.version}".encode())
    for path in [Path(__file__), *manifests, *sorted(SOURCE.rglob("*"))]:
        if path.is_file():
            digest.update(bytes(path.resolve()) + path.read_bytes())
    return digest.hexdigest()


def _cmake(*arguments: str) -> None:
    """Run CMake, and pass on only the lines that count the build's steps."""
    lines = []
    with subprocess.Popen(
        ["cmake", *arguments],
        env=toolchain.environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        for line in process.stdout or ():
            lines.append(line.rstrip())
            if line.startswith("["):
                print(lines[-1], flush=True)
    if process.returncode:
        raise BuildError("\n".join(["CMake failed", *lines[-LOG_LINES:]]))
