"""From state to command over DDS, beside an rclpy node that only echoes, on the same executor."""

from contextlib import ExitStack, closing
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

from . import priority
from .companions import companion
from .plants import Case, with_random_policy
from .rig import Driven, Rig

PAUSE = 0.002  # seconds between an answer and the next state
TURN, TURNS = 250, 20  # round trips before the other node is asked, and turns in a whole run
NOISE, TOLERANCE = 1e-4, 1e-3  # of the sensors, and on each entry of A


def pendulum() -> Case:
    """An inverted pendulum at 100 Hz."""
    step = 0.01
    A, B = np.eye(2) + step * np.array([[0, 1], [4, 0]]), step * np.array([[0], [10.0]])
    keys = {"sample_time": step, "noise.disturbance": B[:, 0] * 0.1, "noise.measurement": NOISE}
    return with_random_policy("pendulum", A, B, np.random.default_rng(0)).with_keys(keys)


def _with_plans(case: Case) -> Case:
    keys = {key: value for key, value in case.keys.items() if not key.startswith("initial")}
    keys |= {"safety.region": "model", "design.A": case.A.tolist(), "design.A_tolerance": TOLERANCE}
    draft = Settings(keys, draft=True)
    return case.with_keys(revised(draft, design(draft).changes, draft=False).given)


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


def _beside_echo(
    folder: Path, case: Case, turns: int, *, busy: bool, real_time: bool
) -> dict[str, Any]:
    """Both are asked in turns by one node. With `busy`, another keeps the solver at work.

    A guard gets a full-scale proposal, and then only samples at which the shield acted count.
    """
    rng, keys = np.random.default_rng(1), {"status.period": 0.5, "proposal.timeout": 1e4}
    times: dict[str, list[float]] = {"cadp_controller": [], "echo": []}
    with ExitStack() as stack:
        rig = stack.enter_context(closing(Rig(folder, quick=True)))
        prefix = priority.PREFIX if real_time else ()
        stack.enter_context(companion(rig, "echo", prefix))
        if busy:
            stack.enter_context(companion(rig, "nag"))
        rig.start("server")
        proposals = rig.node.create_publisher(Float64MultiArray, "proposal", 10)
        (to_echo, echoes), driven = (
            _echo_ports(rig),
            Driven(rig, case.with_keys(keys), prefix=prefix),
        )
        rig.until(lambda: driven.status.solver == "idle")
        stack.enter_context(priority.raised(real_time))
        for turn in tqdm(range(turns), disable=None, leave=False):
            proposal = case.u_max * (-1) ** turn
            proposals.publish(Float64MultiArray(data=proposal.tolist()))
            for _ in range(TURN):
                sleep(PAUSE)
                y = driven.x + rng.uniform(-NOISE, NOISE, 2)
                seconds = round_trip(rig, driven.states, driven.commands, y)
                driven.apply(u := np.array(driven.commands[0].data))
                if not np.array_equal(u, proposal):
                    times["cadp_controller"].append(seconds)
            for _ in range(TURN):
                sleep(PAUSE)
                times["echo"].append(round_trip(rig, to_echo, echoes, y))
    ours, bare = (1e3 * np.percentile(values, [50, 99]) for values in times.values())
    row = {"samples": len(times["cadp_controller"]), "limits broken": driven.violations}
    for k, label in enumerate(("median", "99th percentile")):
        row |= {f"{label}, ms": ours[k], f"echo's {label}": bare[k]}
        row |= {f"{label} / echo's": ours[k] / bare[k]}
    return row


def latency(folder: Path, seconds: float) -> dict[str, Any]:
    """Fewer `seconds` than a minute shorten it in proportion."""
    plans = _with_plans(pendulum())
    guard, turns = plans.with_keys({"guard": True}), max(round(TURNS * seconds / 60), 2)
    cases = {
        "at rest": (plans, False),
        "acting": (guard, False),
        "acting, busy solver": (guard, True),
    }
    return {
        name + label: _beside_echo(folder, case, turns, busy=busy, real_time=real_time)
        for label, real_time in priority.choices().items()
        for name, (case, busy) in cases.items()
    }
