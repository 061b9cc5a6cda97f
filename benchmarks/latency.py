"""From state to command over DDS, beside an rclpy node that only echoes, on the same executor."""

import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from cadp_ros.core.arrays import Array
from cadp_ros.nodes import processes

from .plants import Case, with_random_policy
from .rig import Driven, Rig
from .steps import NOISE, settings_for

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


def _beside_echo(folder: Path, keys: dict[str, Any], *, busy: bool) -> dict[str, Any]:
    """Both are asked in turns by one node. With `busy`, another keeps the solver at work.

    A guard gets a full-scale proposal, and then only samples at which the shield acted count.
    """
    case, rng = pendulum(100), np.random.default_rng(1)
    keys = {"status.period": 0.5, "noise.measurement": NOISE, "proposal.timeout": 1e4} | keys
    if keys.get("safety.region") == "model":
        keys |= settings_for(case.with_keys(keys), "model").given
    times: dict[str, list[float]] = {"cadp_controller": [], "echo": []}
    with ExitStack() as stack:
        rig = stack.enter_context(closing(Rig(folder, quick=True)))
        for role in ("echo", "nag")[: 1 + busy]:
            stack.enter_context(companion(rig, role))
        rig.start("server")
        proposals = rig.node.create_publisher(Float64MultiArray, "proposal", 10)
        (to_echo, echoes), driven = _echo_ports(rig), Driven(rig, case.with_keys(keys))
        rig.until(lambda: driven.status.solver == "idle")
        for turn in tqdm(range(ROUNDS), disable=None, leave=False):
            proposal = case.u_max * (-1) ** turn
            proposals.publish(Float64MultiArray(data=proposal.tolist()))
            for _ in range(ROUND_STEPS):
                sleep(PAUSE)
                y = driven.x + rng.uniform(-NOISE, NOISE, 2)
                seconds = round_trip(rig, driven.states, driven.commands, y)
                driven.apply(u := np.array(driven.commands[0].data))
                if not np.array_equal(u, proposal):
                    times["cadp_controller"].append(seconds)
            for _ in range(ROUND_STEPS):
                sleep(PAUSE)
                times["echo"].append(round_trip(rig, to_echo, echoes, y))
    ours, bare = (1e3 * np.percentile(values, [50, 99]) for values in times.values())
    row = {"samples": len(times["cadp_controller"]), "limits broken": driven.violations}
    for k, label in enumerate(("median", "99th percentile")):
        row |= {f"{label}, ms": ours[k], f"echo's {label}": bare[k]}
        row |= {f"{label} / echo's": ours[k] / bare[k]}
    return row


def latency(folder: Path) -> dict[str, Any]:
    plans, guard = {"safety.region": "model"}, {"guard": True}
    kinds: dict[str, Any] = {
        "plans, at rest": plans,
        "plans, acting": plans | guard,
        "ellipsoid, acting": guard,
    }
    return {
        name + ", busy solver" * busy: _beside_echo(folder, keys, busy=busy)
        for busy in (False, True)
        for name, keys in kinds.items()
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
