"""Made-up vehicles that turn, each as a user would bring it: its dynamics and a parameter file."""

from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import yaml

ROTATION = "from math import cos, sin, tan\n\n\n"


class Vehicle(NamedTuple):
    source: str  # of `step`, which returns a derivative
    keys: dict[str, Any]
    truth: list[float]  # the parameters
    waypoints: list[list[float]]  # the place and the heading
    seconds: float  # for each

    def write(self, folder: Path, name: str = "vehicle") -> Path:
        """Write both files, and return the parameter file's path."""
        (folder / f"{name}.py").write_text(ROTATION + self.source)
        keys = {**self.keys, "design.dynamics": f"{name}.py", "design.continuous": True}
        states = keys["states"]
        entries = [states.index(s) for s in (*keys["pose.position"], keys["pose.heading"])]
        rest = dict(enumerate(keys.get("operating_point.state", [0.0] * len(states))))
        rows = [
            (rest | dict(zip(entries, point, strict=True))).values() for point in self.waypoints
        ]
        simulator = {
            "parameters": self.truth,
            "references": "; ".join(" ".join(map(str, row)) for row in rows),
            "reference_steps": round(self.seconds / keys["sample_time"]),
        }
        sections = {"cadp_controller": keys, "plant_simulator": simulator}
        path = folder / f"{name}.yaml"
        path.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
        return path


def lap(x: float, y: float) -> list[list[float]]:
    """The corners of a rectangle, with more than a full turn."""
    return [[x, -y, 0.3], [x, y, 1.9], [-x, y, -2.9], [-x, -y, -1.2], [0.0, 0.0, 0.6]]


