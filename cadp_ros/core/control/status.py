"""What the controller says of itself."""

from dataclasses import dataclass
from math import floor

from ..arrays import Array
from ..plant.actuator import Actuator
from ..reference.following import Progress
from .loop import Loop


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
    trajectory: str = Progress.NONE.value

    @classmethod
    def of(cls, loop: Loop, state_unit: Array, advice: str) -> "Status":
        mode = "controlling" if loop.shield.inside else "outside"
        learning = "settled" if loop.learner.settled else "exploring"
        progress = loop.follower.progress if loop.follower else Progress.NONE
        setpoint_is_limited = bool(loop.tracker.limited and not loop.following)
        return cls(
            mode=mode if loop.steps else "waiting",
            guaranteed=loop.guaranteed,
            guarantee=_guarantee(loop, state_unit) + (advice if loop.guaranteed else ""),
            noise_share=float(loop.shield.coverage),
            decision=loop.shield.decision.value,
            shield_acted=loop.acted,
            reference_limited=setpoint_is_limited
            or progress in (Progress.SLOWED, Progress.CUT_SHORT),
            learning="paused" if loop.paused else learning,
            steps=loop.steps,
            shielded_steps=loop.shielded,
            rejected_samples=loop.rejected,
            plant_changes=loop.changes,
            trajectory=progress.value,
        )


def _guarantee(loop: Loop, state_unit: Array) -> str:
    if loop.fault or loop.misdeclared:
        return loop.fault or loop.misdeclared
    if not loop.shield.inside:
        return loop.OUTSIDE
    cure = "raise noise.* or the design's tolerances" if loop.problem.plants else "raise noise.*"
    if loop.widened.any():
        needed = (loop.problem.disturbance + loop.widened)[: len(state_unit)] * state_unit
        listed = ", ".join(f"{value:.2g}" for value in needed)
        return (
            "the data show more noise or load than declared, so the margins were widened, as far "
            f"as the limits leave room; {cure}: noise.disturbance of [{listed}] would cover it"
        )
    if loop.contradicted or loop.trim.active:
        return f"the data show more noise or load than declared; {cure}"
    if loop.past.actuator_in_doubt:
        return "the commands still on their way are not known; the guarantee returns as they fade"
    if loop.past.history_in_doubt:
        return "earlier samples are missing from the state; the guarantee returns with the next few"
    return coverage_in_words(loop)


def _declaration(actuator: Actuator, sample_time: float) -> str:
    keys = []
    if actuator.delay:
        keys.append(f"model.input_delay: {actuator.delay}")
    if actuator.lag:
        keys.append(f"model.input_lag: {actuator.lag * sample_time:.2g}")
    return f"declare {' and '.join(keys)}, and run `cadp design` again"


def suspected_lag(actuator: Actuator, sample_time: float) -> str:
    return (
        "; commands seem to act later than declared, so far within those bounds: "
        + _declaration(actuator, sample_time)
    )


def late_commands(actuator: Actuator, sample_time: float) -> str:
    return (
        "commands act later than declared, and the controller now allows for that, without a "
        f"guarantee; {_declaration(actuator, sample_time)}"
    )


def coverage_in_words(loop: Loop) -> str:
    problem, coverage = loop.problem, loop.shield.coverage
    percent = f"{floor(1000 * coverage) / 10:g} %"
    if not loop.options.shield:
        return "nothing is guaranteed: learning.shield is false"
    if loop.best_effort or (problem.plants and coverage < 1):
        return (
            f"not guaranteed: this is a best effort, which allows for only {percent} of the "
            "declared noise and tolerances; `cadp design` says what is in the way"
        )
    if problem.plants:
        return "the guarantee covers the declared noise and tolerances"
    if not (problem.measurement.any() or problem.disturbance_bound.any()):
        return "no noise is declared, so the guarantee covers a plant without noise"
    if coverage >= 1:
        return "the guarantee covers the declared noise"
    return (
        f"the guarantee does not cover the declared noise, only {percent} of it; `cadp design` "
        "looks for a certificate with more margin"
    )
