"""The parameter files that the net flies. Each is designed once, and then kept."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.linalg import expm

from cadp_ros.config.files import ParameterFile
from cadp_ros.config.rewriting import rewritten
from cadp_ros.config.scenario import find

from . import arms
from .plants import PAPER_A, PAPER_B
from .robots import designed

Keys = dict[str, Any]
EXTERNAL = ("inverted_pendulum", "double_pendulum", "balancer", "furuta", "quadrotor")

# A servo axis, whose true inertia is 16 % below the declared one.
JOINT = {
    "states": ["angle", "rate"],
    "inputs": ["effort"],
    "limits.state_max": [1.0, 3.0],
    "limits.input_max": 10.0,
    "cost.Q": [100.0, 1.0],
    "cost.R": [0.1],
    "model.B": [0.0, 8.0],
    "model.B_tolerance": 0.3,
    "design.continuous": True,
    "design.A": [0.0, 1.0, 5.0, -1.0],
    "design.A_tolerance": [0.0, 0.0, 2.0, 0.5],
    "noise.measurement": [0.0002, 0.01],
    "noise.input": 0.3,
}
# The paper's first plant, from a rough model.
ROUGH_2D = {
    "sample_time": 0.02,
    "states": ["x1", "x2"],
    "inputs": ["u1"],
    "limits.state_max": 1.0,
    "limits.input_max": 1.0,
    "cost.Q": [1.0, 1.0],
    "cost.R": [0.5],
    "model.B": PAPER_B.ravel().tolist(),
    "design.A": (PAPER_A + 0.01).ravel().tolist(),
    "design.A_tolerance": [0.02] * 4,
    "noise.measurement": 0.001,
    "noise.input": 0.005,
    "safety.region": "model",
}
TRUE_2D = {"A": PAPER_A.ravel().tolist(), "references": "0 0.5; 0 -0.9", "reference_steps": 100}
# Two plants with a state that no sensor shows: a mass on a rail, and a heater behind its sensor.
HIDDEN = {
    "sample_time": 0.05,
    "states": ["output"],
    "inputs": ["input"],
    "limits.state_max": 1.0,
    "limits.input_max": 2.0,
    "cost.Q": [10.0],
    "cost.R": [0.1],
    "model.past_states": 1,
    "model.past_inputs": 1,
    "model.B_tolerance": 0.1,
    "safety.region": "model",
}
MASS: Keys = {"design.A": [2.0, -1.0, 0.00125], "model.B": [0.00125]}
MASS |= {"noise.measurement": 0.001, "noise.input": 0.05}
HEATER: Keys = {"design.A": [1.825, -0.82875, 0.0018], "model.B": [0.0019]}
HEATER |= {"noise.measurement": 0.003, "noise.input": 0.02}
NARROW, SLOW = 0.25, 1.0  # radians from the pose and for each second, within which there is a proof


def _from_keys(keys: Keys, truth: Keys, out: Path) -> None:
    sections = {"cadp_controller": keys, "plant_simulator": truth}
    out.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
    designed(out, out)


def joint(rate: int, keys: Keys, out: Path) -> None:
    """Each setpoint lasts two seconds."""
    sampled = expm(np.array([[0, 1, 0], [5, -1, 9.5], [0, 0, 0]]) / rate)[:2]
    truth = {
        "A": sampled[:, :2].ravel().tolist(),
        "B": sampled[:, 2].tolist(),
        "initial_state": [0.0, 0.0],
        "references": "0.4 0; -0.4 0",
        "reference_steps": 2 * rate,
    }
    _from_keys(JOINT | keys | {"sample_time": 1 / rate}, truth, out)


def _hidden(keys: Keys, out: Path) -> None:
    truth = {"A": keys["design.A"], "references": "0.6; -0.5; 0.2", "reference_steps": 300}
    _from_keys(HIDDEN | keys, truth, out)


def _shipped(name: str, out: Path) -> None:
    out.write_text(rewritten(ParameterFile(find(name)), {}))


def _ur5(joints: int, out: Path, *, proved: bool) -> None:
    """The first joints of a UR5, between two corners. Its masses are wrong."""
    arm = arms.ARMS["UR5"]
    pose, reach = np.pad(arm.pose[:joints], (0, joints)), 0.7 * NARROW if proved else arms.DISTANCE
    rough = yaml.safe_load(arms.rough_file(arm._replace(pose=arm.pose[:joints]), out).read_text())
    keys, room = rough["cadp_controller"]["ros__parameters"], np.repeat([NARROW, SLOW], joints)
    if proved:
        keys["limits"] = {"state_min": (pose - room).tolist(), "state_max": (pose + room).tolist()}
    links = len(arms.Urdf(keys["design"]["urdf"]).masses)
    corner = np.repeat([reach, 0], joints)
    truth = {
        "parameters": (1 + arms.WRONG * (-1) ** np.arange(links)).tolist(),
        "references": np.concatenate([pose + corner, pose - corner]).tolist(),
        "reference_steps": 250,
    }
    _from_keys(keys, truth, out)


def _recipes(robots: Path | None) -> dict[str, Callable[[Path], object]]:
    ellipsoid, model = {"safety.region": "ellipsoid"}, {"safety.region": "model"}
    recipes: dict[str, Callable[[Path], object]] = {
        "2d": partial(_shipped, "2d"),
        "5d": partial(_shipped, "5d"),
        "cartpole": partial(_shipped, "cartpole"),
        "arm": partial(_shipped, "arm"),
        "our_quadrotor": partial(_shipped, "quadrotor"),
        "rough_2d": partial(_from_keys, ROUGH_2D, TRUE_2D),
        "joint": partial(joint, 100, model),
        "joint_fast": partial(joint, 1000, model),
        "joint_ellipsoid": partial(joint, 100, ellipsoid),
        "joint_lagging": partial(joint, 100, model | {"model.input_lag": 0.03}),
        "mass": partial(_hidden, MASS),
        "heater": partial(_hidden, HEATER),
        "ur5_proved": partial(_ur5, 3, proved=True),
        "ur5": partial(_ur5, 6, proved=False),
    }
    if robots:
        recipes |= {name: partial(designed, robots / f"{name}.yaml") for name in EXTERNAL}
    return recipes


def design_file(name: str, folder: Path, robots: Path | None) -> Path | None:
    """Return a robot's file in the folder, made now if need be. None if that takes `robots`."""
    path, recipe = folder / f"{name}.yaml", _recipes(robots).get(name)
    if recipe and not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        recipe(unfinished := folder / f"{name}.unfinished.yaml")
        shutil.move(unfinished, path)
    return path if path.exists() else None
