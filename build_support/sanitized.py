"""`python -m build_support.sanitized COMMAND...` runs it on a step built with the sanitizers."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from build_support import compiler, step


def runtimes() -> list[str]:
    """Return the libraries that must be loaded before Python, which was built without them."""
    command = compiler.native()
    paths = []
    # Without C++'s library at its start, the sanitizer aborts at an extension's first exception.
    for name in ("libasan.so", "libstdc++.so.6"):
        path = command and subprocess.check_output(
            [*command, f"-print-file-name={name}"], text=True
        )
        if not path or not os.path.isabs(path):
            raise step.BuildError(
                f"the sanitizers need GCC with {name} (on Debian: apt install g++)"
            )
        paths.append(path.strip())
    return paths


def environment(library: Path) -> dict[str, str]:
    """Return the environment in which Python loads `library`, and ends at its first fault."""
    return os.environ | {
        "CADP_STEP_LIBRARY": str(library),
        "LD_PRELOAD": " ".join(runtimes()),
        "PYTHONMALLOC": "malloc",  # Python's own pools would hide where a buffer ends.
        # Python frees little at its exit, and the step allocates nothing. An abort, unlike an exit
        # status, cannot be taken for a command's own verdict, and makes pytest name the test.
        "ASAN_OPTIONS": "detect_leaks=0:abort_on_error=1:detect_stack_use_after_return=1",
        "UBSAN_OPTIONS": "print_stacktrace=1:abort_on_error=1",
    }


def main(command: list[str]) -> int:
    if not command:
        print(__doc__, file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, step.LIBRARY.name)
        try:
            variables = environment(library)
            step.build(library, sanitize=True)
            status = subprocess.run(command, env=variables).returncode
        except (step.BuildError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
    return status if status >= 0 else 128 - status  # as a shell reports a signal


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
