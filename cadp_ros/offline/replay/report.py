"""The summary of a replay, as data and in words."""

from typing import Any

import numpy as np

from ...config.wording import counted, listed
from ...core.identification.recording.model import CONFIDENCE
from . import vehicle
from .comparison import comparison
from .findings import Findings
from .outcome import noise_fits

MOST_LISTED = 40  # entries of a matrix that is still printed


def summarise(findings: Findings) -> dict[str, Any]:
    model, residuals, states = findings.model, findings.residuals, findings.settings.states
    sample_file, gain, simulation = findings.data.sample_file, findings.gain, findings.simulation
    recorded, saving = comparison(findings)
    parts = dict(zip(("A", "B", "offset"), model.polynomials(), strict=True))
    largest_error = np.linalg.norm(
        findings.scaled.errors[..., :-1].reshape(len(model.errors), -1), 2
    )
    return {
        "steps": sample_file.count,
        "violations": sum(entry["count"] for entry in sample_file.audit.broken),
        "model": {key: part.tolist() for key, part in parts.items()}
        | {"input_delay": model.structure.delay, "simulation_fit": simulation.fit.tolist()},
        "model_uncertainty": _uncertainty(findings, parts),
        "simulation": {"horizon": simulation.horizon, "left_out": simulation.left_out},
        "sample_time": findings.settings.sample_time,
        "input_lag": findings.settings.values["model.input_lag"],
        "operating_point": {key: part.tolist() for key, part in findings.point._asdict().items()},
        "B_borne_out": findings.B_is_borne_out,
        "gain": None if gain is None else gain.tolist(),
        "refusal": findings.refusal or None,
        "gain_uncertainty": None if gain is None else findings.gain_error,
        "recorded_gain": recorded.tolist(),
        "predicted_saving": saving,
        "samples_used": residuals.count,
        "samples_rejected": residuals.rejected,
        "gaps": sample_file.gaps,
        "fit": dict(zip(states, residuals.explained.tolist(), strict=True)),
        "excitation": float(1 / largest_error),
        "excitation_sufficient": bool(findings.excited),
        "experiment": None if findings.excited else findings.experiment(),
        "limits_broken": sample_file.audit.broken,
        "smallest_noise": {
            "disturbance": residuals.largest.tolist(),
            "measurement": residuals.smallest_measurement.tolist(),
        },
        "declared_noise_fits": noise_fits(findings),
        "pose": vehicle.summary(findings),
    }


def _uncertainty(findings: Findings, parts: dict[str, np.ndarray]) -> dict[str, Any]:
    """Bound each entry's error, so that all the bounds hold together at the fit's confidence."""
    model = findings.model
    sigmas = model.sigmas(sum(part.size for part in parts.values()))
    moved = [other.polynomials() for other in model.principal(sigmas)]
    bounds: dict[str, Any] = {
        key: np.linalg.norm(np.array(stack) - part, axis=0).tolist()
        for (key, part), stack in zip(parts.items(), zip(*moved, strict=True), strict=True)
    }
    return bounds | {"timing": model.timing, "confidence": CONFIDENCE}


def in_words(summary: dict[str, Any], findings: Findings) -> list[str]:
    lines = [
        f"samples: {summary['steps']}, of which {summary['samples_used']} were used and "
        f"{summary['samples_rejected']} rejected; gaps: {summary['gaps']}",
        *_model_in_words(summary, findings),
        f"the excitation {'sufficed' if summary['excitation_sufficient'] else 'did not suffice'}",
    ]
    if summary["gain"]:
        rows = ", ".join(listed(np.array(row)) for row in summary["gain"])
        saving = summary["predicted_saving"]
        lines += [
            f"gain: {rows}, to within {_percent(summary['gain_uncertainty'])}",
            "no saving can be predicted: the recorded commands follow no one stable gain"
            if saving is None
            else f"predicted saving over the recorded controller: {saving:.1%} of the cost",
        ]
    broken = [
        f"broke {entry['limit']} {counted(entry['count'], 'time')}, first at "
        f"{entry['first_time']:.3f} s, by up to {entry['worst'] - 1:.1%}"
        for entry in summary["limits_broken"]
    ]
    return lines + (broken or ["the recording broke no limit"])


def _model_in_words(summary: dict[str, Any], findings: Findings) -> list[str]:
    model, settings, simulation = findings.model, findings.settings, findings.simulation
    structure, point, lag = model.structure, findings.point, summary["input_lag"]
    traits = [f"a delay of {counted(structure.delay, 'sample')}"]
    if structure.lagged:
        traits.append(f"a lag of {lag:.3g} s")
    if structure.has_history:
        readings = counted(structure.past_states, "earlier reading")
        inputs = counted(structure.past_inputs, "earlier input")
        traits.append(f"unmeasured states, for which it keeps {readings} and {inputs}")
    lines = [f"model, for samples {settings.sample_time:g} s apart: {', and '.join(traits)}"]
    doubt = model.sigmas(model.theta.size) * np.linalg.norm(model.errors, axis=0)
    for name, columns in (
        ("A", slice(-1 - model.m)),
        ("B", slice(-1 - model.m, -1)),
        ("offset", -1),
    ):
        if model.theta[:, columns].size <= MOST_LISTED:
            lines.append(
                f"  {name} = {listed(model.theta[:, columns])} ± {listed(doubt[:, columns], 1)}"
            )
    fits = ", ".join(
        f"{name} {fit:.0%}" for name, fit in zip(settings.states, simulation.fit, strict=True)
    )
    span = f", {simulation.horizon} samples at a time" * bool(simulation.horizon)
    lines.append(f"simulation fit{span} ({simulation.left_out:.0%} on data left out): {fits}")
    if np.concatenate(point).any():
        lines.append(
            f"operating point: the input {listed(point.input)} cancels the offset, and holds the "
            f"state {listed(point.state)}"
        )
    lines += vehicle.in_words(findings)
    if findings.draft.has_B and not findings.refusal:
        lines.append(findings.B_verdict[1])
    unseen = [
        u
        for u, effect in zip(settings.inputs, findings.effects, strict=True)
        if not effect.is_shown
    ]
    if unseen:
        lines.append(f"the recording shows no effect of {', '.join(unseen)}")
    return lines


def _percent(share: float) -> str:
    """Keep two digits. Adding a twentieth first makes sure that this never rounds down."""
    return f"{max(105 * share, 1e-6):.2g} %" if share < 0.9 else f"{100 * share:.0f} %"
