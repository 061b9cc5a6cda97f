"""From state to command over DDS, beside a bare rclpy node that only echoes."""

import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from cadp_ros.core.arrays import Array
from cadp_ros.nodes import processes

from .plants import Case, paper_2d, with_random_policy
from .rig import Driven, Rig

PAUSE = 0.002  # seconds between an answer and the next state
ROUNDS, ROUND_STEPS = 20, 250
RATES, SECONDS = (250, 500, 1000, 1500, 2000), 10


@contextmanager
def companion(rig: Rig, role: str) -> Iterator[None]:
    process = subprocess.Popen([sys.executable, "-m", "benchmarks.companions", role, rig.namespace])
    try:
        yield
    finally:
        processes.stop([process])


def _echo_ports(rig: Rig) -> tuple[Any, list[Any]]:
    publisher = rig.node.create_publisher(Float64MultiArray, "echo/state", 10)
    answers = rig.listen(Float64MultiArray, "echo/command")
    rig.until(lambda: publisher.publish(Float64MultiArray()) or answers)
    return publisher, answers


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
    with closing(Rig(folder, quick=True)) as rig, companion(rig, "echo"), companion(rig, "nag"):
        rig.start("server")
        (to_echo, echoes), driven = _echo_ports(rig), Driven(rig, case)
        rig.until(lambda: driven.status.solver == "idle")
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


def pendulum(rate: int) -> Case:
    """An inverted pendulum sampled at this rate. A command that comes late is a disturbance."""
    step = 1 / rate
    A, B = np.eye(2) + step * np.array([[0, 1], [4, 0]]), step * np.array([[0], [10.0]])
    keys = {"sample_time": step, "status.period": 0.5, "noise.disturbance": B[:, 0] * 0.1}
    return with_random_policy("pendulum", A, B, np.random.default_rng(0)).with_keys(keys)


def on_schedule(
    rig: Rig, rate: int, send: Callable[[], object], answers: list[Any]
) -> tuple[float, float]:
    """Return the percentages of states without an answer, and without one by the next state."""
    count, answered, late, due = rate * SECONDS, 0, 0, perf_counter()
    for _ in range(count):
        send()
        answers.clear()  # only spinning adds to them
        due = max(due + 1 / rate, perf_counter() - 2 / rate)  # no long burst after a stall here
        while (left := due - perf_counter()) > 0:
            rig.executor.spin_once(timeout_sec=left)
        answered, late = answered + len(answers), late + (not answers)
    answers.clear()
    rig.until(lambda: perf_counter() > due + 0.5)
    return 100 * (1 - (answered + len(answers)) / count), 100 * late / count


def _at_rate(folder: Path, rate: int) -> dict[str, float]:
    with closing(Rig(folder, quick=True)) as rig, companion(rig, "echo"):
        rig.start("server")
        to_echo, echoes = _echo_ports(rig)
        driven, held = Driven(rig, pendulum(rate)), np.zeros(1)
        rig.until(lambda: driven.status.solver == "idle")

        def step() -> None:
            held[:] = driven.commands[-1].data if driven.commands else held
            driven.apply(held)
            driven.send(driven.x)

        gc.freeze()
        start = perf_counter()
        missed, late = on_schedule(rig, rate, step, driven.commands)
        reached = rate * SECONDS / (perf_counter() - start - 0.5)
        bare = on_schedule(rig, rate, lambda: to_echo.publish(Float64MultiArray()), echoes)
    return {
        "sent, Hz": round(reached),
        "missed, %": missed,
        "late, %": late,
        "echo missed, %": bare[0],
        "echo late, %": bare[1],
        "limits broken": driven.violations,
    }


def rates(folder: Path) -> dict[str, Any]:
    return {f"{rate} Hz": _at_rate(folder, rate) for rate in tqdm(RATES)}
