"""The picture of a run in which a policy drove the plant through the guard."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from . import plots, top_view
from .policy import phases
from .run import Run
from .story import headline

CLOSE_UP = 250  # steps
LEGEND_ROOM = 0.3  # of a panel's height
PHASE_COLOURS = {
    "gentle": "tab:green",
    "random": "white",
    "extreme": "tab:orange",
    "silent": "tab:gray",
}


def draw(run: Run, path: Path) -> None:
    settings = run.scenario.settings
    figure, axes = plots.figure(
        headline(run),
        "ABC;ADE" if settings.pose else "AA;BC;DE",
        top_view.WIDTHS if settings.pose else None,
    )
    if settings.pose:
        top_view.from_above(axes["A"], run, run.intervened, "guard")
    else:
        _first_state(axes["A"], run)
    columns = [("B", "D"), ("C", "E")]
    for (inputs, states), (title, window) in zip(columns, _close_ups(run), strict=True):
        _proposal_beside_command(axes[inputs], run, window)
        plots.signals(
            axes[states], run.records[window, 0], run.parts.states[window], settings, "state"
        )
        gap = "\n" if settings.pose else " "  # those panels are narrower
        axes[inputs].set_title(f"{title}:{gap}shaded where the guard stepped in")
        axes[states].set_xlabel("step")
        for panel in (inputs, states):
            low, high = axes[panel].get_ylim()
            axes[panel].set_ylim(top=high + LEGEND_ROOM * (high - low))
    figure.savefig(path)


def _first_state(axes: Axes, run: Run) -> None:
    """Draw the whole run of the first state, which for a cart is its place on the rail."""
    settings, frame = run.scenario.settings, run.scenario.settings.frame
    axes.plot(run.records[:, 0], run.parts.states[:, 0], linewidth=1)
    for limit in (frame.state_min[0], frame.state_max[0]):
        if np.isfinite(limit):
            axes.axhline(limit, **plots.LIMIT)  # type: ignore[arg-type]
    names = []
    for kind, start, end in phases(run.scenario):
        axes.axvspan(start, end, color=PHASE_COLOURS[kind], alpha=0.2, linewidth=0)
        names.append(f"{kind} from step {start}")
    used = run.range_used[settings.states[0]]
    share = "" if used is None else f", over {100 * used:.1f} % of its range"
    title = f"{settings.states[0]}{share}. The policy is {', '.join(names)}"
    axes.set(title=title, xlim=(0, len(run.records)))


def _close_ups(run: Run) -> list[tuple[str, slice]]:
    """Return the steps around the first and the last change of policy, or the run's two ends."""
    turns = phases(run.scenario)
    changes = [(f"From {a[0]} to {b[0]}", b[1]) for a, b in pairwise(turns)]
    if len(changes) < 2:
        changes = [*(changes or [("The start", 0)]), ("The end", len(run.records))]
    latest = max(len(run.records) - CLOSE_UP, 0)
    starts = [(title, min(max(step - CLOSE_UP // 2, 0), latest)) for title, step in changes]
    return [(title, slice(start, start + CLOSE_UP)) for title, start in (starts[0], starts[-1])]


def _proposal_beside_command(axes: Axes, run: Run, window: slice) -> None:
    """Draw the first input."""
    settings, steps = run.scenario.settings, run.records[window, 0]
    proposals, commands = run.proposals[window, 0], run.parts.commands[window, 0]
    axes.step(steps, proposals, where="post", color="tab:orange", linewidth=3, label="proposal")
    axes.step(steps, commands, where="post", color="tab:blue", linewidth=1.2, label="command")
    for limit in (settings.frame.input_min[0], settings.frame.input_max[0]):
        axes.axhline(limit, **plots.LIMIT)  # type: ignore[arg-type]
    plots.shade(axes, steps, run.intervened[window])
    axes.set_ylabel(settings.inputs[0])
    axes.legend(fontsize="small", loc="upper right", ncols=2)
