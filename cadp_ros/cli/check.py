"""`cadp check`."""

from argparse import Namespace

from ..config.files import ParameterFile, blaming
from ..config.parameters import SERVER, SIMULATOR
from ..config.scenario import Scenario, find
from ..config.settings import Settings
from ..signals.blanks import blank
from ..signals.catalogue import UncheckedTypeError
from ..signals.wiring import command_wires, state_wires, undeclared_rounding
from .files import describe


def check(arguments: Namespace) -> int:
    file = ParameterFile(find(arguments.file))
    settings = Settings.from_file(file.path)
    with blaming(file.path):
        remarks = _check_wires(settings)
        for parameter in SERVER.values():
            parameter.read(file.keys(SERVER), {})
        if file.has_section(SIMULATOR):
            Scenario(settings, file.keys(SIMULATOR))
        description = describe(settings)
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
