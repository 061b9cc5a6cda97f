"""The time of a solve beside its peers, and how the ellipsoid's work grows with size."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller

from .plants import Case, on_boundary, paper_2d, random_plant
from .programs import binding_evaluation
from .quality import PUSH_RADIUS, PUSH_STEPS

ROUNDS = 30


def _seconds(call: Callable[[], object]) -> float:
    start = perf_counter()
    call()
    return perf_counter() - start


def case_of(n: int) -> Case:
    rng = np.random.default_rng(n)
    return paper_2d(rng) if n == 2 else random_plant(rng, n, max(2, n // 3))


def step_times(case: Case, controller: Controller) -> list[float]:
    """Time it in closed loop, after pushes within the first ellipsoid."""
    rng, first, times = np.random.default_rng(0), controller.certificate, []
    for _ in range(ROUNDS):
        x = PUSH_RADIUS * on_boundary(first.P, first.level, rng)
        for _ in range(PUSH_STEPS):
            start = perf_counter()
            u = controller.step(x)
            times.append(perf_counter() - start)
            x = case.A @ x + case.B @ u
    return times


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
    """The default controller learns inside its steps, so the slowest of them holds a solve."""
    rows = {}
    for case in tqdm([case_of(n) for n in (2, 5, 12, 16, 24, 35, 50)]):
        times = step_times(case, case.controller())
        rows[f"{case.n} states"] = {
            "median step, us": 1e6 * np.median(times),
            "slowest step, ms": 1e3 * max(times),
            "paper solve, ms": 1e3 * _seconds(binding_evaluation(case.n, 0).solve)
            if case.n <= 24
            else None,
        }
    return rows
