"""Designing a parameter file, writing it and describing it, for every command that does so."""

import sys
from pathlib import Path
from typing import Any

from ..config import guarantee
from ..config.files import ParameterFile, blaming
from ..config.settings import Settings, controller_keys
from ..core.arrays import Array
from ..errors import InputError, NoCertificateError
from .failure import reported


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
        return new, describe(Settings(controller_keys(new)), A)


def describe(settings: Settings, A: Array | None = None) -> list[str]:
    """Return lines on what is guaranteed, with the verdict first. `A` is the rough model's."""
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
