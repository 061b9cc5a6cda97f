"""The processor time of the real node's slowest sample, in a whole run from its first step."""

import json
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from cadp_interfaces.msg import ControllerStatus
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from scipy.interpolate import CubicSpline
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from cadp_ros.config.scenario import Scenario
from cadp_ros.nodes import processes
from cadp_ros.nodes.demo import lockstep_parameters

from . import tasks
from .rig import Rig

WITH_TRAJECTORY = "quadrotor", "UR5"
POINTS = 100  # in a trajectory
# When each trajectory is sent and how long it lasts, as shares of the run. The second is too fast.
TRAJECTORIES = (0.05, 0.45), (0.55, 0.03)


def _trajectory(scenario: Scenario, seconds: float) -> JointTrajectory:
    """Return a smooth tour from the operating point through the task's setpoints, and back."""
    rest, references = scenario.settings.frame.state, scenario.values["references"]
    moved = np.flatnonzero(np.ptp(references, axis=0))
    stops = np.vstack([rest, references, rest])[:, moved]
    tour = CubicSpline(np.linspace(0, seconds, len(stops)), stops, bc_type="clamped")
    return JointTrajectory(
        joint_names=[scenario.settings.states[k].removesuffix("/position") for k in moved],
        points=[
            JointTrajectoryPoint(
                positions=tour(time).tolist(), time_from_start=Duration(seconds=time).to_msg()
            )
            for time in np.linspace(0, seconds, POINTS + 1)[1:]
        ],
    )


def _progress(diagnostics: list[Any]) -> str:
    """Return what the node said of its trajectories, each word once."""
    pairs = (pair for message in diagnostics for entry in message.status for pair in entry.values)
    words = (pair.value for pair in pairs if pair.key == "trajectory" and pair.value != "none")
    return ", ".join(dict.fromkeys(words))


def _run(folder: Path, path: Path, *, trajectories: bool) -> dict[str, Any]:
    """Run in lockstep, with the real solver and simulator."""
    task = Scenario.from_file(path, {}, {})
    steps, sample_time = tasks.samples_of(task), task.settings.sample_time
    scenario = Scenario.from_file(path, {}, {"steps": steps})
    if trajectories:
        scenario.values["references"] = None  # a setpoint would end the trajectory
    due = {round(start * steps): share for start, share in TRAJECTORIES if trajectories}
    file, saved = folder / "lockstep.yaml", folder / "times.json"
    file.write_text(lockstep_parameters(scenario))
    with closing(Rig(folder)) as rig:
        statuses = rig.listen(ControllerStatus, "cadp_controller/status")
        diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
        rig.start("server")
        prefix = [sys.executable, "-m", "benchmarks.timed_node", str(saved)]
        node = rig.start("controller", prefix=prefix, config_file=file, autostart=True)
        publisher = rig.publisher(JointTrajectory, "trajectory")
        rig.start("simulator", config_file=file)
        for step in range(steps + 1):
            rig.until(lambda step=step: statuses and statuses[-1].steps >= step)  # type: ignore[misc]
            if step in due:
                publisher.publish(_trajectory(task, due[step] * steps * sample_time))
        processes.stop([node])
        if trajectories and not _progress(diagnostics):
            raise RuntimeError(f"the node took no trajectory. It said:\n{rig.log(node)}")
    times = {name: 1e3 * np.array(each) for name, each in json.loads(saved.read_text()).items()}
    sample = times["sample"]
    return {
        "samples": len(sample),
        "sample time, ms": 1e3 * sample_time,
        "median, ms": np.median(sample),
        "99th percentile, ms": np.percentile(sample, 99),
        "slowest, ms": sample.max(),
        "slowest / sample time": sample.max() / (1e3 * sample_time),
        "at sample": int(sample.argmax()),
        "slowest timer, ms": times["timer"].max(),
        "slowest setpoint or trajectory, ms": times["message"].max(initial=0),
        "trajectory": _progress(diagnostics),
    }


def slowest(folder: Path, robots: Path | None, cache: Path, only: str | None) -> dict[str, Any]:
    paths = {} if only == "UR5" else tasks.robots(robots, cache, only)
    if only in (None, "UR5"):
        paths["UR5"] = tasks.ur5(cache)
    runs = [(name, False) for name in paths]
    runs += [(name, True) for name in paths if name in WITH_TRAJECTORY]
    return {
        name + ", trajectories" * along: _run(folder, paths[name], trajectories=along)
        for name, along in tqdm(runs, "slowest", disable=None)
    }
