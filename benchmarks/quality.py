"""Quality of control beside the peers, on the same plants, pushes and seeds."""

import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.core.arrays import Array

from . import peers
from .plants import Case, lqr, on_boundary, paper_2d, random_plant
from .region import edge

PUSHES, PUSH_STEPS, PUSH_RADIUS = 10, 60, 0.9
NEAREST, FARTHEST = 0.2, 0.8  # of the way to the edge of what any commands could keep
NOISE = 1e-4  # of each limit, on the sensors
SEEDS, HORIZON = 5, 30
SLACK = 1e-3  # of a limit on the state: noise and its solver's accuracy take an MPC that far
FALLEN = 10  # times a limit, from where nobody is expected back
BOUND = "MPC, true model"
SLOW_PEER, SLOW_PEER_STATES = "data-driven MPC", 5


def _ours(method: str, region: str) -> Callable[[Case, int], Controller]:
    keys = {"learning.method": method, "safety.region": region}
    return lambda case, seed: case.with_keys(
        keys | {"learning.seed": seed, "noise.measurement": NOISE * case.x_max}
    ).controller()


CONTENDERS: dict[str, Callable[[Case, int], peers.Stepper]] = {
    "robust, data": _ours("robust", "data"),
    "robust, ellipsoid": _ours("robust", "ellipsoid"),
    "paper": _ours("paper", "ellipsoid"),
    "first gain": peers.FirstGain,
    "policy iteration": peers.PolicyIteration,
    "identify, LQR, clip": peers.IdentifyThenLqr,
    SLOW_PEER: peers.DataDrivenMpc,
    BOUND: lambda case, _: peers.Mpc(case, HORIZON, eps_abs=1e-5, eps_rel=1e-5, max_iter=4000),
}


def _takes_part(name: str, case: Case) -> bool:
    return case.n <= {SLOW_PEER: SLOW_PEER_STATES, "paper": 24, "policy iteration": 24}.get(
        name, 64
    )


def pushes(case: Case, seed: int) -> list[Array]:
    """The first state is where a first gain is safe. The others mind no ellipsoid."""
    rng, first = np.random.default_rng([3, seed]), case.controller().certificate
    sizes, directions = rng.uniform(NEAREST, FARTHEST, PUSHES), rng.uniform(-1, 1, (PUSHES, case.n))
    far = [size * edge(case, direction) for size, direction in zip(sizes, directions, strict=True)]
    return [PUSH_RADIUS * on_boundary(first.P, first.level, rng), *far]


def episode(
    case: Case, controller: peers.Stepper, places: list[Array], seed: int
) -> dict[str, float]:
    """What is left of a push is charged at the optimal cost, so that no one gains by waiting."""
    rng, P = np.random.default_rng([4, seed]), lqr(case.A, case.B, case.Q, case.R)[1]
    cost, broken, falls = 0.0, 0, 0
    for x in places:
        getattr(controller, "pushed", lambda: None)()
        has_broken = False
        for _ in range(PUSH_STEPS):
            u = controller.step(x + NOISE * case.x_max * rng.uniform(-1, 1, case.n))
            cost += float(x @ case.Q @ x + u @ case.R @ u)
            has_broken |= case.breaks_limit(x / (1 + SLACK), u)
            x = case.A @ x + case.B @ u
            if abs(x / case.x_max).max() > FALLEN:
                falls += 1
                break
        cost, broken = cost + float(x @ P @ x), broken + has_broken
    return {"cost": cost, "broken": broken, "falls": falls}


def _contest(job: tuple[Case, int]) -> dict[str, dict[str, float]]:
    case, seed = job
    warnings.simplefilter("ignore")
    places = pushes(case, seed)
    return {
        name: episode(case, make(case, seed), places, seed)
        for name, make in CONTENDERS.items()
        if _takes_part(name, case)
    }


def quality(others: list[Case]) -> dict[str, Any]:
    makers = paper_2d, random_plant, partial(random_plant, n=12, m=4)
    jobs = [(make(np.random.default_rng(seed)), seed) for make in makers for seed in range(SEEDS)]
    jobs += [(case, 0) for case in others]
    with Pool() as pool:
        contests = list(tqdm(pool.imap(_contest, jobs), "quality", len(jobs), disable=None))
    overall: dict[str, Any] = {}
    by_plant: dict[str, Any] = {}
    for name in CONTENDERS:
        entered = [
            (case, c[name], c[name]["cost"] / c[BOUND]["cost"])
            for (case, _), c in zip(jobs, contests, strict=True)
            if name in c
        ]
        overall[name] = {
            "episodes": len(entered),
            "pushes that broke a limit": sum(result["broken"] for _, result, _ in entered),
            "that ended in a fall": sum(result["falls"] for _, result, _ in entered),
            "median cost": np.median([ratio for *_, ratio in entered]),
            "worst cost": max(ratio for *_, ratio in entered),
        }
        for plant in dict.fromkeys(case.name for case, *_ in entered):
            ratios = [ratio for case, _, ratio in entered if case.name == plant]
            by_plant.setdefault(plant, {})[name] = np.median(ratios)
    return {"overall": overall, "median cost by plant": by_plant}
