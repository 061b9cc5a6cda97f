"""What is guaranteed, in words."""

from math import floor

import numpy as np

from ..core.control import survey
from ..core.control.regulator import Regulator
from ..core.design.lag_margin import LAGS, MOST_LAG, margins
from ..core.plant.box import Box
from .plan_keys import SEARCHED, nonlinear_source
from .settings import Settings
from .wording import counted, percent

HEADROOM = 1.02  # between a setpoint and where the shield would act, as in core/step/reach.c


def headline(settings: Settings, regulator: Regulator) -> str:
    """Say in one sentence what is guaranteed, or why nothing is."""
    status, values, problem = regulator.status, settings.values, settings.problem
    if not status.guaranteed:
        return status.guarantee
    has_noise = problem.measurement.any() or problem.disturbance_bound.any()
    noise = "the noise that you declared" if has_noise else "exact sensors and no disturbance"
    if problem.plants is None:
        return f"Limits are guaranteed for {noise}, if initial.K and initial.P suit the robot."
    if values["safety.confidence"] is not None:
        return "Limits are guaranteed for the robot and the noise as they were recorded."
    doubted = "the tolerances"
    if (tolerance := values["design.parameter_tolerance"]).any() and np.ptp(tolerance) == 0:
        what = "masses" if values["design.urdf"] else "parameters"
        doubted = f"{'response times' if settings.servos else what} within {percent(tolerance[0])}"
    if problem.is_simulated:
        return (
            f"Limits are guaranteed for {doubted} and {noise}, on linear models of the robot; its "
            "nonlinear dynamics were only simulated."
        )
    return f"Limits are guaranteed for {doubted} and {noise}."


def at_start(settings: Settings, regulator: Regulator) -> list[str]:
    """Return the lines for `cadp check` and the start-up log."""
    first, values = settings.first, settings.values
    lines = [headline(settings, regulator)]
    if settings.problem.plants is None:
        lines.append(
            f"taken on trust: that under initial.K the ellipsoid of initial.P, at level "
            f"{first.level:.6g}, contracts by {first.contraction:.6g}. The robot must start in it"
        )
    elif regulator.status.guaranteed:
        source = "every plant within the tolerances"
        if values["safety.bodies"] is not None:
            source = (
                "the joints as double integrators, under any error of the cancellation within "
                "the design's bounds"
            )
        elif settings.servos:
            source = (
                "every servo of design.command's form with a response time within the tolerance"
            )
        elif settings.box:
            source = "a set of models"
        elif nonlinear_source(values):
            source = "the linear models that the design took at and between the parameters' corners"
        if (confidence := values["safety.confidence"]) is not None:
            source = (
                f"every plant that fits the recording, at a confidence of {100 * confidence:g} %. "
                "That is the plant as it was recorded"
            )
        lines.append(
            f"proved: each command leaves a backup plan that keeps every limit, for {source}"
        )
    if values["safety.bodies"] is not None:
        lines.append("by construction: the total efforts keep their limits")
    if values["safety.bodies"] is not None and regulator.status.guaranteed:
        lines.append(
            "only sampled: that those bounds hold, and leave room for the cancelled efforts, at "
            "all states within the limits and all corners of the masses"
        )
    if settings.box and regulator.status.guaranteed:
        lines.append(
            f"only searched: that {nonlinear_source(values)}, as it was at the design, stays "
            "within that set. A numerical search found no exception"
            + ". A set that is learned later allows only for model.residual"
            * (values["safety.region"] == "data")
        )
        is_plain = settings.box.size == 0
        is_plain[settings.pose.entries if settings.pose else []] = False
        if plain := [settings.states[k] for k in np.flatnonzero(is_plain)]:
            lines.append(f"taken not to bend the dynamics, from probes far out: {', '.join(plain)}")
        lines += _narrowed(settings, settings.box)
    elif settings.problem.is_simulated and regulator.status.guaranteed:
        lines.append(f"only simulated: that the nonlinear model keeps them too{_margins(settings)}")
        if values["safety.version"] < SEARCHED and values["safety.bodies"] is None:
            lines.append(
                "an earlier release designed this file, and its simulations could miss a broken "
                "limit; run `cadp design` again"
            )
    if settings.pose:
        lines += _turning(settings)
    if settings.frame.held:
        lines.append("the fallback holds the latest measured positions")
    if settings.problem.history.depth:
        lines.append(
            "the plant has unmeasured states, which no limit covers; the robot must start at rest, "
            "under operating_point.input"
        )
    if angles := [name for name in values["state.angles"] if name != values["pose.heading"]]:
        lines.append(f"wrapped to half a turn, by state.angles: {', '.join(angles)}")
    if values["safety.region"] == "data":
        lines.append("the region grows with the data, and assumes that the plant stays the same")
    if values["learning.method"] == "paper":
        ratio = values["learning.alpha_min"] / values["learning.alpha_max"]
        most = ratio ** (2 / values["learning.window"])
        verdict = "holds" if values["learning.contraction"] < most else "does not hold"
        lines.append(f"the paper's condition lambda < {most:.3g} {verdict}; no limit depends on it")
    return lines


