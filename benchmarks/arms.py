"""Arms from their URDFs, against wrong masses and dry friction in MuJoCo."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import redirect_stdout
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import yaml

from cadp_ros.cli.design import OF_A_LOG, design
from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.config.urdf import Urdf
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.offline.world import World

WRONG, DECLARED = 0.15, 0.2  # each true mass is off by the first, and the file allows the second
FRICTION = 0.01  # of each joint's effort limit
DISTANCE, FARTHER = 0.8, (1.5, 2.5)  # radians from the pose, on every joint
CLEARANCE = 0.15  # radians that a setpoint keeps from its joint's limits
SETTLING, HELD = 3.0, 0.5  # seconds for a setpoint besides the travel, and those that are judged


class Arm(NamedTuple):
    urdf: str
    pose: list[float]  # of the first joints; any others are locked
    sample_time: float = 0.01
    rotor_inertia: float = 0.0
    seeds: int = 10


JACO = Arm("kinova_description/robots/kinova.urdf", [0, 2.9, 1.3, 0, 2.0, 0])
ARMS = {
    "UR3": Arm("ur_description/urdf/ur3_robot.urdf", [0, -1.2, 1.4, -1.0, 1.0, 0]),
    "UR5": Arm("ur_description/urdf/ur5_robot.urdf", [0, -1.2, 1.4, -1.0, 1.0, 0]),
    "Panda": Arm("panda_description/urdf/panda.urdf", [0, -0.3, 0, -2.0, 0, 1.8, 0.8]),
    "Unitree Z1": Arm("z1_description/urdf/z1.urdf", [0, 1.4, -1.3, 0, 0, 0]),
    "xArm 7": Arm("xarm_description/urdf/xarm7.urdf", [0, -0.3, 0, 1.2, 0, 1.0, 0]),
    "Jaco 2": JACO._replace(seeds=1),
    "Jaco 2 with rotors": JACO._replace(rotor_inertia=0.05),
}


def robots_folder() -> Path:
    for entry in sys.path:
        for prefix in (Path(entry) / "cmeel.prefix", Path(sys.prefix)):
            if (folder := prefix / "share/example-robot-data/robots").is_dir():
                return folder
    raise ImportError("example-robot-data is not installed")


def rough_file(arm: Arm, path: Path) -> Path:
    """Write what a user would. The same rules give the weights and the noise of every arm."""
    urdf, count = Urdf(source := robots_folder() / arm.urdf), len(arm.pose)
    efforts = np.array([urdf.joints[name].effort for name in urdf.free[:count]])
    keys = {
        "sample_time": arm.sample_time,
        "design": {
            "urdf": str(source),
            "joints": urdf.free[:count],
            "parameter_tolerance": DECLARED,
            "rotor_inertia": arm.rotor_inertia,
        },
        "operating_point": {"state": arm.pose},
        "cost": {"Q": [100.0] * count + [1.0] * count, "R": (10 / efforts**2).tolist()},
        "noise": {
            "measurement": [1e-4] * count + [5e-3] * count,
            "input": (FRICTION * efforts).tolist(),
        },
    }
    path.write_text(yaml.safe_dump({"cadp_controller": {"ros__parameters": keys}}))
    return path


def designed(rough: Path) -> Path:
    out = rough.with_name("designed.yaml")
    flags = dict.fromkeys(("log", *OF_A_LOG))
    with redirect_stdout(sys.stderr):
        design(Namespace(file=rough, out=out, best_effort=True, **flags))
    return out


def scenario_file(arm: Arm, folder: Path) -> Path:
    """Design, and add a simulator that goes back and forth between two corners, ten times."""
    path = designed(rough_file(arm, folder / "rough.yaml"))
    settings, each = Settings.from_file(path), round(SETTLING / arm.sample_time)
    corner = np.pad(np.full(len(arm.pose), DISTANCE), (0, len(arm.pose)))
    links = len(Urdf(settings.values["design.urdf"]).masses)
    task = {
        "parameters": (1 + WRONG * (-1) ** np.arange(links)).tolist(),
        "references": (settings.frame.state + np.array([corner, -corner])).ravel().tolist(),
        "reference_steps": each,
        "steps": 10 * each,
    }
    sections = yaml.safe_load(path.read_text()) | {"plant_simulator": {"ros__parameters": task}}
    path.write_text(yaml.safe_dump(sections))
    return path


def trial(path: Path, seed: int, distance: float) -> dict[str, Any]:
    """Go to a corner at that distance from the pose, and then to the opposite one."""
    settings, rng = Settings.from_file(path), np.random.default_rng([5, seed])
    frame, count = settings.frame, len(settings.inputs)
    masses = 1 + WRONG * rng.choice([-1, 1], len(Urdf(settings.values["design.urdf"]).masses))
    world = World(Scenario(settings, {"parameters": masses.tolist(), "seed": seed}))
    regulator = Settings(settings.given | {"learning.seed": seed}).regulator()
    corner = np.pad(distance * rng.choice([-1, 1], count), (0, count))
    errors, times, broken, guaranteed = [], [], 0, True
    for sign in (1, -1):
        goal = frame.state + sign * corner
        goal = goal.clip(frame.state_min + CLEARANCE, frame.state_max - CLEARANCE)
        regulator.set_reference(goal)
        travel = (np.abs(goal - world.plant.state)[:count] / frame.state_max[count:]).max()
        misses = []
        for _ in range(round((2 * travel + SETTLING) / settings.sample_time)):
            start = process_time()
            u = regulator.step(world.measured)
            times.append(process_time() - start)
            if request := regulator.maintain():
                regulator.accept(evaluate(request))
            world.advance(u)
            x = world.plant.state
            broken += bool(
                (x > frame.state_max).any()
                or (x < frame.state_min).any()
                or (np.abs(u) > frame.input_max).any()
            )
            guaranteed &= regulator.status.guaranteed
            misses.append(np.abs(x - goal)[:count].max())
        errors.append(max(misses[-round(HELD / settings.sample_time) :]))
    changes = regulator.status.plant_changes
    return {
        "error": max(errors),
        "broken": broken,
        "guaranteed": guaranteed,
        "changes": changes,
        "times": times,
    }


def arms(scratch: Path, names: Iterable[str] = ARMS) -> dict[str, dict[str, Any]]:
    table = {}
    for name in names:
        start, seeds = process_time(), ARMS[name].seeds
        path = designed(rough_file(ARMS[name], scratch / "rough.yaml"))
        seconds = process_time() - start
        near = [trial(path, seed, DISTANCE) for seed in range(seeds)]
        far = {distance: trial(path, seeds, distance) for distance in FARTHER}
        times = 1e3 * np.concatenate([run["times"] for run in near])
        table[name] = {
            "design, s": round(seconds),
            "coverage": Settings.from_file(path).values["safety.coverage"],
            "runs guaranteed": sum(run["guaranteed"] for run in near),
            "worst error, mrad": 1e3 * max(run["error"] for run in near),
            **{f"at {distance} rad": 1e3 * run["error"] for distance, run in far.items()},
            "limits broken": sum(run["broken"] for run in (*near, *far.values())),
            "restarts": sum(run["changes"] for run in (*near, *far.values())),
            "step, median ms": float(np.median(times)),
            "step, 99 % ms": float(np.quantile(times, 0.99)),
        }
    return table
