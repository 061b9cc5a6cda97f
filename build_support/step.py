"""Compile the real-time step into a plain shared library, with the standard library alone.

The library holds a digest of all that it was built from, so no stamp can disagree with it.
"""

import argparse
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from build_support import compiler

ROOT = Path(__file__).resolve().parent.parent
IN_PACKAGE = Path("cadp_ros/core/step/libcadp.so")
LIBRARY = ROOT / IN_PACKAGE
SOURCE = LIBRARY.parent
OBJECTS = SOURCE / ".objects"
# Python reads these, and refuses a library built from others.
SHARED = "build.h", "law.h", "step.h", "host.h"

# The check of a plan relies on IEEE arithmetic as written. So CFLAGS, which may ask for fast-math
# or for one processor's instructions, is not read.
FLAGS = ("-std=c99", "-O2", "-fPIC", "-ffp-contract=off", "-fno-math-errno")
WARNINGS = (
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wshadow",
    "-Wstrict-prototypes",
    "-Wold-style-definition",
    "-Wmissing-prototypes",
    "-Wcast-qual",
    "-Wfloat-conversion",
    "-Wundef",
    "-Wwrite-strings",
    # These mean the same to every compiler, so they are errors even where the others are not.
    "-Werror=vla",
    "-Werror=implicit-function-declaration",
    "-Werror=incompatible-pointer-types",
    "-Werror=int-conversion",
)
SANITIZERS = (
    "-fsanitize=address,undefined,float-cast-overflow",  # GCC's `undefined` omits the last.
    "-fno-sanitize-recover=all",
    "-fno-omit-frame-pointer",
    "-O1",
    "-g",
    "-Wno-maybe-uninitialized",  # The sanitizers mislead it. The ordinary build keeps it.
)
# A function that no file defines fails the build, not the first call. Calls between the files stay
# within the library, whatever else in the process has the same names.
LINUX_LINKING = ("-Wl,-z,defs", "-Wl,-Bsymbolic")


class BuildError(Exception):
    """The step cannot be built; the message says why."""


def is_fresh(library: Path = LIBRARY, source: Path = SOURCE) -> bool:
    """Say whether `library` is the ordinary build of the present sources."""
    return library.is_file() and _digest(source, "*.[ch]", FLAGS).encode() in library.read_bytes()


def build(
    library: Path = LIBRARY,
    source: Path = SOURCE,
    *,
    strict: bool = False,
    sanitize: bool = False,
    cache: Path | None = None,
) -> None:
    """Compile `source` to `library`. A warning is printed, or with `strict` is an error.

    The folder `cache` keeps the object files, so that the next build compiles only what changed.
    """
    files = sorted(source.glob("*.c"))
    if not files:
        raise BuildError(f"the real-time step has no C sources in {source}")
    command = compiler.find()
    if command is None:
        raise BuildError(
            "the real-time step needs a C compiler, and none works here; install one "
            "(on Debian: apt install gcc libc6-dev), or run `pip install ziglang`"
        )
    flags = [*FLAGS, *(SANITIZERS if sanitize else ())]
    compile_ = [*command, *flags, *WARNINGS, *(["-Werror"] if strict else []), "-c"]
    linking = LINUX_LINKING if sys.platform == "linux" and not sanitize else ()

    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".building-", dir=library.parent) as folder:
        mark, product = Path(folder, "digest.c"), Path(folder, library.name)
        digest = _digest(source, "*.[ch]", flags)
        shared = b"".join(path.read_bytes() for name in SHARED for path in source.glob(name))
        mark.write_text(
            f'const char cadp_build_digest[] = "{digest}";\n'
            f"const unsigned cadp_crc = {zlib.crc32(shared)}U;\n"
        )
        common = _digest(source, "*.h", compile_).encode()
        objects = {
            file: Path(folder, f"{file.stem}-{_hash(common + file.read_bytes())}.o")
            for file in (*files, mark)
        }
        _run([[*compile_, c, "-o", o] for c, o in objects.items() if not _restore(o, cache)])
        _run([[*command, *flags, *linking, "-shared", *objects.values(), "-o", product, "-lm"]])
        product.replace(library)  # Writing in place would crash a process that has it loaded.
        # After an edit during the build, an object might not be what its name says.
        if cache and digest == _digest(source, "*.[ch]", flags):
            shutil.rmtree(cache, ignore_errors=True)
            cache.mkdir(exist_ok=True)
            for path in objects.values():
                path.replace(cache / path.name)


def _restore(path: Path, cache: Path | None) -> bool:
    try:
        return cache is not None and bool(shutil.copy(cache / path.name, path))
    except FileNotFoundError:
        return False


def _digest(source: Path, pattern: str, options: Sequence[str]) -> str:
    """Digest the files that match, and all else that decides what they are compiled to."""
    paths = [Path(__file__), Path(compiler.__file__), *sorted(source.glob(pattern))]
    contents = [(path.name, _hash(path.read_bytes())) for path in paths]
    machine = (sys.platform, platform.machine(), os.environ.get("CC", ""))
    return _hash(repr((contents, machine, list(options))).encode())


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _run(commands: Sequence[Sequence[str | Path]]) -> None:
    """Run the commands side by side, and pass on what they say."""

    def run(command: Sequence[str | Path]) -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, capture_output=True, text=True, errors="replace")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(run, commands))
    output = "".join(result.stdout + result.stderr for result in results)
    if failed := [result for result in results if result.returncode]:
        command = shlex.join(map(str, failed[0].args))
        raise BuildError(f"the real-time step did not compile:\n{command}\n{output.rstrip()}")
    print(output, end="", file=sys.stderr)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m build_support.step", description="Compile the real-time step."
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help=f"default: {IN_PACKAGE}")
    parser.add_argument("--strict", action="store_true", help="make every warning an error")
    parser.add_argument(
        "--sanitize", action="store_true", help="add the address and undefined-behaviour sanitizers"
    )
    parser.add_argument(
        "--is-fresh", action="store_true", help="build nothing; exit with 0 if it is up to date"
    )
    arguments = parser.parse_args()
    library = arguments.out or LIBRARY
    if arguments.sanitize and library.resolve() == LIBRARY:
        parser.error("--sanitize needs another --out: a plain Python cannot load the result")
    if arguments.is_fresh:
        return 0 if is_fresh(library) else 1
    try:
        cache = None if arguments.out else OBJECTS
        build(library, strict=arguments.strict, sanitize=arguments.sanitize, cache=cache)
    except (BuildError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
