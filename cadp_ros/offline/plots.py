"""Panels that the reports share."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..config.settings import Settings
from ..core.arrays import Array

LIMIT = {"color": "black", "linestyle": "--", "linewidth": 1}
SHIELD = "tab:red"
MOST_LABELS, MOST_DOTS = 6, 500
FOR_LEGEND = 0.2  # of a panel's range, left free above and below
POWER_OF_TEN = re.compile(r"\$\\mathdefault\{(-?[\d.]+\\times)?-?10\^\{-?\d+\}\}\$")


class _PlainFigure(Figure):
    """Draws names as they are spelt, where Matplotlib would read a formula between two `$`.

    Its own setting for that, `text.parse_math`, would spoil the ticks of logarithmic axes.
    """

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        for axes in self.axes:
            axes.get_xticklabels()  # ticks get their text only when asked for it
            axes.get_yticklabels()
        for text in self.findobj(Text):
            if "$" in text.get_text() and not POWER_OF_TEN.fullmatch(text.get_text()):
                text.set_parse_math(False)
        super().savefig(*args, **kwargs)


def figure(
    title: str, mosaic: Any, widths: list[int] | None = None
) -> tuple[Figure, dict[str, Axes]]:
    made = _PlainFigure(figsize=(13, 6.8), dpi=100, layout="constrained")
    made.suptitle(title, wrap=True)
    axes = made.subplot_mosaic(mosaic, width_ratios=widths)
    for panel in axes.values():
        panel.grid(alpha=0.3)
    return made, axes


def signals(
    axes: Axes,
    time: Array,
    values: Array,
    settings: Settings,
    kind: str,
    goals: Array | None = None,
) -> None:
    """Draw the states or the inputs against their limits. `kind` is "state" or "input".

    Where their limits differ, each is drawn as a share of the way to its own. A vehicle's heading
    has none, and is left out.
    """
    names, frame = settings.values[f"{kind}s"], settings.frame
    centre, low, high = (getattr(frame, kind + end) for end in ("", "_min", "_max"))
    if settings.pose and kind == "state":
        kept = np.arange(len(names)) != settings.pose.heading
        names, centre, low, high = (
            np.array(names)[kept].tolist(),
            centre[kept],
            low[kept],
            high[kept],
        )
        values, goals = values[:, kept], None if goals is None else goals[:, kept]
    alike = np.isfinite([low, high]).all() and np.ptp(low) == np.ptp(high) == 0

    def shown(rows: Array) -> Array:
        if alike:
            return rows
        room = np.where(rows > centre, high - centre, centre - low)
        seen = np.nanmax(np.abs(values - centre), axis=0) + 1e-300
        return (rows - centre) / np.where(np.isfinite(room), room, seen)

    style = "steps-post" if kind == "input" else "default"
    lines = axes.plot(time, shown(values), linewidth=1.2, drawstyle=style)
    if goals is not None:
        visible = goals if alike else np.clip(shown(goals), -1.2, 1.2)
        for line, goal in zip(lines, visible.T, strict=True):
            axes.plot(time, goal, ":", color=line.get_color(), linewidth=1)
    for limit in (low[0], high[0]) if alike else (-1, 1):
        axes.axhline(limit, **LIMIT)  # type: ignore[arg-type]
    if len(names) <= MOST_LABELS:
        axes.margins(y=FOR_LEGEND)
        axes.legend(lines, names, loc="upper right", fontsize="small", ncols=2)
    axes.set(title=f"{kind.capitalize()}s and limits", ylabel="" if alike else "share of the limit")


def ellipses(
    axes: Axes, labelled: Sequence[tuple[str, Array]], visited: Array, settings: Settings
) -> None:
    """Draw the shadows of ellipsoids ``x'Mx <= 1`` on the first two states, and the path there."""
    frame, names = settings.frame, settings.states
    turn = np.linspace(0, 2 * np.pi, 200)
    for label, M in labelled:
        shadow = np.eye(2) * [1, 1e-12]
        shadow[: len(names), : len(names)] = np.linalg.inv(M)[: len(names), : len(names)][:2, :2]
        outline = np.linalg.cholesky(shadow) @ [np.cos(turn), np.sin(turn)]
        axes.plot(*(outline + plane(frame.state[None]).T), linewidth=1.5, label=label)
    path(axes, visited, settings, [0, 1][: len(names)])
    axes.set_title("Where it went, and its invariant sets")
    axes.legend(fontsize="small", loc="upper right")


def path(axes: Axes, visited: Array, settings: Settings, states: list[int]) -> None:
    """Draw where one or two states went, and their limits."""
    frame, names = settings.frame, [settings.states[k] for k in states]
    style = ".-" if len(visited) <= MOST_DOTS else "-"
    axes.plot(
        *plane(visited[:, states]).T, style, color="0.3", linewidth=0.6, markersize=3, label="state"
    )
    for k, line in zip(states, (axes.axvline, axes.axhline), strict=False):
        for limit in (frame.state_min[k], frame.state_max[k]):
            if np.isfinite(limit):
                line(limit, **LIMIT)  # type: ignore[arg-type]
    axes.set(xlabel=names[0], ylabel=names[1] if names[1:] else "")


def shade(axes: Axes, time: Array, where: Array) -> None:
    """Shade the steps that `where` marks. An outline keeps a single one visible."""
    edges = np.append(time, time[-1] + 1)[np.diff(where, prepend=False, append=False)]
    spans = [(start, end - start) for start, end in edges.reshape(-1, 2)]
    axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=SHIELD, alpha=0.2)


def plane(rows: Array) -> Array:
    """Return the first two columns, of which the second may be missing."""
    return np.pad(rows, ((0, 0), (0, 1)))[:, :2]