def _turning(settings: Settings) -> list[str]:
    values, frame, heading = settings.values, settings.frame, settings.values["pose.heading"]
    is_tested = values["design.dynamics"] and values["safety.confidence"] is None
    lines = [
        f"{heading} is free, and no limit on it is kept. All this holds at any {heading}, if the "
        "vehicle behaves the same at every place and heading"
        + ". In the design's probes, design.dynamics did"
        * bool(is_tested)
    ]
    if (sizes := values["safety.inner_limits"]) is not None:
        lines.append(
            "limited, since the error of turning grows with them; or give your own limits:"
        )
        for k in np.flatnonzero(np.isfinite(sizes)):
            sides = np.array([frame.state_min[k], frame.state_max[k]])
            sides = np.where(np.isinf(sides), frame.state[k] + np.sign(sides) * sizes[k], sides)
            lines.append(f"  {settings.states[k]}  {_span(*sides)}")
    return lines


def _narrowed(settings: Settings, box: Box) -> list[str]:
    names, frame = settings.states + settings.inputs, settings.frame
    sides = np.concatenate([frame.state, frame.input]) + box.kept_by(settings.problem)
    entries = np.flatnonzero(box.narrower_than(settings.problem).any(axis=0))
    lines = [f"  {names[k]:{max(map(len, names))}}  {_span(*sides[:, k])}" for k in entries]
    heading = (
        "narrowed, since the dynamics are bounded only so far, or need too much margin beyond:"
    )
    return [heading, *lines] if lines else []


def _margins(settings: Settings) -> str:
    named = zip(settings.states + settings.inputs, settings.values["safety.margin"], strict=True)
    listed = ", ".join(f"{name} {margin:.2g}" for name, margin in named if margin)
    return f", with these added margins: {listed}" if listed else ""


def _lag_margin(settings: Settings, A: np.ndarray, B: np.ndarray) -> str:
    """Say how much undeclared lag the first gain withstands, on the model (A, B)."""
    lag, delay = margins(*settings.problem.lift(A, B), settings.first.gain)
    samples = counted(lag, "sample") + (" or more" if lag == MOST_LAG else "")
    text = (
        f"lag margin: the backup gain stays stable under an undeclared lag of {samples} "
        f"({lag * settings.sample_time:.3g} s), or a delay of {counted(delay, 'sample')}"
    )
    if lag < min(LAGS):
        text += "; that is little, so declare model.input_lag and model.input_delay with care"
    return text


def ranges(
    settings: Settings, regulator: Regulator, rough_A: np.ndarray | None = None
) -> list[str]:
    """Return lines on where the robot may start, and on how far setpoints reach, and on lag.

    `rough_A` is a model that the file does not hold.
    """
    student, scaling, plants = regulator.student, regulator.scaling, settings.problem.plants
    width = max(map(len, settings.states))

    def line(k: int, low: float, high: float) -> str:
        low, high = settings.frame.state[k] + np.array([low, high]) * scaling.state[k]
        return f"  {settings.states[k]:{width}}  {_span(low, high)}"

    box = survey.start_box(student)
    lines = ["the sensor's noise leaves no start that is sure to be safe"]
    if settings.values["safety.bodies"] is not None and settings.problem.actuator.size:
        lines = [
            "start at operating_point.state: the efforts before the first command are taken to "
            "hold that pose, and may not hold another. Controller.is_safe judges any other start"
        ]
    elif (box > 0).all():
        at_rest = " at rest" * bool(settings.problem.history.depth)
        verdict = "is safe" if regulator.status.guaranteed else "lies in the region"
        lines = [f"every start{at_rest} within these ranges {verdict}, and many beyond them:"]
        lines += [line(k, -half, half) for k, half in enumerate(box)]
    A = plants.A if plants else settings.values["design.A"]
    A = rough_A if A is None else A
    if A is None:
        # At rest ``B (u - K x) = x - F x``, whose norm is at most ``(1 + rate) |x|``.
        least = 1 / (1 + 2 * np.sqrt(settings.first.contraction)) / HEADROOM
        reach_line = f"setpoints reach at least {least:.0%} of the way to the ellipsoid's edge"
        return [*lines, reach_line + ", less the noise"]
    history = settings.problem.history
    A = history.lift(A[: history.states], settings.values["model.B"])[0]
    lines.insert(0, _lag_margin(settings, A, plants.B if plants else settings.problem.B))
    reach = survey.setpoint_reach(student, scaling.dynamics(A))
    return [
        *lines,
        "setpoints reach, one at a time:",
        *(line(k, *span) for k, span in reach.items()),
    ]


def _span(low: float, high: float) -> str:
    """Round inward, to three digits of the width."""
    if -low == high == np.inf:
        return "anywhere"
    size = high - low if np.isfinite(high - low) else 1.0
    digits = max(2 - floor(np.log10(size + 1e-12)), 0)
    low, high = (
        sign * np.floor(sign * end * 10**digits - 1e-6) / 10**digits
        for sign, end in ((-1, low), (1, high))
    )
    return f"{low:.{digits}f} to {high:.{digits}f}"
