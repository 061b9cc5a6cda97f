"""Made-up nonlinear robots of one to six states, as a user would write them: a model and a file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

SUBSTEPS = 2
LOAD = 0.005  # on each input
SOURCE = """from math import cos, sin, tanh


def step(x, u, p):
    x, u, p = list(map(float, x)), list(map(float, u)), list(map(float, p))
    for _ in range({substeps}):
{lines}
    return x
"""


@dataclass
class Robot:
    """Each axis has one input, and is a speed alone or a place with its speed."""

    period: float
    lines: list[str] = field(default_factory=list)
    families: list[str] = field(default_factory=list)
    state_max: list[float] = field(default_factory=list)
    input_min: list[float] = field(default_factory=list)
    input_max: list[float] = field(default_factory=list)
    sensors: list[float] = field(default_factory=list)
    parameters: list[float] = field(default_factory=list)
    tolerances: list[float] = field(default_factory=list)

    def parameter(self, value: float, tolerance: float) -> str:
        self.parameters.append(float(value))
        self.tolerances.append(float(tolerance))
        return f"p[{len(self.parameters) - 1}]"

    @property
    def source(self) -> str:
        return SOURCE.format(substeps=SUBSTEPS, lines="\n".join(8 * " " + s for s in self.lines))

    @property
    def keys(self) -> dict[str, Any]:
        n, m = len(self.state_max), len(self.input_max)
        return {
            "sample_time": self.period,
            "states": [f"x{k}" for k in range(n)],
            "inputs": [f"u{k}" for k in range(m)],
            "limits.state_max": self.state_max,
            "limits.input_min": self.input_min,
            "limits.input_max": self.input_max,
            "cost.Q": [1.0] * n,
            "cost.R": [0.1] * m,
            "noise.measurement": self.sensors,
            "noise.input": [LOAD] * m,
            "safety.region": "model",
            "design.dynamics": "robot.py",
            "design.parameters": self.parameters,
            "design.parameter_tolerance": self.tolerances,
        }

    def write(self, folder: Path) -> Path:
        (folder / "robot.py").write_text(self.source)
        path = folder / "robot.yaml"
        path.write_text(yaml.safe_dump({"/**/cadp_controller": {"ros__parameters": self.keys}}))
        return path


def _drive(robot: Robot, rng: np.random.Generator) -> str:
    """Return the force of a new input, of which 1 is full scale."""
    u = f"u[{len(robot.input_max)}]"
    family = str(rng.choice(["linear", "saturating", "squared", "stiffening", "crank"]))
    robot.families.append(f"{family} drive")
    robot.input_min.append(0.0 if family == "squared" else -1.0)
    robot.input_max.append(1.0)
    if family == "crank":  # its gain peaks inside the parameter's range
        return f"sin({robot.parameter(rng.uniform(1.4, 1.75), 0.3)}) * {u}"
    knee = rng.uniform(0.7, 2.5)
    return {
        "linear": u,
        "saturating": f"tanh({knee} * {u}) / {np.tanh(knee)}",
        "squared": f"(2 * {u} ** 2 - {rng.uniform(0.6, 1.2)})",
        "stiffening": f"({u} + {knee / 2} * {u} ** 3) / {1 + knee / 2}",
    }[family]


def _forces(robot: Robot, rng: np.random.Generator, v: str, q: str | None) -> list[str]:
    """`v` and `q` are the speed and the place, over their usual sizes."""
    size = rng.uniform(0.1, 0.6, 5)
    forces = {
        "friction": f"{-size[0] / 2} * tanh({v} / {10 ** rng.uniform(-1.3, -0.3)})",
        "drag": f"{-size[1]} * {v} * abs({v})",
    }
    if q:
        forces["gravity"] = f"{rng.choice([-1, 1]) * size[2]} * sin({rng.uniform(1, 2.5)} * {q})"
        forces["spring"] = f"{rng.choice([-1, 1]) * size[3]} * {q} ** 3"
    chosen = [family for family in forces if rng.random() < 0.4]
    robot.families += chosen
    return [forces[family] for family in chosen]


def _add_axis(robot: Robot, rng: np.random.Generator, order: int, neighbour: str | None) -> str:
    """Return its speed over the usual one, for the next axis to feel."""
    first, h = len(robot.state_max), robot.period / SUBSTEPS
    seconds = robot.period * 10 ** rng.uniform(1.1, 2.1)  # that full drive takes to the usual speed
    speed = 10 ** rng.uniform(-0.5, 1)
    reach = speed * seconds * 10 ** rng.uniform(-0.3, 0.8)
    place, rate = f"x[{first}]", f"x[{first + order - 1}]"
    free = (
        str(rng.choice(["none", "speed", "place"], p=[0.45, 0.4, 0.15])) if order == 2 else "none"
    )
    v, q = f"({rate} / {speed})", f"({place} / {reach})" if order == 2 and free != "place" else None
    forces = [_drive(robot, rng), *_forces(robot, rng, v, q)]
    if neighbour and rng.random() < 0.6:
        robot.families.append("coupling")
        forces.append(f"{rng.uniform(-0.2, 0.2)} * sin({neighbour}) * cos({v})")
    mass = robot.parameter(1.0, rng.choice([0.0, 0.05, 0.1, 0.2]))
    robot.lines.append(f"{rate} += {h * speed / seconds} * ({' + '.join(forces)}) / {mass}")
    if order == 2:
        robot.lines.append(f"{place} += {h} * {rate}")
        robot.state_max.append(np.inf if free == "place" else float(reach))
        robot.sensors.append(float(2e-4 * speed * seconds))
    robot.state_max.append(np.inf if free == "speed" else float(speed))
    robot.sensors.append(float(2e-3 * speed))
    robot.families += [f"free {free}"] * (free != "none")
    return v


def made_up(seed: int) -> Robot:
    rng = np.random.default_rng([21, seed])
    robot, left, neighbour = Robot(float(rng.choice([0.01, 0.02, 0.05]))), 1 + seed % 6, None
    while left:
        order = min(left, 2)
        neighbour, left = _add_axis(robot, rng, order, neighbour), left - order
    return robot
