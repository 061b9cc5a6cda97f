"""`cadp check` and `cadp design`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..config import guarantee
from ..config.files import ParameterFile, blaming
from ..config.parameters import SERVER, SIMULATOR
from ..config.scenario import Scenario, find
from ..config.settings import Settings
from ..config.storage import staged
from ..core.arrays import Array
from ..errors import InputError
from ..signals.blanks import blank
from ..signals.catalogue import UncheckedTypeError
from ..signals.wiring import command_wires, state_wires, undeclared_rounding

OF_A_LOG = ("state_topic", "start", "end", "time_column", "time_unit")  # flags that need --log


def check(arguments: Namespace) -> int:
    file = ParameterFile(find(arguments.file))
    settings = Settings.from_file(file.path)
    with blaming(file.path):
        remarks = _check_wires(settings)
        for parameter in SERVER.values():
            parameter.read(file.keys(SERVER), {})
        if file.has_section(SIMULATOR):
            Scenario(settings, file.keys(SIMULATOR))
        description = _description(settings)
    print(f"{file.path} is valid", *remarks, *description, sep="\n")
    return 0


def _check_wires(settings: Settings) -> list[str]:
    """Refuse bad types and fields. Return what is left to the node, or voids the guarantee."""
    remarks = []
    for make in (state_wires, command_wires):
        try:
            wires = make(settings, blank)
        except UncheckedTypeError as error:
            remarks.append(f"only the node can check this type and its fields: {error}")
            continue
        if make is command_wires and (rounding := undeclared_rounding(settings, wires)):
            remarks.append(f"{rounding}. What follows holds for commands that are not rounded")
    return remarks


def design(arguments: Namespace) -> int:
    file, out = ParameterFile(arguments.file), arguments.out
    with staged(out.parent, [out.name], [file.path, arguments.log or file.path]) as stage:
        if arguments.log:
            from .replay import design_from_log

            changes, A = design_from_log(arguments, file)
        elif given := [flag for flag in OF_A_LOG if getattr(arguments, flag) is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} selects from a log; add --log")
        else:
            settings = Settings.from_file(file.path, draft=True)
            changes, A = design_from_model(file, settings, best_effort=arguments.best_effort)
        description = write_design(file, changes, A, stage / out.name)
    print(f"wrote {out}")
    written = [key for key, value in changes.items() if value is not None]
    if others := [key for key in written if not key.startswith(("initial.", "safety."))]:
        print(f"besides the design itself, it has new values of {', '.join(others)}")
    print(*description, sep="\n")
    return 0


def design_from_model(
    file: ParameterFile, settings: Settings, *, best_effort: bool
) -> tuple[dict[str, Any], Array]:
    """Return the keys to write, and the rough model's A."""
    from ..offline.design.main import design

    with blaming(file.path):
        changes, notes, A = design(settings, best_effort=best_effort)
    for note in notes:
        print(note)
    return changes, A


def write_design(
    file: ParameterFile, changes: dict[str, Any], A: Array | None, path: Path
) -> list[str]:
    """Write the file again with the changes, and return what is guaranteed by the result."""
    from ..config.rewriting import rewritten

    path.write_text(rewritten(file, changes), encoding="utf-8")
    return _description(Settings.from_file(path), A)


def _description(settings: Settings, A: Array | None = None) -> list[str]:
    regulator = settings.regulator()
    return guarantee.at_start(settings, regulator) + guarantee.ranges(settings, regulator, A)
