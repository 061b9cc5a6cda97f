"""How fast and how well the gain is learned."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm, trange

from .loop import Trace, drive
from .plants import Case, paper_2d, random_plant

PLANTS = 50


def _runs(
    make: Callable[..., Case], keys: dict[str, Any], steps: int, **options: Any
) -> list[tuple[Case, Trace]]:
    runs = []
    for seed in trange(PLANTS, unit="plant"):
        case = make(np.random.default_rng(seed)).with_keys(keys | {"learning.seed": seed})
        runs.append((case, drive(case, case.controller(), steps, seed=seed, **options)))
    return runs


def _row(
    runs: list[tuple[Case, Trace]], measure: Callable[[Case, Trace], float]
) -> dict[str, float]:
    values = [measure(*run) for run in runs]
    broken = sum(trace.violations > 0 for _, trace in runs)
    return {
        "median": float(np.median(values)),
        "worst": max(values),
        "runs that broke a limit": broken,
    }


def paper(picture: Path) -> dict[str, Any]:
    """Reproduce both of the paper's examples, and draw its second figure."""
    small = _runs(paper_2d, {"learning.method": "paper", "learning.window": 8}, 27)
    large = _runs(random_plant, {"learning.method": "paper", "learning.window": 30}, 150)
    figure = Figure(figsize=(8, 8), layout="constrained")
    states, inputs, errors = figure.subplots(3, sharex=True)
    for case, trace in large:
        states.plot(trace.states, linewidth=0.4)
        inputs.plot(trace.commands, linewidth=0.4)
        errors.semilogy([np.linalg.norm(K - case.optimum, 2) for K in trace.gains], linewidth=0.6)
    for axes, label in ((states, "states"), (inputs, "inputs")):
        axes.hlines([-1, 1], 0, 150, "black", "dashed")
        axes.set_ylabel(label)
    errors.set(ylabel="2-norm of the gain's error", xlabel="step")
    states.set_title(f"The paper's method on {PLANTS} random plants of 5 states and 2 inputs")
    figure.savefig(picture)
    return {
        "2D, gain error at step 26": _row(
            small, lambda case, trace: case.gain_error(trace.gains[26])
        ),
        "5D, gain error at step 122": _row(
            large, lambda case, trace: case.gain_error(trace.gains[122])
        ),
    }


def steps_to_one_percent(case: Case, trace: Trace) -> int:
    """Count the calls of `step` after which the gain is within 1 % for good."""
    optimum = case.optimum
    errors = np.linalg.norm(np.array(trace.gains) - optimum, 2, axis=(1, 2))
    return int(np.flatnonzero(errors > 0.01 * np.linalg.norm(optimum, 2)).max(initial=-1)) + 2


def robust(others: list[Case]) -> dict[str, Any]:
    noisy = {"noise.measurement": 0.01, "learning.exploration": 0.1}
    rows = {
        "2D, steps to 1 %": _row(_runs(paper_2d, {}, 200), steps_to_one_percent),
        "5D, steps to 1 %": _row(_runs(random_plant, {}, 200), steps_to_one_percent),
        "2D with noise, excess cost": _row(
            _runs(paper_2d, noisy, 2000, noise=0.01),
            lambda case, trace: case.excess_cost(trace.gains[-1]),
        ),
        "2D with 10 % lost, gain error": _row(
            _runs(paper_2d, {}, 300, drop=0.1), lambda case, trace: case.gain_error(trace.gains[-1])
        ),
    }
    for case in tqdm(others, unit="plant"):
        runs = [
            (case, drive(case, case.with_keys({"learning.seed": s}).controller(), 300, seed=s))
            for s in range(5)
        ]
        rows[f"{case.name} ({case.n} states), steps to 1 %"] = _row(runs, steps_to_one_percent)
    return rows
