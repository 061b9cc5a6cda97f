"""The files that `cadp demo` and `cadp simulate` leave."""

import csv
import json
import re
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..core.arrays import Array
from ..core.control import survey
from ..core.learning.student import Student
from . import guard_report, plots, top_view
from .run import Run, relative_error
from .story import headline, verdict

FILES = ("summary.json", "trace.csv", "report.png")
MOST_ELLIPSES = 8
LEAST_ERROR = 1e-6  # that is drawn


def write_run(run: Run, folder: Path) -> None:
    summary = run.summary() | {"guarantee": verdict(run.summary())}
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    _write_trace(run, folder / "trace.csv")
    draw = guard_report.draw if run.proposals.size else _draw
    draw(run, folder / "report.png")


def _write_trace(run: Run, path: Path) -> None:
    settings = run.scenario.settings
    extras = [f"{name}_{what}" for what in ("measured", "reference") for name in settings.states]
    extras += [f"{name}_proposal" for name in settings.inputs if run.proposals.size]
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        names = map(_as_text, [*settings.states, *settings.input_labels, *extras])
        writer.writerow(["step", "time", *names, "shield_acted"])
        for (step, *rest), acted in zip(run.records.tolist(), run.acted, strict=True):
            writer.writerow([int(step), round(step * settings.sample_time, 9), *rest, int(acted)])


def _as_text(name: str) -> str:
    """Put an apostrophe wherever a spreadsheet, splitting at any delimiter, would see a formula."""
    return re.sub(r"""(^|[,;\t\r\n])(?=[\s"]*[-=+@])""", r"\1'", name)


def _draw(run: Run, path: Path) -> None:
    settings = run.scenario.settings
    widths = top_view.WIDTHS if settings.pose else None
    figure, axes = plots.figure(headline(run), "ABD;ACE", widths)
    x, u, references = run.parts.states, run.parts.commands, run.parts.references
    steps = run.records[:, 0]

    tracking = run.scenario.values["references"] is not None
    student = run.regulator.student
    if settings.pose:
        top_view.from_above(axes["A"], run, run.acted, "shield")
    elif student.region.tube:
        _region(axes["A"], run, student, tracking=tracking)
    else:
        _ellipsoids(axes["A"], run)
    plots.signals(axes["B"], steps, x, settings, "state", references if tracking else None)
    plots.signals(axes["C"], steps, u, settings, "input")
    for panel in "BC":
        plots.shade(axes[panel], steps, run.acted)
    axes["B"].set_title("States, limits (dashed)" + ", setpoints (dotted)" * tracking)
    axes["C"].set_title(
        f"Commands; {run.acted.sum()} changed for safety" + " (red)" * bool(run.acted.any())
    )

    gains = [(m.step, m.gain) for m in run.milestones]
    values = [(m.step, m.value) for m in run.milestones if m.value is not None]
    K, P = run.optimum or (None, None)
    _convergence(axes["D"], "Error of the gain", gains, K, len(steps))
    if settings.pose:
        top_view.heading(axes["E"], run)
    elif settings.values["learning.method"] == "paper":
        _convergence(axes["E"], "Error of the value matrix", values, P, len(steps))
    else:
        axes["E"].plot(steps, 100 * run.limits_in_use, linewidth=1.2, label=["states", "commands"])
        axes["E"].axhline(100, **plots.LIMIT)  # type: ignore[arg-type]
        axes["E"].set(title="How near to a limit it came", ylabel="% of the way")
        axes["E"].margins(y=plots.FOR_LEGEND)
        axes["E"].legend(fontsize="small", loc="upper right", ncols=2)
    for panel in "CE":
        axes[panel].set_xlabel("step")
    figure.savefig(path)


def _ellipsoids(axes: Axes, run: Run) -> None:
    first_seen: dict[bytes, tuple[str, Array]] = {}
    for milestone in run.milestones:
        label = f"learned at step {milestone.step}" if first_seen else "safe set at the start"
        first_seen.setdefault(milestone.ellipsoid.tobytes(), (label, milestone.ellipsoid))
    plots.ellipses(
        axes, list(first_seen.values())[:MOST_ELLIPSES], run.parts.states, run.scenario.settings
    )


def _region(axes: Axes, run: Run, student: Student, *, tracking: bool) -> None:
    """Draw the plane of the state whose setpoints move most, and of the state that drives it."""
    assert student.region.tube
    settings, x, references = run.scenario.settings, run.parts.states, run.parts.references
    frame, units = settings.frame, run.regulator.scaling.state[: x.shape[1]]
    across = int((np.ptp(references, axis=0) / units).argmax())
    coupling = np.abs(student.region.tube.bounds.plants.A[across, : len(units)])
    coupling[across] = -1  # any other state goes before itself
    states = list(dict.fromkeys([across, int(coupling.argmax())]))

    limits = np.array([frame.state_min, frame.state_max]) - frame.state
    visited = np.vstack([frame.deviation(x), frame.deviation(references), units, -units])
    seen = 1.2 * np.array([visited.min(axis=0), visited.max(axis=0)])
    window = np.where(np.isfinite(limits), limits, seen) / units
    edge = survey.outline(student, states, window[:, states]) * units[states] + frame.state[states]
    label = "safe if the other states are at rest"
    axes.fill(*plots.plane(edge).T, color="tab:green", alpha=0.25, label=label)
    plots.path(axes, x, settings, states)
    axes.plot(
        *plots.plane(x[run.acted][:, states]).T,
        ".",
        color=plots.SHIELD,
        markersize=3,
        label="command changed",
    )
    if tracking:
        goals = np.unique(references[:, states], axis=0)
        axes.plot(*plots.plane(goals).T, "*", color="tab:blue", markersize=12, label="setpoints")
    axes.set_title("Where it went, and a slice of its safe region")
    axes.legend(fontsize="small", loc="upper right")


def _convergence(
    axes: Axes, what: str, history: list[tuple[int, Array]], optimum: Array | None, steps: int
) -> None:
    axes.set(title=f"{what}, relative to LQR's", yscale="log", xlim=(0, steps))
    if optimum is not None and history:
        errors = np.maximum([relative_error(M, optimum) for _, M in history], LEAST_ERROR)
        axes.step([*(step for step, _ in history), steps], [*errors, errors[-1]], where="post")
        axes.axhline(0.01, color="0.5", linestyle=":", label="1 %")
        axes.legend(fontsize="small")
