"""Find a C compiler for the real-time step: the machine's own, or that of the ziglang wheel."""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

NAMES = ("cc", "gcc", "clang")
# Unlike other compilers, zig uses every instruction of the present processor unless told not to.
ZIG_OPTIONS = ("cc", "-mcpu=baseline")
PROBE = "#include <math.h>\ndouble probe(double x) { return exp(x); }\n"


def native() -> list[str] | None:
    """Return CC, or else the first compiler on PATH, provided that it can build a library."""
    for command in (shlex.split(os.environ.get("CC", "")), *([name] for name in NAMES)):
        if command and _builds_a_library(command):
            return command
    return None


def find() -> list[str] | None:
    """Return the command of a native compiler, or else of zig where that is installed."""
    if command := native():
        return command
    zig = [sys.executable, "-m", "ziglang"]
    return [*zig, *ZIG_OPTIONS] if _succeeds([*zig, "version"]) else None


def _builds_a_library(command: list[str]) -> bool:
    """Try it: a compiler may lack the C library's headers, or be macOS's placeholder."""
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "probe.c"), Path(folder, "probe.so")
        source.write_text(PROBE)
        return _succeeds([*command, "-shared", "-fPIC", str(source), "-o", str(library), "-lm"])


def _succeeds(command: list[str]) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


if __name__ == "__main__":
    sys.exit(0 if find() else 1)