PLANAR = {"pose.position": ["x", "y"], "pose.heading": "yaw"}
# fmt: off
FLEET = {
    # Its inputs are its speeds, and its wheels slip.
    "kinematic base": Vehicle(
        "def step(x, u, p):\n"
        "    c, s = cos(x[2]), sin(x[2])\n"
        "    return [c * p[0] * u[0] - s * p[1] * u[1], s * p[0] * u[0] + c * p[1] * u[1], u[2]]\n",
        PLANAR | {
            "sample_time": 0.05, "states": ["x", "y", "yaw"], "inputs": ["ahead", "left", "turn"],
            "limits.state_max": [3.0, 2.0, inf], "limits.input_max": [1.0, 0.6, 1.5],
            "cost.Q": [4.0, 4.0, 2.0], "cost.R": [1.0, 1.0, 0.5],
            "noise.measurement": [0.005, 0.005, 0.01], "noise.input": 0.01,
            "design.parameters": [1.0, 0.9], "design.parameter_tolerance": 0.15,
        },
        [0.95, 0.8], lap(2.6, 1.6), 12.0,
    ),
    # Its drives follow a speed, late. Its speeds have no limits, and its room has a corner cut off.
    "mecanum base": Vehicle(
        "def step(x, u, p):\n"
        "    c, s = cos(x[2]), sin(x[2])\n"
        "    return [c * x[3] - s * x[4], s * x[3] + c * x[4], x[5], *((u - x[3:]) / p[0])]\n",
        PLANAR | {
            "sample_time": 0.05, "states": ["x", "y", "yaw", "vx", "vy", "wz"],
            "inputs": ["ahead", "left", "turn"], "model.input_delay": 1,
            "limits.state_max": [3.0, 2.0, inf, inf, inf, inf], "limits.input_max": [1.0, 0.7, 1.5],
            "limits.C": [1.0, 1.0, 0.0, 0.0, 0.0, 0.0], "limits.h": [4.4],
            "cost.Q": [4.0, 4.0, 2.0, 0.1, 0.1, 0.1], "cost.R": [1.0, 1.0, 0.5],
            "noise.measurement": [0.005, 0.005, 0.01, 0.01, 0.01, 0.02], "noise.input": 0.01,
            "design.parameters": [0.25], "design.parameter_tolerance": 0.25,
        },
        [0.3], lap(2.4, 1.5), 12.0,
    ),
    # It slides on air, with its velocity in world axes, and rests facing north, away from zero.
    "air table": Vehicle(
        "def step(x, u, p):\n"
        "    c, s = cos(x[2]) / p[0], sin(x[2]) / p[0]\n"
        "    return [*x[3:], c * u[0] - s * u[1], s * u[0] + c * u[1], u[2] / p[1]]\n",
        PLANAR | {
            "pose.world_vectors": ["vx", "vy"], "sample_time": 0.05,
            "states": ["x", "y", "yaw", "vx", "vy", "wz"], "inputs": ["fx", "fy", "mz"],
            "operating_point.state": [0.2, 0.0, 1.5708, 0.0, 0.0, 0.0], "model.input_lag": 0.05,
            "limits.state_max": [2.0, 1.5, inf, 0.4, 0.3, 0.8], "limits.input_max": [4.0, 4.0, 0.8],
            "cost.Q": [10.0, 10.0, 5.0, 1.0, 1.0, 1.0], "cost.R": [0.05, 0.05, 1.0],
            "noise.measurement": [0.001, 0.001, 0.003, 0.003, 0.003, 0.005],
            "noise.input": [0.05, 0.05, 0.01],
            "design.parameters": [10.0, 0.3], "design.parameter_tolerance": 0.15,
        },
        [11.0, 0.27], lap(1.6, 1.1), 18.0,
    ),
    # A heavy boat under dynamic positioning, which is slow to turn and to stop turning.
    "boat": Vehicle(
        "def step(x, u, p):\n"
        "    c, s, (a, b, r) = cos(x[2]), sin(x[2]), x[3:]\n"
        "    ahead, aside = 120 * p[0], 180 * p[0]\n"
        "    return [\n"
        "        c * a - s * b, s * a + c * b, r,\n"
        "        (u[0] + aside * b * r - p[1] * (15 + 20 * abs(a)) * a) / ahead,\n"
        "        (u[1] - ahead * a * r - p[1] * (40 + 60 * abs(b)) * b) / aside,\n"
        "        (u[2] + (ahead - aside) * a * b - p[1] * (30 + 40 * abs(r)) * r) / (90 * p[0]),\n"
        "    ]\n",
        PLANAR | {
            "sample_time": 0.1, "states": ["x", "y", "yaw", "surge", "sway", "turn"],
            "inputs": ["fx", "fy", "mz"], "limits.state_max": [15.0, 10.0, inf, 1.0, 0.6, 0.4],
            "limits.input_max": [150.0, 120.0, 100.0],
            "cost.Q": [1.0, 1.0, 10.0, 1.0, 1.0, 1.0], "cost.R": [1e-4, 1e-4, 2e-4],
            "noise.measurement": [0.02, 0.02, 0.005, 0.01, 0.01, 0.005], "noise.input": 3.0,
            "design.parameters": [1.1, 0.9], "design.parameter_tolerance": 0.2,
        },
        [1.0, 1.0], lap(12.0, 7.5), 60.0,
    ),
    # It takes thrust and attitude, and reports its velocity in its own axes, as `Odometry` does.
    "camera drone": Vehicle(
        "def step(x, u, p):\n"
        "    c, s, (roll, pitch, a, b, up, r) = cos(x[3]), sin(x[3]), x[4:]\n"
        "    lift = u[0] / p[0]\n"
        "    return [\n"
        "        c * a - s * b, s * a + c * b, up, r,\n"
        "        (u[1] - roll) / p[1], (u[2] - pitch) / p[1],\n"
        "        lift * cos(roll) * sin(pitch) + r * b - 0.2 * a,\n"
        "        -lift * sin(roll) - r * a - 0.2 * b,\n"
        "        lift * cos(roll) * cos(pitch) - 9.81 - 0.3 * up, (u[3] - r) / p[1],\n"
        "    ]\n",
        PLANAR | {
            "sample_time": 0.02,
            "states": ["x", "y", "z", "yaw", "roll", "pitch", "vx", "vy", "vz", "wz"],
            "inputs": ["thrust", "to_roll", "to_pitch", "to_turn"],
            "operating_point.state": [0.0, 0.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
            "limits.state_min": [-8.0, -6.0, 0.5, -inf, -0.5, -0.5, -3.0, -3.0, -2.0, -1.5],
            "limits.state_max": [8.0, 6.0, 6.0, inf, 0.5, 0.5, 3.0, 3.0, 2.0, 1.5],
            "limits.input_min": [2.0, -0.5, -0.5, -1.2], "limits.input_max": [28.0, 0.5, 0.5, 1.2],
            "cost.Q": [4.0, 4.0, 4.0, 3.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.1],
            "cost.R": [0.05, 10.0, 10.0, 0.5],
            "noise.measurement": [0.01, 0.01, 0.01, 0.005, 0.005, 0.005, 0.02, 0.02, 0.02, 0.01],
            "noise.input": [0.1, 0.005, 0.005, 0.01],
            "design.parameters": [1.4, 0.15], "design.parameter_tolerance": [0.1, 0.2],
        },
        [1.5, 0.13], lap(6.0, 4.0), 12.0,
    ),
}
# fmt: on
