"""Robots whose dynamics are badly known, or change, as a user would describe them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

SAMPLE_TIME, HOLD = 0.02, 150  # seconds, and samples for each setpoint
SENSOR, LOAD = 1e-3, 5e-3  # of each state's limit, and of each input's


@dataclass(frozen=True)
class Doubtful:
    accelerations: str  # of the places `q`, from them, their speeds `v`, `u` and `p`
    state_max: list[float]
    input_max: float
    Q: list[float]
    R: float
    setpoints: list[float]  # of every place
    rough: list[float]
    tolerance: list[float]
    true: list[float]
    earlier: list[float] = field(default_factory=list)  # the true ones in the first round

    def write(self, path: Path) -> Path:
        count = len(self.Q) // 2
        path.with_suffix(".py").write_text(
            "from numpy import r_, sin\n\n"
            "def step(x, u, p):\n"
            f"    q, v = x[:{count}], x[{count}:]\n"
            f"    return r_[v, {self.accelerations}]\n"
        )
        controller: dict[str, Any] = {
            "sample_time": SAMPLE_TIME,
            "states": [f"{kind}{k + 1}" for kind in ("place", "speed") for k in range(count)],
            "inputs": ["drive"],
            "limits": {"state_max": self.state_max, "input_max": self.input_max},
            "cost": {"Q": self.Q, "R": [self.R]},
            "noise.measurement": [SENSOR * limit for limit in self.state_max],
            "noise.input": LOAD * self.input_max,
            "safety.region": "model",
            "design.dynamics": path.with_suffix(".py").name,
            "design.continuous": True,
            "design.parameters": self.rough,
            "design.parameter_tolerance": self.tolerance,
        }
        simulator = {
            "parameters": self.true,
            "references": [x for q in self.setpoints for x in [q] * count + [0.0] * count],
            "reference_steps": HOLD,
        }
        sections = {"cadp_controller": controller, "plant_simulator": simulator}
        path.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
        return path


SPRING = "u - p[0] * q - v", [1.5, 6.0], 50.0, [100.0, 1.0], 0.1, [1.0, -0.5, 0.3, -1.0]
SLIDE = "u - p[0] * v", [1.5, 4.0], 40.0, [100.0, 0.1], 0.1, [1.0, -0.5, 0.3, -1.0]
MOTOR = "p[0] * u - 2 * v - 8 * sin(q)", [1.5, 6.0], 40.0, [100.0, 1.0], 0.1, [1.0, -0.5, 0.3, -1.0]
SHAFT = (
    "u + p[0] * (q[1] - q[0]) - v[0], p[0] * (q[0] - q[1]) - 0.2 * v[1]",
    [2.0, 2.0, 6.0, 6.0],
    60.0,
    [0.1, 100.0, 0.1, 1.0],
    0.1,
    [0.5, -0.5, 0.2, -0.3],
)
LINK = (
    "(u - 0.2 * v - (2 + 4.9 * p[0]) * sin(q)) / (0.1 + 0.25 * p[0])",
    [1.5, 6.0],
    30.0,
    [100.0, 1.0],
    0.3,
    [0.8, -0.4, 0.3, -0.8],
)
ROBOTS = {
    "stiffer spring": Doubtful(*SPRING, [10.0], [0.9], [18.0]),
    "softer spring": Doubtful(*SPRING, [10.0], [0.9], [2.0]),
    "more damping": Doubtful(*SLIDE, [5.0], [0.9], [9.0]),
    "less damping": Doubtful(*SLIDE, [5.0], [0.9], [1.0]),
    "weaker motor": Doubtful(*MOTOR, [1.0], [0.5], [0.55]),
    "stronger motor": Doubtful(*MOTOR, [1.0], [0.5], [1.45]),
    "softer shaft": Doubtful(*SHAFT, [30.0], [0.6], [14.0]),
    "payload picked up": Doubtful(*LINK, [1.0], [0.7], [1.65], earlier=[0.35]),
    "payload put down": Doubtful(*LINK, [1.0], [0.7], [0.35], earlier=[1.65]),
}
