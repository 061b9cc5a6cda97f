"""Memory over long runs."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient
from tqdm import trange

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.nodes.action import to_goal
from cadp_ros.offline.world import World

from .plants import random_plant
from .programs import binding_evaluation
from .rig import Driven, Rig

READINGS = 50  # of the memory, in each run
NODE_SHARE, GOAL_SHARE = 10, 200  # steps of a `Controller` for each of the node, and for each goal


def family(pid: int) -> list[float]:
    """Return the resident megabytes of a process, and of each of its descendants."""
    parents, pages = {}, {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has ended since
            fields, process = path.read_text().rpartition(")")[2].split(), int(path.parent.name)
            parents[process], pages[process] = int(fields[1]), int(fields[21])
    members = [pid]
    for member in members:
        members += [process for process, parent in parents.items() if parent == member]
    return [pages[member] * os.sysconf("SC_PAGE_SIZE") / 1e6 for member in members]


def _growth(name: str, pid: int, step: Callable[[], object], steps: int) -> dict[str, Any]:
    sizes = []
    for _ in trange(READINGS, desc=name, disable=None, leave=False):
        for _ in range(steps // READINGS):
            step()
        sizes.append(sum(family(pid)))
    return {
        "steps or goals": steps // READINGS * READINGS,
        "processes": len(family(pid)),
        "MB after a fifth": f"{sizes[READINGS // 5 - 1]:.1f}",
        "MB at the end": f"{sizes[-1]:.1f}",
        "most MB": f"{max(sizes):.1f}",
    }


def _of_controller(steps: int, background: bool) -> dict[str, Any]:
    """The cart-pole goes from setpoint to setpoint."""
    path = find("cartpole")
    scenario = Scenario.from_file(path, {}, {})
    world, controller = World(scenario), Controller.from_file(path, background=background)

    def step() -> None:
        if world.step % scenario.values["reference_steps"] == 0:
            controller.set_reference(world.reference)
        world.advance(controller.step(world.measured))

    return _growth("Controller", os.getpid(), step, steps)


def _of_server(rig: Rig, pid: int, goals: int) -> dict[str, Any]:
    goal = to_goal(binding_evaluation(2, 0).request)
    client = ActionClient(rig.node, EvaluatePolicy, "evaluate_policy")
    rig.until(client.server_is_ready)

    def solve() -> None:
        answer = rig.wait(rig.wait(client.send_goal_async(goal)).get_result_async())
        assert answer.result.status == 1

    row = _growth("sdp_server", pid, solve, goals)
    client.destroy()
    return row


def _of_node(rig: Rig, steps: int) -> dict[str, Any]:
    driven = Driven(rig, random_plant(np.random.default_rng(0)).with_keys({"status.period": 0.5}))

    def step() -> None:
        driven.step()
        driven.commands.clear()

    return _growth("cadp_controller", driven.process.pid, step, steps)


def memory(folder: Path, steps: int) -> dict[str, Any]:
    kinds = {"Controller": False, "Controller, background": True}
    # Each is in a new process, where no memory that was freed earlier can hide a growth.
    with ProcessPoolExecutor(len(kinds), get_context("spawn")) as pool, closing(Rig(folder)) as rig:
        runs = {name: pool.submit(_of_controller, steps, kind) for name, kind in kinds.items()}
        nodes = {
            "sdp_server": _of_server(rig, rig.start("server").pid, steps // GOAL_SHARE),
            "cadp_controller": _of_node(rig, steps // NODE_SHARE),
        }
        return {name: run.result() for name, run in runs.items()} | nodes
