"""The settings under which each MPC keeps a task's limits best, and then works least."""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from cadp_ros.config.scenario import Scenario

from .contenders import ClippedLqr, Osqp, TinyMpc
from .flight import Flight
from .robot_peers import Model
from .tasks import kept, round_of

Grid = Mapping[str, Sequence[Any]]
LIMITS: Grid = {"margin": (0.0, 0.1, 0.25), "grace": (0, 5, 10)}
# By default OSQP tests for convergence at each 25th iteration, and also waits for the duality gap,
# which near a setpoint can take ten times as long.
OSQP: Grid = {"check_termination": (5,), "check_dualgap": (False,)}
TINY: Grid = {
    "max_iter": (3, 10, 30, 100, 1000),
    "tolerance": (1e-2, 1e-3),
    "balanced": (True, False),
    "rho": (1.0, 0.1, 10.0, 100.0),
}
DEAREST = 1.5  # of clipped LQR's cost; a tuning may not keep the limits by hardly moving


class Score(NamedTuple):
    """Lower is better. Iterations stand for time, which the machine's load would blur."""

    broken: float
    iterations: float


def _score(flight: Flight, mpc: Osqp | TinyMpc, steps: int, dearest: float, best: Score) -> Score:
    """Fly until it is clear that the best so far is better."""
    iterations = 0
    for left in reversed(range(steps)):
        flight.step()
        iterations += mpc.iterations
        if not flight.cost <= dearest or Score(flight.broken, iterations + left) >= best:
            return Score(inf, inf)
    return Score(flight.broken, iterations)


def _best(scenario: Scenario, model: Model, kind: type[Osqp | TinyMpc], grid: Grid) -> Any:
    steps, plain = round_of(scenario), Flight(scenario, model, ClippedLqr(scenario, model))
    for _ in range(steps):
        plain.step()
    tunings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    best, chosen = Score(inf, inf), None
    for tuning in tqdm(tunings, f"tuning {kind.__name__}", disable=None, leave=False):
        mpc = kind(scenario, model, **tuning)
        score = _score(Flight(scenario, model, mpc), mpc, steps, DEAREST * plain.cost, best)
        if score < best:
            best, chosen = score, tuning
    if chosen is None:
        raise RuntimeError(f"{kind.__name__} fails the task under every tuning; widen its grid")
    return chosen


def _fixed(tuning: Mapping[str, Any]) -> Grid:
    return {name: [value] for name, value in tuning.items()}


def tunings(path: Path, scenario: Scenario, model: Model, cache: Path) -> dict[str, Any]:
    """Return the keyword arguments of each MPC.

    TinyMPC's solver is tuned under the limits that suit OSQP, and then its limits are.
    """

    def tune(_: Path) -> str:
        osqp = _best(scenario, model, Osqp, {**LIMITS, **OSQP})
        limits = {name: osqp[name] for name in LIMITS}
        tiny = _best(scenario, model, TinyMpc, {**_fixed(limits), **TINY})
        tiny = _best(scenario, model, TinyMpc, {**_fixed(tiny), **LIMITS})
        return json.dumps({"OSQP": osqp, "default OSQP": limits, "TinyMPC": tiny})

    inputs = path.read_text(), LIMITS, OSQP, TINY, DEAREST
    return json.loads(kept(cache, "tunings.json", inputs, tune).read_text())
