"""The time of a step and of a solve, beside the peers in the same run."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros.core.solver.evaluation import evaluate

from . import peers
from .plants import Case, on_boundary, paper_2d, random_plant
from .programs import binding_evaluation
from .quality import PUSH_RADIUS, PUSH_STEPS

ROUNDS = 30


def _case(n: int) -> Case:
    rng = np.random.default_rng(n)
    return paper_2d(rng) if n == 2 else random_plant(rng, n, max(2, n // 3))


def _seconds(call: Callable[[], object]) -> float:
    start = perf_counter()
    call()
    return perf_counter() - start


def step_times(case: Case, controllers: dict[str, peers.Stepper]) -> dict[str, list[float]]:
    """Time each in closed loop. They take turns push by push, so that drifting load hits all."""
    rng, first = np.random.default_rng(0), case.controller().certificate
    times: dict[str, list[float]] = {name: [] for name in controllers}
    for _ in range(ROUNDS):
        push = PUSH_RADIUS * on_boundary(first.P, first.level, rng)
        for name, controller in controllers.items():
            x = push
            for _ in range(PUSH_STEPS):
                start = perf_counter()
                u = controller.step(x)
                times[name].append(perf_counter() - start)
                x = case.A @ x + case.B @ u
    return times


@contextmanager
def _quiet() -> Iterator[None]:
    """TinyMPC prints a line for each solve, from C++."""
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def steps() -> dict[str, Any]:
    rows = {}
    for case in map(_case, (2, 5, 12)):
        contenders: dict[str, peers.Stepper] = {
            "ours": case.controller(),
            "OSQP": peers.Mpc(case, 10),
        }
        with _quiet():
            times = step_times(case, contenders | {"TinyMPC": peers.TinyMpc(case, 10)})
        us = {name: 1e6 * np.median(values) for name, values in times.items()}
        ratios = {f"ours / {name}": us["ours"] / us[name] for name in ("OSQP", "TinyMPC")}
        rows[f"{case.n} states"] = {f"{name}, us": value for name, value in us.items()} | ratios
    return rows


def solves() -> dict[str, Any]:
    rows = {}
    for n, peer in tqdm([(2, "CVXPY"), (5, "CVXPY"), (12, "all at once")]):
        ours, theirs, gaps = [], [], []
        for problem in (binding_evaluation(n, seed) for seed in range(9)):
            whole = partial(problem.solve, all_at_once=True)
            other = problem.solve_in_cvxpy if peer == "CVXPY" else lambda whole=whole: whole()[0]  # type: ignore[misc]
            gaps.append(abs(problem.residual(problem.solve()[0]) / problem.residual(other()) - 1))
            ours.append(min(_seconds(problem.solve) for _ in range(3)))
            theirs.append(min(_seconds(other) for _ in range(3)))
        rows[f"{n} states, beside {peer}"] = {
            "ours, ms": 1e3 * np.median(ours),
            "peer, ms": 1e3 * np.median(theirs),
            "times faster": np.median(np.divide(theirs, ours)),
            "largest gap of the optima": max(gaps),
        }
    return rows


def growth() -> dict[str, Any]:
    rows = {}
    for case in tqdm([_case(n) for n in (2, 5, 12, 16, 24, 35, 50)]):
        controller = case.controller()
        times = step_times(case, {"ours": controller})["ours"]
        loop = controller._regulator.loop
        request = loop.learner.request(np.zeros(case.n), certify=True)
        assert request
        rng, first = np.random.default_rng(0), loop.first
        pushed = [
            replace(request, state=1.1 * on_boundary(first.P, first.level, rng)) for _ in range(50)
        ]
        rows[f"{case.n} states"] = {
            "median step, us": 1e6 * np.median(times),
            "robust solve at rest, ms": 1e3 * _seconds(partial(evaluate, request)),
            "slowest after a push, ms": 1e3 * max(_seconds(partial(evaluate, r)) for r in pushed),
            "paper solve, ms": 1e3 * _seconds(binding_evaluation(case.n, 0).solve)
            if case.n <= 24
            else None,
        }
    return rows
