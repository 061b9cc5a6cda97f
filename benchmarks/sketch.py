"""The picture of the idea: a backup plan that passes, and one that does not."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cadp_ros.core.arrays import Array

PERIOD, STEPS, END = 0.1, 30, 2.0
MASSES, LOADS = (1.4, 2.0, 2.6), (-0.3, 0.0, 0.3)
STIFFNESS, DAMPING = 4.0, 5.0  # of the feedback toward the plan


def _places(first: float, mass: float, load: float) -> Array:
    """The trolley gets one command, and then follows a plan that brakes as the model would."""
    x, plan, places = np.array([1.22, 0.8]), np.array([1.22, 0.8]), []
    for step in range(STEPS):
        places.append(x[0])
        planned = first if step == 0 else -3.2 * plan[1]
        u = planned + np.dot([STIFFNESS, DAMPING], plan - x)
        for state, change in ((x, (u + load) / mass), (plan, planned / MASSES[1])):
            state += PERIOD * np.array([state[1] + PERIOD * change / 2, change])
    return np.array(places)


def _panel(axes: Axes, first: float, title: str, colour: str) -> None:
    runs = np.array([_places(first, mass, load) for mass in MASSES for load in LOADS])
    time = PERIOD * np.arange(STEPS)
    label = "where the real trolley could be"
    axes.fill_between(time, runs.min(0), runs.max(0), color=colour, alpha=0.25, label=label)
    axes.plot(time, _places(first, MASSES[1], 0), color=colour, label="the backup plan")
    axes.axhline(END, color="black", linestyle="--", label="the end of the rail")
    axes.set(title=title, xlabel="seconds from now", ylim=(1.1, 2.15), xlim=(0, time[-1]))
    axes.legend(loc="lower right")


def sketch(path: Path) -> None:
    figure = Figure(figsize=(9, 3.1), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    _panel(left, 6.0, "After full throttle, braking may come too late", "tab:red")
    _panel(right, 2.0, "A gentler command is safe, and goes out", "tab:green")
    left.set_ylabel("position, m")
    figure.savefig(path)
