"""The files that `cadp demo` and `cadp simulate` leave."""

import csv
import json
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Array
from . import plots
from .run import Run, relative_error

FILES = ("summary.json", "trace.csv", "report.png")
MOST_ELLIPSES = 8


def write_run(run: Run, folder: Path) -> None:
    (folder / "summary.json").write_text(json.dumps(run.summary(), indent=2) + "\n")
    _write_trace(run, folder / "trace.csv")
    _draw(run, folder / "report.png")


def _write_trace(run: Run, path: Path) -> None:
    settings = run.scenario.settings
    extras = [f"{name}_{what}" for what in ("measured", "reference") for name in settings.states]
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["step", "time", *settings.states, *settings.inputs, *extras])
        for step, *rest in run.records.tolist():
            writer.writerow([int(step), round(step * settings.sample_time, 9), *rest])


def _draw(run: Run, path: Path) -> None:
    settings, summary = run.scenario.settings, run.summary()
    title = f"{summary['method']} method: {summary['violations']} of {summary['steps']} steps"
    figure, axes = plots.figure(f"{title} broke a limit", "ABD;ACE")
    x, u, _, references = run.parts
    steps = run.records[:, 0]

    first_seen: dict[bytes, tuple[str, Array]] = {}
    for milestone in run.milestones:
        label = f"from step {milestone.step}" if first_seen else "first"
        first_seen.setdefault(milestone.ellipsoid.tobytes(), (label, milestone.ellipsoid))
    plots.ellipses(axes["A"], list(first_seen.values())[:MOST_ELLIPSES], x, settings)
    tracking = run.scenario.values["references"] is not None
    plots.signals(axes["B"], steps, x, settings, "state", references if tracking else None)
    plots.signals(axes["C"], steps, u, settings, "input")

    gains = [(m.step, m.gain) for m in run.milestones]
    values = [(m.step, m.value) for m in run.milestones if m.value is not None]
    K, P = run.optimum or (None, None)
    _convergence(axes["D"], "Gain", gains, K, len(steps))
    _convergence(axes["E"], "Value matrix", values, P, len(steps))
    for panel in "CE":
        axes[panel].set_xlabel("step")
    figure.savefig(path)


def _convergence(
    axes: Axes, what: str, history: list[tuple[int, Array]], optimum: Array | None, steps: int
) -> None:
    axes.set(title=f"{what}: relative distance from LQR", yscale="log", xlim=(0, steps))
    if optimum is not None and history:
        errors = np.maximum([relative_error(M, optimum) for _, M in history], 1e-16)
        axes.step([*(step for step, _ in history), steps], [*errors, errors[-1]], where="post")
        axes.axhline(0.01, color="0.5", linestyle=":", label="1 %")
        axes.legend(fontsize="small")
