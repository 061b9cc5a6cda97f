"""`cadp export`."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from ..config.files import blaming
from ..config.scenario import find
from ..config.settings import Settings
from ..config.storage import staged
from ..errors import InputError
from ..offline.export import main
from ..offline.export.headers import MARK
from ..offline.export.readme import kilobytes


def export(arguments: Namespace) -> int:
    path, out, learned = find(arguments.file), arguments.out, arguments.learned
    settings = Settings.from_file(path)
    with blaming(path):
        files, needs, verdict = main.export(settings, arguments.prefix, learned)
    header, earlier = f"{arguments.prefix}.h", [h.name for h in out.glob("*.h") if _is_ours(h)]
    # Over an earlier export, only the header of a new prefix can collide with a user's file.
    _spare_others(out, {header}.difference(earlier) if "build.h" in earlier else files)
    with staged(out, files, [path, learned or path]) as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text, encoding="utf-8")
    for stale in set(earlier) - files.keys():  # of another prefix
        (out / stale).unlink()
    flash, ram, stack = map(kilobytes, (needs.flash, needs.ram, needs.stack))
    print(*verdict, sep="\n")
    print(f"It needs {flash} kB of flash, {ram} kB of RAM and {stack} kB of stack on a Cortex-M7.")
    print(f"Next: read {out / 'README.md'}, and run the self-test on your target.")
    return 0


def _is_ours(header: Path) -> bool:
    return header.is_file() and MARK.encode() in header.read_bytes()


def _spare_others(out: Path, names: Iterable[str]) -> None:
    """Only the files of an earlier export may be replaced."""
    if taken := [out / name for name in names if (out / name).exists()]:
        raise InputError(f"{taken[0]} exists, and is not of an earlier export; change --out")
