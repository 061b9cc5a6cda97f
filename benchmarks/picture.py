"""The README's picture: a robot's task under us and under LQR, both from one rough model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cadp_ros.config.scenario import Scenario, find
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

from .robot_peers import Policy, rough_lqr
from .robots import ours
from .sketch import sketch

SETPOINTS = 2
LINES = {"clipped LQR": (rough_lqr, "tab:orange"), "cadp_ros": (ours, "tab:blue")}


def _run(scenario: Scenario, make: Callable[[Scenario], Policy]) -> tuple[Array, Array]:
    world, policy, rows = World(scenario), make(scenario), []
    for _ in range(SETPOINTS * scenario.values["reference_steps"]):
        rows.append((world.plant.state, world.reference))
        world.advance(policy(world.measured, world.reference))
    states, references = map(np.array, zip(*rows, strict=True))
    return states, references


def picture(path: Path, robot: str = "cartpole") -> dict[str, Any]:
    """Draw the first state, and the one whose limit LQR passes the most."""
    scenario = Scenario.from_file(find(robot), {}, {})
    frame, names = scenario.settings.frame, scenario.settings.states
    runs = {name: _run(scenario, make) for name, (make, _) in LINES.items()}
    uses = {
        name: np.maximum(
            (x - frame.state) / (frame.state_max - frame.state),
            (x - frame.state) / (frame.state_min - frame.state),
        ).max(axis=0)
        for name, (x, _) in runs.items()
    }
    worst, references = 1 + int(uses["clipped LQR"][1:].argmax()), runs["cadp_ros"][1]
    time = frame.sample_time * np.arange(len(references))

    figure = Figure(figsize=(9, 2.9), dpi=110, layout="constrained")
    panels = figure.subplots(1, 2)
    panels[0].plot(time, references[:, 0], color="grey", linestyle=":", label="setpoint")
    for axes, k in zip(panels, (0, worst), strict=True):
        for name, (_, colour) in LINES.items():
            axes.plot(time, runs[name][0][:, k], color=colour, label=name)
        low, high = 1.12 * np.array(axes.get_ylim())
        for limit, end in ((frame.state_min[k], low), (frame.state_max[k], high)):
            axes.axhline(limit, color="black", linestyle="--", linewidth=1)
            axes.axhspan(limit, limit + 10 * end, color="tab:red", alpha=0.08, linewidth=0)
        ends = min(low, 1.2 * frame.state_min[k]), max(high, 1.2 * frame.state_max[k])
        axes.set(title=names[k], xlabel="time, s", xlim=(0, time[-1]), ylim=ends)
    panels[0].legend(loc="center right")
    figure.savefig(path)
    sketch(path.with_name("idea.png"))
    return {name: dict(zip(names, use, strict=True)) for name, use in uses.items()}
