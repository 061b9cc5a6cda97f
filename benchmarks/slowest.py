"""The processor time of the real node's slowest sample, in a whole run from its first step.

As a program, this runs the node with its callbacks timed, and saves the times when it ends.
"""

import json
import sys
from collections.abc import Callable
from contextlib import closing
from functools import wraps
from pathlib import Path
from time import thread_time
from typing import Any

import numpy as np
from cadp_interfaces.msg import ControllerStatus

from cadp_ros.config.scenario import Scenario, find
from cadp_ros.nodes import processes
from cadp_ros.nodes.controller.node import ControllerNode
from cadp_ros.nodes.demo import lockstep_parameters
from cadp_ros.nodes.main import controller

from . import arms
from .rig import Rig
from .robots import designed

CALLBACKS = {"_answer": "sample", "_tick": "timer"}


def _run(folder: Path, path: Path) -> dict[str, Any]:
    """Run the task in lockstep, with the real solver and simulator."""
    scenario = Scenario.from_file(path, {}, {})
    file, saved = folder / "lockstep.yaml", folder / "times.json"
    file.write_text(lockstep_parameters(scenario))
    with closing(Rig(folder)) as rig:
        statuses = rig.listen(ControllerStatus, "cadp_controller/status")
        rig.start("server")
        rig.start("simulator", config_file=file)
        prefix = [sys.executable, "-m", __name__, str(saved)]
        node = rig.start("controller", prefix=prefix, config_file=file, autostart=True)
        for step in range(0, scenario.values["steps"] + 1, 100):
            rig.until(lambda step=step: statuses and statuses[-1].steps >= step)  # type: ignore[misc]
        processes.stop([node])
    sample, timer = (1e3 * np.array(times) for times in json.loads(saved.read_text()).values())
    return {
        "samples": len(sample),
        "median, ms": np.median(sample),
        "99th percentile, ms": np.percentile(sample, 99),
        "slowest, ms": sample.max(),
        "slowest timer, ms": timer.max(),
        "slowest / sample time": sample.max() / (1e3 * scenario.settings.sample_time),
    }


def slowest(folder: Path, robots: Path | None) -> dict[str, Any]:
    paths = {"our quadrotor": find("quadrotor")}
    if robots and (other := robots / "quadrotor.yaml").exists():
        paths["quadrotor"] = designed(other, folder / other.name)
    paths["UR5"] = arms.scenario_file(arms.ARMS["UR5"], folder)
    return {name: _run(folder, path) for name, path in paths.items()}


def _timed(callback: Callable[..., None], times: list[float]) -> Callable[..., None]:
    @wraps(callback)  # rclpy reads a timer's signature
    def timed(*arguments: Any) -> None:
        began = thread_time()
        callback(*arguments)
        times.append(thread_time() - began)

    return timed


def _timed_node() -> None:
    saved, times = Path(sys.argv[1]), dict[str, list[float]]()
    del sys.argv[1 : sys.argv.index("--ros-args")]
    for name, label in CALLBACKS.items():
        times[label] = []
        setattr(ControllerNode, name, _timed(getattr(ControllerNode, name), times[label]))
    controller()
    saved.write_text(json.dumps(times))


if __name__ == "__main__":
    _timed_node()
