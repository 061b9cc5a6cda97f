"""Arms that take positions or velocities, against true servos at the edges of the tolerance."""

from collections import deque
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.linalg import expm

from cadp_ros import Controller
from cadp_ros.config.scenario import shipped_folder
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array

from .arms import designed, robots_folder

RESPONSE_TIME, TOLERANCE = 0.06, 0.25
SUBSTEPS = 8  # instants of each sample at which the limits are judged
SLOWEST = 0.4  # of the speed limit; a move gets the time that it would take at this
SETTLING, HELD = 2.0, 0.5  # seconds for a setpoint besides the travel, and those that are judged
SEEDS = 5


class Arm(NamedTuple):
    urdf: str  # in example-robot-data, or else the shipped one
    sample_time: float
    noise: tuple[float, float]  # on each position, and on each velocity
    joints: int = 6


DESK = Arm("", 0.02, (8e-4, 0.04))
ARMS = {
    "Desk arm": DESK,
    "UR5": Arm("ur_description/urdf/ur5_robot.urdf", 0.008, (1e-4, 5e-3)),
    "Panda with its hand": Arm("panda_description/urdf/panda.urdf", 0.01, (1e-5, 1e-3), 8),
}


def rough_keys(arm: Arm, command: str) -> dict[str, Any]:
    urdf = robots_folder() / arm.urdf if arm.urdf else shipped_folder() / "servo.urdf"
    return {
        "sample_time": arm.sample_time,
        "design.urdf": str(urdf),
        "design.command": command,
        "design.response_time": RESPONSE_TIME,
        "design.parameter_tolerance": TOLERANCE,
        "noise.measurement": np.repeat(arm.noise, arm.joints).tolist(),
    }


class TrueArm:
    """The servos in continuous time, written apart from the design's model. It starts at rest.

    Each response time is at one edge of the tolerance, and the sensor's noise is uniform.
    """

    def __init__(self, settings: Settings, seed: int, start: Array | None = None) -> None:
        values, m = settings.values, len(settings.inputs)
        self._frame, self._noise = settings.frame, values["noise.measurement"]
        self._rng = np.random.default_rng([6, seed])
        edges = self._rng.permutation(np.resize([-1, 1], m))
        rate = np.diag(
            1 / values["design.response_time"] / (1 + edges * values["design.parameter_tolerance"])
        )
        takes_positions, zero = values["design.command"] == "position", np.zeros((m, m))
        pull = [-(rate**2), -2 * rate, rate**2] if takes_positions else [zero, -rate, rate]
        motion = np.block([[zero, np.eye(m), zero], pull, [zero] * 3])
        self._substep = expm(motion * settings.sample_time / SUBSTEPS)[: 2 * m]
        self.x = self._frame.state.copy() if start is None else np.append(start, np.zeros(m))
        self._queue = deque([self.x[:m] * takes_positions] * values["model.input_delay"])
        self.visited = [self.x]

    def measure(self) -> Array:
        return self.x + self._noise * self._rng.uniform(-1, 1, len(self.x))

    def advance(self, command: Array) -> None:
        self._queue.append(command)
        acting = self._queue.popleft()
        for _ in range(SUBSTEPS):
            self.x = self._substep @ np.append(self.x, acting)
            self.visited.append(self.x)

    @property
    def broken(self) -> int:
        """The instants at which a limit was broken."""
        x = np.array(self.visited)
        return int(((x < self._frame.state_min) | (x > self._frame.state_max)).any(axis=1).sum())


def trial(path: Path, seed: int) -> dict[str, Any]:
    """Propose one end of each input, then the other, then random ends. Then rest at a setpoint."""
    settings, rng = Settings.from_file(path), np.random.default_rng([7, seed])
    frame, m, period = settings.frame, len(settings.inputs), settings.sample_time
    arm, controller = TrueArm(settings, seed), Controller.from_file(path)
    spans = frame.state_max - frame.state_min
    across = round((spans[:m] / frame.state_max[m:]).max() / SLOWEST / period)
    times, guaranteed = [], []

    def run(steps: int, is_high: Array | None) -> None:
        proposal = None if is_high is None else np.where(is_high, frame.input_max, frame.input_min)
        for _ in range(steps):
            measured, start = arm.measure(), process_time()
            command = controller.step(measured, proposal=proposal)
            times.append(process_time() - start)
            guaranteed.append(controller.status.guaranteed)
            arm.advance(command)

    is_high = rng.random(m) < 0.5
    run(across // 2, is_high)
    run(across, ~is_high)
    for steps in rng.integers(1, 15, 12):
        run(steps, rng.random(m) < 0.5)
    guarded = np.array(arm.visited)
    goal = frame.state_min[:m] + rng.uniform(0.05, 0.95, m) * spans[:m]
    controller.set_reference(np.append(goal, np.zeros(m)))
    run(across + round(SETTLING / period), None)
    held = np.array(arm.visited[-SUBSTEPS * round(HELD / period) :])
    return {
        "broken": arm.broken,
        "guaranteed": all(guaranteed),
        "range": (np.ptp(guarded, axis=0) / spans)[:m].min(),
        "speeds": (np.abs(guarded) / frame.state_max.clip(1e-100))[:, m:].max(axis=0),
        "error": np.abs(held[:, :m] - goal).max(),
        "times": times,
    }


def servos(scratch: Path) -> dict[str, dict[str, Any]]:
    table, rough = {}, scratch / "rough.yaml"
    for name, arm in ARMS.items():
        for command, delay in (("position", 0), ("position", 2), ("velocity", 0), ("velocity", 2)):
            keys = rough_keys(arm, command) | {"model.input_delay": delay}
            rough.write_text(yaml.safe_dump({"cadp_controller": {"ros__parameters": keys}}))
            start = process_time()
            path = designed(rough)
            seconds = process_time() - start
            runs = [trial(path, seed) for seed in range(SEEDS)]
            speeds = 100 * np.array([run["speeds"] for run in runs])
            times = np.concatenate([run["times"] for run in runs])
            table[f"{name}, {command}" + f", delay {delay}" * bool(delay)] = {
                "design, s": round(seconds, 1),
                "runs guaranteed": sum(run["guaranteed"] for run in runs),
                "limits broken": sum(run["broken"] for run in runs),
                "range used, %": 100 * min(run["range"] for run in runs),
                "top speed, %": f"{speeds.min():.0f} to {speeds.max():.0f}",
                "worst error, mrad": 1e3 * max(run["error"] for run in runs),
                "step, median ms": 1e3 * float(np.median(times)),
            }
    return table
