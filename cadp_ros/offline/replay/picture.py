"""The picture of a replay: the measured run beside the simulated one, and the model's response."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.identification.recording.model import Model
from ...core.plant.prediction import settling_steps, spectral_radius
from .. import plots
from .findings import Findings
from .words import percentages

POINTS = 4000  # of each recorded signal
MOST_PANELS = 6  # states whose simulation is shown
SHOWN_MODELS = 12  # plausible ones, drawn faintly beside the best
ARROWS = 40  # along a vehicle's path
LONGEST_RESPONSE = 400  # samples


def draw(findings: Findings, title: str, path: Path) -> None:
    settings, fits = findings.settings, findings.simulation.fit
    shown = np.sort(np.argsort(fits)[:MOST_PANELS])  # the worst, where there are many
    columns = [[[str(panel)] for panel in range(len(shown))], [["S"], ["I"], ["R"]]]
    columns += [[["P"]]] * bool(settings.pose)
    figure, axes = plots.figure(title, [columns], widths=[3, 2, 2][: len(columns)])
    for panel, state in enumerate(shown):
        _simulation(axes[str(panel)], findings, int(state))
    axes["0"].legend(fontsize="small", loc="upper right", ncols=2)
    axes[str(len(shown) - 1)].set_xlabel("seconds" if findings.data.is_whole else "fitted samples")

    times, states, commands, _ = findings.data.sample_file.overview(POINTS)
    origin = findings.draft.settings.frame
    readings = states[:, : len(fits)] + origin.state
    plots.signals(axes["S"], times, readings, settings, "state")
    plots.signals(axes["I"], times, commands + origin.input, settings, "input")
    _response(axes["R"], findings)
    if settings.pose:
        _from_above(axes["P"], readings, settings)
    figure.savefig(path)


def _from_above(axes: Axes, readings: Array, settings: Settings) -> None:
    assert settings.pose
    plots.path(axes, readings, settings, list(settings.pose.place))
    first, second, heading = readings[:: len(readings) // ARROWS + 1, settings.pose.entries].T
    axes.quiver(first, second, np.cos(heading), np.sin(heading), color="tab:blue", zorder=3)
    axes.set_aspect("equal", "datalim")
    axes.set_title("Path, headings and fence")


def _simulation(axes: Axes, findings: Findings, state: int) -> None:
    data, simulation = findings.data, findings.simulation
    times = data.times if data.is_whole else np.arange(len(data.times))
    axes.plot(times, data.record.y[:, state], color="0.6", linewidth=2, label="measured")
    axes.set_ylim(axes.get_ylim())  # a simulation that runs away must not flatten the measurement
    axes.plot(times, simulation.y[:, state], color="tab:blue", linewidth=1, label="simulated")
    span = f", {simulation.horizon} samples at a time" * bool(simulation.horizon)
    name, fit = findings.settings.states[state], percentages(findings)[state]
    axes.set_title(f"{name}: simulation fit {fit:g} %{span}", fontsize="medium")


def _response(axes: Axes, findings: Findings) -> None:
    """Draw the state that each input moves most, for the model and for other plausible ones."""
    settings, A = findings.settings, findings.dynamics(findings.scaled)[0]
    steps = findings.simulation.horizon or (settling_steps(A) if spectral_radius(A) < 1 else 0)
    steps = min(max(steps, 10), LONGEST_RESPONSE)

    def response(model: Model) -> Array:
        A, B = findings.dynamics(model)
        states = [0 * B]
        for _ in range(steps):
            states.append(np.clip(A @ states[-1] + B, -1e6, 1e6))
        return np.array(states)[:, : model.n]

    best, others = response(findings.scaled), map(response, findings.plausible[:SHOWN_MODELS])
    times, inputs = settings.sample_time * np.arange(steps + 1), np.arange(best.shape[2])
    moved = np.abs(best).max(axis=0).argmax(axis=0)
    lines = axes.plot(times, best[:, moved, inputs])
    axes.set_ylim(axes.get_ylim())
    for other in others:
        for line, curve in zip(lines, other[:, moved, inputs].T, strict=True):
            axes.plot(times, curve, color=line.get_color(), alpha=0.15, linewidth=1)
    if len(inputs) <= plots.MOST_LABELS:
        names = [
            f"{u} to {settings.states[k]}" for u, k in zip(settings.inputs, moved, strict=True)
        ]
        axes.legend(lines, names, fontsize="small")
    title = "Response to a full-scale step; faint: other models that fit"
    axes.set(title=title, xlabel="seconds", ylabel="multiples of the limit")
