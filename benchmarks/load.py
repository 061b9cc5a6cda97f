"""Memory over long runs, and one solver for many controllers."""

import os
from contextlib import closing
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient
from tqdm import tqdm, trange

from cadp_ros.nodes.action import to_goal

from .loop import drive
from .plants import random_plant
from .programs import binding_evaluation
from .rig import Driven, Rig

STEPS, GOALS, CONTROLLERS = 1_000_000, 5_000, 20


def megabytes(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _growth(sizes: list[float]) -> dict[str, float]:
    return {"MB after a fifth": sizes[len(sizes) // 5], "MB at the end": sizes[-1]}


def memory(folder: Path) -> dict[str, Any]:
    case = random_plant(np.random.default_rng(0)).with_keys({"noise.measurement": 1e-4})
    controller, steps = case.controller(), []
    for push in trange(STEPS // 1000, desc="steps", unit="k"):
        drive(case, controller, 1000, seed=push, noise=1e-4)
        steps.append(megabytes(os.getpid()))
    with closing(Rig(folder)) as rig:
        server, goal = rig.start("server"), to_goal(binding_evaluation(2, 0).request)
        client, goals = ActionClient(rig.node, EvaluatePolicy, "evaluate_policy"), []
        rig.until(client.server_is_ready)
        for _ in trange(GOALS, desc="goals"):
            assert (
                rig.wait(rig.wait(client.send_goal_async(goal)).get_result_async()).result.status
                == 1
            )
            goals.append(megabytes(server.pid))
        client.destroy()
        driven, node = (
            Driven(rig, case.with_keys({"noise.measurement": 0, "status.period": 0.5})),
            [],
        )
        for _ in trange(STEPS // 10_000, desc="node", unit="k"):
            for _ in range(1000):
                driven.step()
            driven.commands.clear()
            node.append(megabytes(driven.process.pid))
    return {
        f"Controller, {STEPS} steps": _growth(steps),
        f"sdp_server, {GOALS} goals": _growth(goals),
        f"cadp_controller, {STEPS // 10} steps": _growth(node),
    }


def crowd(folder: Path, controllers: int = CONTROLLERS) -> dict[str, Any]:
    """The paper's method asks anew after each window, so all of them keep asking."""
    cases = [
        random_plant(np.random.default_rng(k), 2 + k % 5, 2).with_keys(
            {"learning.method": "paper", "status.period": 1}
        )
        for k in range(controllers)
    ]
    with closing(Rig(folder)) as rig:
        rig.start("server")
        fleet = [Driven(rig, case, name=f"robot{k}") for k, case in enumerate(cases)]
        for driven in fleet:
            rig.until(lambda driven=driven: driven.status.solver == "idle", 180)  # type: ignore[misc]
        start = monotonic()
        for _ in tqdm(range(400), "crowd"):
            for driven in fleet:
                driven.step()
        rig.until(lambda: all(driven.status.steps == 400 for driven in fleet))
        served = [d.status.evaluations / (400 // max(8, d.case.n * (d.case.n + 1))) for d in fleet]
        row = {
            "within 1 %": sum(driven.gain_error < 0.01 for driven in fleet),
            "least share of windows evaluated": min(served),
            "timeouts": sum(status.solver == "timeout" for d in fleet for status in d.statuses),
            "limits broken": sum(driven.violations for driven in fleet),
            "seconds": monotonic() - start,
        }
    return {f"{controllers} controllers": row}
