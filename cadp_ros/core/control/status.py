"""What the controller says of itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import floor
from typing import Any

from ..arrays import Array
from ..law.doubts import Doubt
from ..plant.actuator import Actuator
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..step.binding import DECISIONS, Decision, Step
from .messages import Report

GIVEN_UP = (
    "the robot was outside the region for safety.give_up_after, so only command.fallback goes out; "
    "set the robot right, and then deactivate and activate the node, or make a new Controller"
)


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
    warnings: tuple[str, ...] = ()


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


def warnings_of(kernel: Step, report: Report, frame: Frame, unit: Array) -> tuple[str, ...]:
    """Return what is wrong although the guarantee may hold."""
    if not (verdict := kernel.memory.settling).is_unsettled:
        return report.failures
    name, distance = frame.names[verdict.state], verdict.distance * unit[verdict.state]
    how = (
        f"oscillates by {distance:.2g} around"
        if verdict.oscillates
        else f"stays {distance:.2g} from"
    )
    return (
        f"the robot does not settle: {name} {how} its setpoint; {_causes(verdict)}",
        *report.failures,
    )


def _causes(verdict: Any) -> str:
    decision = DECISIONS[verdict.decision]
    if decision is Decision.OUTSIDE:
        return "no command brings it back into the region, so it may have fallen or be blocked"
    if decision is Decision.LAST_PLAN:
        return (
            "no new plan is verified there, so the margins for noise.* and the tolerances leave it "
            "too little room"
        )
    if verdict.oscillates:
        return (
            "likely causes are a lag or delay beyond model.input_lag and model.input_delay, "
            "backlash or dry friction, more noise than declared, or too high a gain (raise cost.R)"
        )
    if verdict.is_held_back:
        return (
            "the shield holds its commands back; likely causes are a load beyond noise.input, an "
            "obstacle, a weaker actuator than model.B, or a poor learned gain (reset learning)"
        )
    return "likely causes are stiction, an obstacle, or an actuator that is off or reversed"


def _covered(problem: Problem) -> str:
    if problem.plants and problem.is_simulated:
        return (
            "limits are guaranteed on linear models, for the noise and tolerances that you "
            "declared; the nonlinear dynamics were only simulated"
        )
    if problem.plants:
        return "limits are guaranteed for the noise and tolerances that you declared"
    if problem.measurement.any() or problem.disturbance_bound.any():
        return "limits are guaranteed for the noise that you declared"
    return "limits are guaranteed only for a plant without noise, since you declared none"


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
