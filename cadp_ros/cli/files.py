"""`cadp check` and `cadp design`."""

from argparse import Namespace

from ..config import guarantee
from ..config.files import ParameterFile, blaming
from ..config.parameters import SERVER, SIMULATOR
from ..config.scenario import Scenario, find
from ..config.settings import Settings
from ..config.storage import staged
from ..errors import InputError
from ..signals.blanks import blank
from ..signals.wiring import command_wire, state_wires


def check(arguments: Namespace) -> int:
    file = ParameterFile(find(arguments.file))
    settings = Settings.from_file(file.path)
    with blaming(file.path):
        state_wires(settings, blank)
        command_wire(settings, blank)
        for parameter in SERVER.values():
            parameter.read(file.keys(SERVER), {})
        if file.has_section(SIMULATOR):
            Scenario(settings, file.keys(SIMULATOR))
    print(f"{file.path} is valid")
    _describe(settings)
    return 0


def design(arguments: Namespace) -> int:
    from ..config.rewriting import rewritten

    file, out = ParameterFile(arguments.file), arguments.out
    settings = Settings.from_file(file.path, draft=True)
    with staged(out.parent, [out.name], [file.path, arguments.log or file.path]) as stage:
        if arguments.log:
            from .replay import design_from_log

            changes = design_from_log(arguments, settings)
        else:
            from ..offline.design import from_model

            if arguments.state_topic or arguments.start is not None or arguments.end is not None:
                raise InputError("--state-topic, --start and --end select from a log; add --log")
            with blaming(file.path):
                changes = from_model(settings)
        (stage / out.name).write_text(rewritten(file, changes), encoding="utf-8")
        designed = Settings.from_file(stage / out.name)
    print(f"wrote {out}")
    if others := [key for key in changes if not key.startswith("initial.")]:
        print(f"besides initial.*, it has new values of {', '.join(others)}")
    _describe(designed)
    return 0


def _describe(settings: Settings) -> None:
    print(*guarantee.at_start(settings), sep="\n")
    print("within it, each state may range:", *guarantee.ranges(settings), sep="\n")
