"""From state to command over DDS, beside a bare rclpy node that only echoes."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from cadp_ros.core.arrays import Array
from cadp_ros.nodes import processes

from .plants import paper_2d
from .rig import Driven, Rig

PAUSE = 0.002  # seconds between an answer and the next state
ROUNDS, ROUND_STEPS = 20, 250
RATES, SECONDS = (250, 500, 1000, 1500, 2000, 3000), 10


@contextmanager
def companion(rig: Rig, role: str) -> Iterator[None]:
    process = subprocess.Popen([sys.executable, "-m", "benchmarks.companions", role, rig.namespace])
    try:
        yield
    finally:
        processes.stop([process])


def round_trip(rig: Rig, publisher: Any, answers: list[Any], x: Array) -> float:
    message = Float64MultiArray(data=x.tolist())
    answers.clear()
    start = perf_counter()
    publisher.publish(message)
    rig.until(lambda: answers)
    return perf_counter() - start


def latency(folder: Path) -> dict[str, Any]:
    """Both are asked in turns by one node, while another keeps the solver busy without a pause."""
    case = paper_2d(np.random.default_rng(0)).with_keys(
        {"status.period": 0.5, "noise.measurement": 1e-3}
    )
    rng = np.random.default_rng(1)
    times: dict[str, list[float]] = {"cadp_controller": [], "echo": []}
    with closing(Rig(folder)) as rig, companion(rig, "echo"), companion(rig, "nag"):
        rig.start("server")
        to_echo = rig.node.create_publisher(Float64MultiArray, "echo/state", 10)
        driven, echoes = Driven(rig, case), rig.listen(Float64MultiArray, "echo/command")
        rig.until(lambda: driven.status.solver == "idle")
        rig.until(lambda: to_echo.publish(Float64MultiArray()) or echoes)
        ports = {
            "cadp_controller": (driven.states, driven.commands),
            "echo": (to_echo, echoes),
        }
        for _ in tqdm(range(ROUNDS)):
            for name, (publisher, answers) in ports.items():
                for _ in range(ROUND_STEPS):
                    sleep(PAUSE)
                    times[name].append(
                        round_trip(rig, publisher, answers, driven.x + rng.uniform(-1e-3, 1e-3, 2))
                    )
                    if name != "echo":
                        driven.apply(np.array(answers[0].data))
    ours, bare = (1e3 * np.percentile(times[name], [50, 99]) for name in ports)
    return {
        label: {"cadp_controller, ms": ours[k], "echo, ms": bare[k], "ratio": ours[k] / bare[k]}
        for k, label in enumerate(("median", "99th percentile"))
    }


def rates(folder: Path) -> dict[str, Any]:
    """Send states on a fixed schedule. One is late if its command is not back by the next one."""
    rows = {}
    for rate in tqdm(RATES):
        case = paper_2d(np.random.default_rng(0)).with_keys(
            {"sample_time": 1 / rate, "status.period": 0.5}
        )
        with closing(Rig(folder)) as rig:
            rig.start("server")
            driven = Driven(rig, case)
            driven.run_until(lambda driven=driven: driven.status.learning == "settled")  # type: ignore[misc]
            driven.commands.clear()
            count, late, start = rate * SECONDS, 0, perf_counter()
            for step in range(count):
                answered = len(driven.commands)
                driven.send(driven.x)
                while (left := start + (step + 1) / rate - perf_counter()) > 0:
                    rig.executor.spin_once(timeout_sec=left)
                late += len(driven.commands) == answered
                driven.apply(np.array(driven.commands[-1].data) if driven.commands else np.zeros(1))
            end = perf_counter() + 0.5
            rig.until(lambda end=end: perf_counter() > end)  # type: ignore[misc]
            rows[f"{rate} Hz"] = {
                "unanswered, %": 100 * (1 - len(driven.commands) / count),
                "late, %": 100 * late / count,
                "limits broken": driven.violations,
            }
    return rows
