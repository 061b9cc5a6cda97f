"""A robot along trajectories, beside the same points sent as setpoints when they are due."""

from dataclasses import dataclass
from time import process_time
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

SEEDS = range(3)
REST = 50  # samples before the trajectory, so the controller has learned next to nothing
LONGEST = 3000  # samples


@dataclass
class Outcome:
    states: Array  # from the trajectory's first sample on
    statuses: list[str]
    violations: int
    seconds: Array  # of each step

    def error(self, wanted: Array) -> float:
        """Return the root mean square of the positions' distance, sample by sample."""
        joints = wanted.shape[1] // 2
        misses = (self.states[: len(wanted)] - wanted)[:, :joints]
        return float(np.sqrt((misses**2).sum(axis=1).mean()))

    def off_path(self, wanted: Array) -> float:
        """Return the positions' largest distance from the path, whatever the time."""
        joints = wanted.shape[1] // 2
        return float(KDTree(wanted[:, :joints]).query(self.states[:, :joints])[0].max())


def figure_of_eight(times: Array, pose: Array, size: float) -> Array:
    """Return states that leave a pose and return to it, at rest and without a jolt."""
    share = times[:, None] / times[-1]
    phase = 2 * np.pi * share**3 * (10 - 15 * share + 6 * share**2)
    phase_rate = 60 * np.pi * share**2 * (1 - share) ** 2 / times[-1]
    laps = 1 + np.arange(len(pose) // 2) % 2
    swing = np.hstack([np.sin(laps * phase), laps * phase_rate * np.cos(laps * phase)])
    return pose + size * swing


def follow(scenario: Scenario, times: Array, states: Array, *, as_setpoints: bool) -> Outcome:
    """Setpoints need a point for each sample."""
    world, frame = World(scenario), scenario.settings.frame
    controller = Controller(scenario.settings.regulator())
    for _ in range(REST):
        world.advance(controller.step(world.measured))
    if not as_setpoints:
        controller.set_trajectory(times, states)
    visited, statuses, seconds, violations = [], [], [], 0
    for step in range(len(times) if as_setpoints else LONGEST):
        if as_setpoints:
            controller.set_reference(states[step])
        x, before = world.plant.state, process_time()
        u = controller.step(world.measured)
        seconds.append(process_time() - before)
        inside = (frame.state_min <= x).all() and (x <= frame.state_max).all()
        violations += not (inside and (frame.input_min <= u).all() and (u <= frame.input_max).all())
        world.advance(u)
        visited.append(x)
        statuses.append(controller.status.trajectory)
        if statuses[-1] == "done" or (
            statuses[-1] == "cut short" and np.ptp(visited[-50:], axis=0).max() < 0.2 < step / 250
        ):
            break
    return Outcome(np.array(visited), statuses, violations, np.array(seconds))


def compare(scenarios: list[Scenario], duration: float, size: float) -> dict[str, Any]:
    period, pose = scenarios[0].settings.sample_time, scenarios[0].settings.frame.state
    times = period * np.arange(round(duration / period) + 1)
    states = figure_of_eight(times, pose, size)
    path = figure_of_eight(np.linspace(0, duration, 20_000), pose, size)
    ours, theirs = (
        [follow(scenario, times, states, as_setpoints=way) for scenario in scenarios]
        for way in (False, True)
    )
    said = dict.fromkeys(status for run in ours for status in run.statuses)
    row: dict[str, Any] = {"peak speed": float(np.abs(states[:, len(pose) // 2 :]).max())}
    if "cut short" not in said:
        errors = np.array([[run.error(states) for run in runs] for runs in (ours, theirs)])
        row["error, mrad"], row["as setpoints"] = 1000 * errors.mean(axis=1)
        row["worst ratio"] = (errors[0] / errors[1]).max()
        row["took, s"] = period * max(len(run.states) for run in ours)
    return row | {
        "off the path, mrad": 1000 * max(run.off_path(path) for run in ours),
        "off it as setpoints": 1000 * max(run.off_path(path) for run in theirs),
        "status": ", ".join(said),
        "violations": sum(run.violations for run in ours),
        "mean step, ms": 1000 * float(np.mean([run.seconds.mean() for run in ours])),
        "as setpoints, ms": 1000 * float(np.mean([run.seconds.mean() for run in theirs])),
    }


def arm(seed: int, **keys: Any) -> Scenario:
    return Scenario.from_file(find("arm"), {"learning.seed": seed} | keys, {"seed": seed})


def trajectories() -> dict[str, dict[str, Any]]:
    scenarios = [arm(seed) for seed in SEEDS]
    tasks = [(20, 0.5), (10, 0.5), (6, 0.5), (4, 0.5), (2, 0.5), (0.5, 0.5), (10, 1.2)]
    return {f"{size} rad in {time} s": compare(scenarios, time, size) for time, size in tasks}
