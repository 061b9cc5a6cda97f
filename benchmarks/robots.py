"""The MuJoCo robots: the same task under the first gain, and after learning."""

from importlib import import_module
from typing import Any

import numpy as np
from tqdm import trange

from cadp_ros.config.scenario import Scenario, find
from cadp_ros.offline.run import Run
from cadp_ros.offline.simulation import simulate
from cadp_ros.offline.world import World

SEEDS = 10


def task(name: str, seed: int) -> Scenario:
    """The shipped scenario, with random setpoints within the span of its own."""
    shipped = Scenario.from_file(find(name), {}, {}).values["references"]
    references = np.random.default_rng(seed).uniform(
        shipped.min(axis=0), shipped.max(axis=0), (8, 4)
    )
    return Scenario.from_file(
        find(name), {"learning.seed": seed}, {"references": references.tolist()}
    )


def disturbance_share(run: Run) -> float:
    """Return the largest departure from a plant of the design's set, over its declared bound."""
    settings, (x, u, *_) = run.scenario.settings, run.parts
    A, B = World(run.scenario).plant.linear(0)
    values, told = settings.values, settings.problem.B
    error, tolerance = values["design.A_tolerance"], settings.problem.B_tolerance
    A = np.clip(A, values["design.A"] - error, values["design.A"] + error)
    B = told * np.clip((B * told).sum(axis=0) / (told**2).sum(axis=0), 1 - tolerance, 1 + tolerance)
    x, u = x - settings.frame.state, u - settings.frame.input
    return float((np.abs(x[1:] - x[:-1] @ A.T - u[:-1] @ B.T) / settings.problem.disturbance).max())


def trial(name: str, seed: int) -> dict[str, Run]:
    scenario = task(name, seed)
    regulator, unlearned = scenario.settings.regulator(), scenario.settings.regulator()
    unlearned.set_paused(True)
    runs = {
        "first gain": simulate(scenario, unlearned),
        "while learning": simulate(scenario, regulator),
    }
    regulator.set_paused(True)
    regulator.interrupt()
    runs["after learning"] = simulate(scenario, regulator)
    # The first gain again, but with the learned model's feedforward and load, to isolate the gain.
    regulator.loop.set_gain(regulator.loop.first.gain)
    regulator.interrupt()
    return runs | {"first gain, learned load": simulate(scenario, regulator)}


def robots() -> dict[str, Any]:
    import_module("mujoco")  # so that its absence skips this part
    rows = {}
    for name in ("cartpole", "arm"):
        trials = [trial(name, seed) for seed in trange(SEEDS, desc=name)]
        runs = [run for one in trials for run in one.values()]
        rows[name] = {
            f"cost, {kind}": np.mean([one[kind].cost for one in trials]) for kind in trials[0]
        } | {
            "seeds improved": sum(
                one["after learning"].cost < one["first gain"].cost for one in trials
            ),
            "limits broken": sum(run.violations for run in runs),
            "false plant changes": sum(
                one["while learning"].status["plant_changes"] for one in trials
            ),
            "status guaranteed": all(run.status["guaranteed"] for run in runs),
            "largest disturbance / declared": max(map(disturbance_share, runs)),
        }
    return rows
