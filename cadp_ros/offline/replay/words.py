"""What a replay prints: what it found, how well that predicts, the controller and the next step."""

from pathlib import Path
from typing import Any

import numpy as np

from ...config.wording import command, counted, listed
from ...core.arrays import Array
from .findings import Findings
from .outcome import Outcome
from .vehicle import wind_in_words

MOST_NAMED = 4  # states, whose figures are each given
BRIEF = 100  # samples; a simulation that starts anew sooner says so
CONTROLLERS = {
    "verified": "a verified controller",
    "own": "your own design stands",
    "best effort": "a controller that is not guaranteed",
    None: "no controller",
}
MOSTLY = 0.9  # of a simulation; from here on, it is said to be of data left out


def of_findings(summary: dict[str, Any], findings: Findings) -> list[str]:
    lines = [f"note: {note}" for note in findings.notes + wind_in_words(findings)]
    lines += [
        f"limit: the recording broke {entry['limit']} {counted(entry['count'], 'time')}, first at "
        f"{entry['first_time']:.3f} s, by up to {entry['worst'] - 1:.1%}"
        for entry in summary["limits_broken"]
    ]
    if not findings.has_model:
        return [*lines, f"model: none, from {counted(summary['steps'], 'sample')}"]
    lines += [f"model: {_model(summary, findings)}", f"prediction: {_prediction(findings)}"]
    if findings.draft.has_B and not findings.refusal:
        lines.append(f"model.B: {findings.B_verdict[1]}")
    if (saving := summary["predicted_saving"]) is not None:
        lines.append(f"predicted saving over the recorded controller: {saving:.1%} of the cost")
    return lines


def of_controller(outcome: Outcome, findings: Findings, out: Path) -> list[str]:
    learned, point = out / "learned.yaml", findings.point
    controller = f"controller: {learned} has {outcome.remark}"
    if outcome.changes and np.concatenate(point).any() and len(point.state) <= MOST_NAMED:
        controller += f". It rests at {listed(point.state)}, under the input {listed(point.input)}"
    step = f"simulate it: {command('simulate', learned, '--out', out / 'trial')}"
    if not outcome.changes:
        step = "record the experiment above, if you want a design from the data"
    notes = [f"note: {note}" for note in outcome.notes]
    return [*notes, controller, f"next: look at {out / 'report.png'}, and {step}"]


def title(log: str, summary: dict[str, Any], findings: Findings) -> str:
    found = "gives no model"
    if findings.has_model:
        worst = percentages(findings).min()
        found = f"gives a model that reproduces each state to {worst:g} % or more"
    broken = counted(len(summary["limits_broken"]), "limit")
    controller = CONTROLLERS[summary["certificate"]]
    return f"The recording '{log}' {found}, and {controller}. It broke {broken}"


def percentages(findings: Findings) -> Array:
    """Return each state's simulation fit, rounded down."""
    return np.floor(100 * findings.simulation.fit.clip(0) + 1e-6)


def _model(summary: dict[str, Any], findings: Findings) -> str:
    structure, settings = findings.model.structure, findings.settings
    traits = [f"a delay of {counted(structure.delay, 'sample')}"] * bool(structure.delay)
    if structure.lagged:
        traits.append(f"a lag of {summary['input_lag']:.3g} s")
    if structure.has_history:
        traits.append("unmeasured states")
    text = (
        f"linear{' in the axes of the vehicle' * bool(settings.pose)}, with "
        f"{' and '.join(traits) or 'no delay'}, from "
        f"{counted(summary['samples_used'], 'sample')} {settings.sample_time:g} s apart"
    )
    if pushes := summary["samples_rejected"]:
        text += f"; {pushes} more did not fit"
    if (unseen := np.array(settings.inputs)[~findings.is_shown]).size and not findings.refusal:
        text += f". The effect of {', '.join(unseen)} is in doubt"
    return text


def _prediction(findings: Findings) -> str:
    simulation, names = findings.simulation, findings.settings.states
    fits = percentages(findings)
    if len(names) <= MOST_NAMED:
        shares = " and ".join(f"{fit:g}% for {name}" for fit, name in zip(fits, names, strict=True))
    else:
        shares = f"{fits.min():g}% for {names[fits.argmin()]}, and more for the others"
    between_gaps = findings.used.sum() // (findings.used & ~np.roll(findings.used, 1)).sum()
    brief = min(BRIEF, findings.used.sum() // 2)
    run = min(simulation.horizon or between_gaps, between_gaps)
    span = f", {run} samples at a time" * bool(simulation.horizon or run < brief)
    data = "data that it was not fitted to" if simulation.left_out > MOSTLY else "its own data"
    return f"simulated from the commands{span}, it matches {data} by {shares}"
