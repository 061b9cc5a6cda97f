"""What the controller says of itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor

from ..arrays import Array
from ..law.doubts import Doubt
from ..plant.actuator import Actuator
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..step.binding import Step
from .messages import Report


@dataclass(frozen=True)
class Status:
    """docs/python.md describes each field."""

    mode: str
    guaranteed: bool
    guarantee: str
    noise_share: float
    decision: str
    shield_acted: bool
    reference_limited: bool
    learning: str
    steps: int
    shielded_steps: int
    rejected_samples: int
    plant_changes: int
    trajectory: str = "none"
    doubts: tuple[str, ...] = ()


def describe(
    kernel: Step,
    report: Report,
    faults: Mapping[Doubt, str],
    problem: Problem,
    frame: Frame,
    unit: Array,
) -> tuple[tuple[str, ...], str, float]:
    """Return the doubts' names, the first of them in words, and the share of the noise covered."""
    bits = kernel.doubts
    doubts = (
        [doubt for doubt in Doubt if doubt.bit & bits or doubt in faults] if bits or faults else []
    )
    share = float(report.coverages[not kernel.is_planned])
    if not doubts:
        return (), _covered(problem) + _advice(report.suspected, frame.sample_time), share
    first = doubts[0]
    cure = first.cure
    if first is Doubt.LATE_COMMANDS and report.found:
        cure = _declaration(report.found, frame.sample_time)
    elif first is Doubt.BEYOND_BOUNDS and report.widened.any():
        needed = problem.disturbance[: len(unit)] + report.widened[: len(unit)] * unit
        listed = ", ".join(f"{value:.2g}" for value in needed)
        cure = (
            f"the margins were widened, as far as the limits leave room; {cure}: "
            f"noise.disturbance of [{listed}] would cover it"
        )
    sentence = first.sentence.format(share=f"{floor(1000 * share) / 10:g} %")
    names = tuple(doubt.name.lower() for doubt in doubts)
    return names, faults.get(first) or f"{sentence}; {cure}", share


def _covered(problem: Problem) -> str:
    if problem.plants:
        return "the guarantee covers the declared noise and tolerances"
    if problem.measurement.any() or problem.disturbance_bound.any():
        return "the guarantee covers the declared noise"
    return "no noise is declared, so the guarantee covers a plant without noise"


def _advice(suspected: Actuator | None, sample_time: float) -> str:
    if not suspected:
        return ""
    declaration = _declaration(suspected, sample_time)
    return f"; commands seem to act later than declared, so far within those bounds: {declaration}"


def _declaration(actuator: Actuator, sample_time: float) -> str:
    keys = []
    if actuator.delay:
        keys.append(f"model.input_delay: {actuator.delay}")
    if actuator.lag:
        keys.append(f"model.input_lag: {actuator.lag * sample_time:.2g}")
    return f"declare {' and '.join(keys)}, and run `cadp design` again"
