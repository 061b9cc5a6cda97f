"""Quality of control beside the peers, on the same plants, pushes and seeds."""

import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.core.arrays import Array

from . import peers
from .plants import Case, lqr, on_boundary, paper_2d, random_plant

PUSHES, PUSH_STEPS, PUSH_RADIUS = 10, 60, 0.9
SEEDS, HORIZON = 5, 30
STARTS, START_STEPS = 20, 100
BOUND = "MPC, true model"
SLOW_PEER, SLOW_PEER_STATES = "data-driven MPC", 5


def _ours(method: str) -> Callable[[Case, int], Controller]:
    return lambda case, seed: case.with_keys(
        {"learning.method": method, "learning.seed": seed}
    ).controller()


CONTENDERS: dict[str, Callable[[Case, int], peers.Stepper]] = {
    "robust": _ours("robust"),
    "paper": _ours("paper"),
    "first gain": peers.FirstGain,
    "policy iteration": peers.PolicyIteration,
    "identify, LQR, clip": peers.IdentifyThenLqr,
    SLOW_PEER: peers.DataDrivenMpc,
    BOUND: lambda case, _: peers.Mpc(case, HORIZON, eps_abs=1e-6, eps_rel=1e-6, max_iter=4000),
}


def _takes_part(name: str, case: Case) -> bool:
    return case.n <= {SLOW_PEER: SLOW_PEER_STATES, "paper": 24, "policy iteration": 24}.get(
        name, 64
    )


def episode(case: Case, controller: peers.Stepper, seed: int) -> dict[str, float]:
    """Each push puts the state at a random place near the first ellipsoid's boundary.

    What is left of the last push is charged at the optimal cost, so that no one gains by waiting.
    """
    rng, first = np.random.default_rng([3, seed]), case.controller().certificate
    (optimum, P), x = lqr(case.A, case.B, case.Q, case.R), np.zeros(case.n)
    cost, broken, learned = 0.0, 0, np.inf
    for step in range(PUSHES * PUSH_STEPS):
        if step % PUSH_STEPS == 0:
            cost += float(x @ P @ x)
            x = PUSH_RADIUS * on_boundary(first.P, first.level, rng)
            getattr(controller, "pushed", lambda: None)()
        u = controller.step(x)
        cost += float(x @ case.Q @ x + u @ case.R @ u)
        broken += case.breaks_limit(x, u)
        x = np.clip(case.A @ x + case.B @ u, -1e6, 1e6)
        gain = getattr(controller, "gain", np.inf)
        is_near = np.linalg.norm(gain - optimum) <= 0.01 * np.linalg.norm(optimum)
        learned = min(learned, step) if is_near else np.inf
    return {"cost": cost + float(x @ P @ x), "broken": broken, "learned": learned}


def feasible_starts(case: Case, count: int, rng: np.random.Generator) -> list[Array]:
    """Draw states of the box from which some commands keep every limit for twice the horizon."""
    n, m, steps = case.n, case.m, 2 * HORIZON
    A, B = case.A * case.x_max / case.x_max[:, None], case.B * case.u_max / case.x_max[:, None]
    moves = sparse.eye(steps * n) - sparse.kron(sparse.eye(steps, k=-1), A)
    dynamics = sparse.hstack([moves, sparse.kron(sparse.eye(steps), -B)])
    starts: list[Array] = []
    for z in rng.uniform(-1, 1, (20 * count, n)):
        first_move = np.pad(A @ z, (0, (steps - 1) * n))
        if linprog(
            np.zeros(steps * (n + m)), A_eq=dynamics, b_eq=first_move, bounds=(-1, 1)
        ).success:
            starts.append(z * case.x_max)
        if len(starts) == count:
            break
    return starts


def survives(case: Case, controller: peers.Stepper, x: Array) -> bool:
    for _ in range(START_STEPS):
        u = controller.step(x)
        if case.breaks_limit(x * (1 - 1e-5), u):  # a QP solver meets a limit to its tolerance
            return False
        x = case.A @ x + case.B @ u
    return True


def _contest(job: tuple[Case, int]) -> dict[str, dict[str, float]]:
    case, seed = job
    warnings.simplefilter("ignore")
    starts = feasible_starts(case, STARTS, np.random.default_rng([4, seed])) if case.n <= 5 else []
    results = {}
    for name, make in CONTENDERS.items():
        if not _takes_part(name, case):
            continue
        controller = make(case, seed)
        results[name] = result = episode(case, controller, seed)
        if not starts:
            continue
        if isinstance(controller, Controller):
            kept = controller._regulator.certificates
            inside = [[x @ c.P @ x <= c.level for c in kept] for x in starts]
            result |= {
                "certified first": np.mean([row[-1] for row in inside]),
                "certified": np.any(inside, axis=1).mean(),
            }
        tried = starts[: STARTS // 4] if name == SLOW_PEER else starts
        result["survived"] = float(np.mean([survives(case, controller, x) for x in tried]))
    return results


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
            "that broke a limit": sum(result["broken"] > 0 for _, result, _ in entered),
            "median cost": np.median([ratio for *_, ratio in entered]),
            "worst cost": max(ratio for *_, ratio in entered),
            "median steps to 1 %": np.median([result["learned"] for _, result, _ in entered]),
        }
        for key in ("certified first", "certified", "survived"):
            shares = [result[key] for _, result, _ in entered if key in result]
            overall[name][key] = np.mean(shares) if shares else None
        for plant in dict.fromkeys(case.name for case, *_ in entered):
            ratios = [ratio for case, _, ratio in entered if case.name == plant]
            by_plant.setdefault(plant, {})[name] = np.median(ratios)
    return {"overall": overall, "median cost by plant": by_plant}
