"""A vehicle's run seen from above, and its heading over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..config.space import fence
from ..core.arrays import Array
from ..core.plant.pose import short_way
from ..core.reference import route
from . import plots
from .policy import phases
from .run import Run

ARROWS = 50  # along the path, at most
ARROW, BORDER = 0.045, 0.08  # of the picture's size
TURN = 0.05  # of that size: the way that a radian counts as, in spacing the arrows
WIDEST = 5.0  # times the path's size; a fence beyond that would shrink the path to a dot
WIDTHS = [3, 2, 2]  # of the columns of a report, in which this view is the first
WAYPOINT = "tab:blue"


def from_above(axes: Axes, run: Run, acted: Array, actor: str) -> None:
    """`acted` marks the steps at which the `actor` changed the command."""
    settings = run.scenario.settings
    assert settings.pose
    poses, goals = run.parts.states[:, settings.pose.entries], _waypoints(run)
    places = poses[:, :2]
    seen = np.vstack([places, goals[:, :2]])
    low, high = seen.min(axis=0), seen.max(axis=0)
    sides = fence(settings, low, high)
    ends = sides.reshape(-1, 2)
    reach = WIDEST * max(float((high - low).max()), 1.0)
    seen = np.vstack([seen, ends[np.abs(ends - (low + high) / 2).max(axis=1) <= reach]])
    size = float(np.ptp(seen, axis=0).max()) or 1.0

    if len(sides):
        lines = LineCollection(list(sides), label="fence", **plots.LIMIT)  # type: ignore[arg-type]
        axes.add_collection(lines, autolim=False)
    axes.plot(*places.T, color="0.3", linewidth=0.8, label="path")
    axes.plot(*places[acted].T, ".", color=plots.SHIELD, markersize=3, label=f"{actor} acted")
    axes.plot(*places[0], "o", color="tab:green", label="start", zorder=4)
    along = route.distances(poses * [1, 1, TURN * size / route.RADIUS])
    spaced = np.unique(np.searchsorted(along, np.linspace(0, along[-1], ARROWS)))
    _arrows(axes, poses[spaced], ARROW * size, "0.3")
    axes.plot([], [], linestyle="", marker=5, color="0.3", label="heading")
    if len(goals):
        axes.plot(*goals[:, :2].T, "*", color=WAYPOINT, markersize=12, label="waypoints", zorder=3)
        _arrows(axes, goals, 2 * ARROW * size, WAYPOINT)
    axes.update_datalim([seen.min(axis=0) - BORDER * size, seen.max(axis=0) + BORDER * size])
    axes.set_aspect("equal", adjustable="datalim")
    across, up = (settings.states[k] for k in settings.pose.place)
    axes.set(title="From above", xlabel=across, ylabel=up)
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3)


def heading(axes: Axes, run: Run) -> None:
    """Whole turns add up, and each setpoint stands where it is nearest."""
    settings, steps = run.scenario.settings, run.records[:, 0]
    assert settings.pose
    k = settings.pose.heading
    turned = np.unwrap(run.parts.states[:, k])
    axes.plot(steps, turned / (2 * np.pi), linewidth=1.2)
    if has_goals := len(_waypoints(run)) > 0:
        goals = turned + short_way(run.parts.references[:, k] - turned)
        axes.plot(steps, goals / (2 * np.pi), ":", color=WAYPOINT, linewidth=1)
    axes.set(title="Heading" + ", setpoint dotted" * has_goals, ylabel="turns")


def outcome(run: Run) -> str:
    """Say how near the vehicle came to its waypoints, each at the end of its time."""
    pose, period = run.scenario.settings.pose, run.scenario.values["reference_steps"]
    assert pose
    ends = run.errors[period - 1 :: period] if len(_waypoints(run)) else run.errors[:0]
    ends, subject = (ends, "each waypoint") if len(ends) else (run.errors[-1:], "its setpoint")
    distance, angle = np.hypot(*ends[:, pose.place].T).max(), np.abs(ends[:, pose.heading]).max()
    return f"it came within {distance:.2g} m and {angle:.2g} rad of {subject}"


def _waypoints(run: Run) -> Array:
    """A policy heeds them only while it is gentle."""
    values, pose = run.scenario.values, run.scenario.settings.pose
    assert pose
    is_heeded = np.full(len(run.records), values["references"] is not None)
    for kind, start, end in phases(run.scenario) if run.proposals.size else ():
        is_heeded[start:end] &= kind == "gentle"
    return np.unique(run.parts.references[is_heeded][:, pose.entries], axis=0)


def _arrows(axes: Axes, poses: Array, length: float, color: str) -> None:
    x, y, angle = poses.T
    vectors = length * np.cos(angle), length * np.sin(angle)
    axes.quiver(x, y, *vectors, color=color, angles="xy", scale_units="xy", scale=1, width=0.004)
