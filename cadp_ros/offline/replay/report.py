"""The summary and the picture of a replay."""

from pathlib import Path
from typing import Any

import numpy as np

from ...config.settings import Settings
from ...core.safety.certificate import Certificate
from .. import plots
from .findings import Findings, listed

POINTS = 4000


def summarise(findings: Findings, settings: Settings) -> dict[str, Any]:
    fit, gain = findings.fit, findings.gain
    sample_file, estimate = fit.data.sample_file, fit.estimate
    recorded, saving = findings.comparison()
    return {
        "steps": sample_file.count,
        "violations": sum(entry["count"] for entry in sample_file.audit.broken),
        "gain": None if gain is None else gain.tolist(),
        "refusal": findings.refusal or None,
        "gain_uncertainty": findings.gain_error if np.isfinite(findings.gain_error) else None,
        "recorded_gain": recorded.tolist(),
        "predicted_saving": saving,
        "samples_used": fit.moments.count,
        "samples_rejected": fit.rejected,
        "gaps": sample_file.gaps,
        "fit": dict(zip(settings.states, fit.explained.tolist(), strict=True)),
        "excitation": estimate.excitation,
        "excitation_sufficient": bool(findings.excited),
        "limits_broken": sample_file.audit.broken,
        "smallest_noise": {
            "disturbance": findings.in_user_units(fit.smallest_residuals).tolist(),
            "measurement": findings.in_user_units(fit.smallest_measurement).tolist(),
        },
        "declared_noise_fits": fit.within_bounds,
    }


def in_words(summary: dict[str, Any]) -> list[str]:
    saving, noise = summary["predicted_saving"], summary["smallest_noise"]
    explained = min(summary["fit"].values())
    lines = [
        f"samples: {summary['steps']}, of which {summary['samples_used']} were used and "
        f"{summary['samples_rejected']} rejected; gaps: {summary['gaps']}",
        f"a linear model explains at least {explained:.1%} of each state's motion",
        f"the excitation {'sufficed' if summary['excitation_sufficient'] else 'did not suffice'}",
        f"smallest noise that fits: disturbance {listed(np.array(noise['disturbance']))}, "
        f"or measurement {listed(np.array(noise['measurement']))}",
    ]
    if summary["gain"]:
        rows = ", ".join(listed(np.array(row)) for row in summary["gain"])
        lines.append(f"gain: {rows}, to within about {100 * summary['gain_uncertainty']:.2g} %")
        lines.append(
            "no saving can be predicted: the recorded commands follow no one stable gain"
            if saving is None
            else f"predicted saving over the recorded controller: {saving:.1%} of the cost"
        )
    broken = [
        f"broke {entry['limit']} {entry['count']} times, first at {entry['first_time']:.3f} s, "
        f"by up to {entry['worst'] - 1:.1%}"
        for entry in summary["limits_broken"]
    ]
    return lines + (broken or ["the recording broke no limit"])


def draw(
    findings: Findings,
    settings: Settings,
    certificates: dict[str, Certificate],
    title: str,
    path: Path,
) -> None:
    figure, axes = plots.figure(title, "ABD;ACE")
    fit, frame, n = findings.fit, settings.frame, len(settings.states)
    times, states, commands, _ = fit.data.sample_file.overview(POINTS)
    x = states[:, :n] + frame.state
    plots.ellipses(axes["A"], [(k, c.P / c.level) for k, c in certificates.items()], x, settings)
    plots.signals(axes["B"], times, x, settings, "state")
    plots.signals(axes["C"], times, commands + frame.input, settings, "input")
    axes["C"].set_xlabel("seconds")

    places = np.arange(n)
    axes["D"].bar(places, fit.explained)
    axes["D"].set(title="Share of the motion that the fit explains", ylim=(0, 1.05))
    declared = fit.problem.residual_bound(fit.estimate.A)
    for offset, label, bound in (
        (-0.2, "seen", fit.smallest_residuals),
        (0.2, "declared", declared),
    ):
        axes["E"].bar(places + offset, bound, 0.4, label=label)
    axes["E"].set(title="Largest one-step error", ylabel="share of the limit")
    axes["E"].legend(fontsize="small")
    for panel in "DE":
        axes[panel].set_xticks(
            places, settings.states, rotation=0 if len("".join(settings.states)) < 30 else 30
        )
    figure.savefig(path)
