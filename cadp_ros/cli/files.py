"""`cadp check`, and the designing and writing of a file, which the other commands share."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..config import guarantee
from ..config.files import ParameterFile, blaming
from ..config.parameters import SERVER, SIMULATOR
from ..config.scenario import Scenario, find
from ..config.settings import Settings, controller_keys
from ..core.arrays import Array
from ..errors import InputError, NoCertificateError
from ..signals.blanks import blank
from ..signals.catalogue import UncheckedTypeError
from ..signals.wiring import command_wires, state_wires, undeclared_rounding
from .failure import reported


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


def design_from_model(
    file: ParameterFile, settings: Settings, *, best_effort: bool
) -> tuple[dict[str, Any], Array]:
    """Return the keys to write, and the rough model's A."""
    from ..offline.design.advice import advice
    from ..offline.design.main import design
    from ..offline.design.refusal import DriftError, NoProofError
    from ..offline.dynamics import DERIVATIVE, looks_like_a_derivative

    with blaming(file.path):
        if looks_like_a_derivative(settings):
            print(DERIVATIVE, file=sys.stderr, flush=True)
        try:
            changes, notes, A = design(settings, best_effort=best_effort)
        except DriftError as refusal:
            raise reported(
                InputError(f"{file.path}: {refusal}"), advice(settings, refusal)
            ) from None
        except NoCertificateError as refusal:
            cause = (
                NoCertificateError(refusal.cause) if isinstance(refusal, NoProofError) else refusal
            )
            raise reported(cause, advice(settings, refusal)) from None
    for note in notes:
        print(note)
    return changes, A


def write_design(
    file: ParameterFile, changes: dict[str, Any], A: Array | None, target: Path, stage: Path
) -> tuple[ParameterFile, list[str]]:
    """Write the file again with the changes, into `stage` and on its way to `target`.

    Return the new file as it will be there, and what it guarantees, with the verdict first.
    """
    from ..config.rewriting import rewritten

    text = rewritten(file, changes, target.parent)
    (stage / target.name).write_text(text, encoding="utf-8")
    new = ParameterFile(target, text)
    with blaming(target):
        return new, _description(Settings(controller_keys(new)), A)


def _description(settings: Settings, A: Array | None = None) -> list[str]:
    regulator = settings.regulator()
    return [
        *guarantee.at_start(settings, regulator),
        *limits_in_force(settings),
        *guarantee.ranges(settings, regulator, A),
    ]


def limits_in_force(settings: Settings) -> list[str]:
    """With a URDF they come from two files and the design, so the user is shown the result."""
    if not settings.values["design.urdf"]:
        return []
    frame, names = settings.frame, settings.states + settings.input_labels
    lows, highs = [*frame.state_min, *frame.input_min], [*frame.state_max, *frame.input_max]
    width = max(map(len, names))
    rows = zip(names, lows, highs, strict=True)
    return ["limits in force:", *(f"  {n:{width}}  {low:g} to {high:g}" for n, low, high in rows)]
