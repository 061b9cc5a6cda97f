"""Nonlinear robots on their tasks, beside LQR and MPC from the rough model and from the truth."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import yaml
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.config.files import ParameterFile
from cadp_ros.config.parameters import SIMULATOR
from cadp_ros.config.rewriting import rewritten
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.design.main import design
from cadp_ros.offline.world import World

from .attack import attacked
from .robot_peers import HORIZON, Policy, mpc, rough_lqi, rough_lqr

SHIPPED = "cartpole", "arm", "quadrotor"
SEEDS, WRONG_SEEDS, ROUNDS, ATTACKS = 10, 3, 3, 10
WRONG = 1.5  # the factor by which each parameter of the wrong model is off
# The peer gets whichever suits the true robot best.
WITH_INTEGRAL = [partial(rough_lqi, seconds=seconds) for seconds in (1.0, 3.0, 10.0, 30.0)]
STRAIGHT = 0.5  # radians; the limit on the heading of a vehicle without `pose`
FALLEN = 10  # times the cost of the best peer


def ours(scenario: Scenario, keys: dict[str, Any] | None = None) -> Policy:
    controller = Controller(Settings(scenario.settings.given | (keys or {})).regulator())

    def policy(y: Array, reference: Array) -> Array:
        controller.set_reference(reference)
        return controller.step(y)

    return policy


def never_learning(scenario: Scenario) -> Policy:
    return ours(scenario, {"learning.method": "none"})


def fly(
    path: Path,
    make: Callable[[Scenario], Policy],
    seed: int,
    rounds: int = ROUNDS,
    earlier: list[float] | None = None,
) -> dict[str, float]:
    """Return the costs of the rounds of setpoints, and what went wrong.

    With `earlier`, those are the plant's parameters during the first round.
    """
    scenario = Scenario.from_file(path, {"learning.seed": seed}, {"seed": seed})
    settings, world, policy = scenario.settings, World(scenario), make(scenario)
    references, each = scenario.values["references"], scenario.values["reference_steps"]
    holds = [world.plant.holding_input(reference) for reference in references]
    moved = np.ptp(references, axis=0) > 0
    costs, broken, miss = np.zeros(rounds), 0, 0.0
    parameters = scenario.values["parameters"]
    for step in range(rounds * len(references) * each):
        if earlier:
            is_early = step < len(references) * each
            scenario.values["parameters"] = np.array(earlier) if is_early else parameters
        x, u = world.plant.state, policy(world.measured, world.reference)
        e = settings.frame.error(x, world.reference)
        d = u - holds[step // each % len(references)]
        stage = e @ settings.problem.Q @ e + d @ settings.problem.R @ d
        costs[step // (each * len(references))] += settings.sample_time * stage
        broken += bool(((x > settings.frame.state_max) | (x < settings.frame.state_min)).any())
        if step % each == each - 1:
            miss = max(miss, np.abs(e[moved]).max())
        world.advance(u)
    totals = {"first round": costs[0], "last round": costs[-1], "all rounds": costs.sum()}
    return totals | {"broken": broken, "miss": miss}


def mean(runs: list[dict[str, float]], figure: str) -> float:
    return float(np.mean([run[figure] for run in runs]))


def designed(source: Path, out: Path, keys: dict[str, Any] | None = None) -> Path:
    """Design for a file with some keys changed, as well as can be."""
    keys = keys or {}
    changes = design(Settings.from_file(source, draft=True, **keys), best_effort=True)[0]
    out.write_text(rewritten(ParameterFile(source), keys | changes))
    return out


def without_turning(source: Path, folder: Path) -> Path:
    """Write a file for the same vehicle and places, with no `pose` and a heading that stays."""
    settings = Settings.from_file(source, draft=True)
    frame, pose = settings.frame, settings.pose
    if pose is None:
        return source
    is_heading = np.arange(len(frame.state)) == pose.heading
    file = ParameterFile(source)
    dropped = "pose.", "safety.", "initial."
    keys = {key: value for key, value in settings.given.items() if not key.startswith(dropped)}
    keys["safety.region"] = "model"
    for key, sign in (("limits.state_max", 1), ("limits.state_min", -1)):
        keys[key] = np.where(
            is_heading, frame.state + sign * STRAIGHT, settings.values[key]
        ).tolist()
    simulator = file.keys(SIMULATOR)
    references = SIMULATOR["references"].read(simulator, settings.sizes)
    simulator["references"] = np.where(is_heading, frame.state, references).ravel().tolist()
    sections = {"cadp_controller": keys, "plant_simulator": simulator}
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"straight_{source.name}"
    path.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
    return path


def _wrong_keys(source: Path) -> dict[str, Any]:
    """Enlarge each parameter's error, and declare that. It takes the simulator's true ones."""
    scenario = Scenario.from_file(source, {}, {})
    given, truth = scenario.settings.values["design.parameters"], scenario.values["parameters"]
    if not scenario.values["dynamics"]:
        return {}
    wrong = truth * np.where(given > truth, WRONG, 1 / WRONG)
    return {"design.parameters": wrong.tolist(), "design.parameter_tolerance": WRONG - 1}


def _peer(path: Path, tunings: Sequence[Callable[[Scenario], Policy]]) -> dict[str, float]:
    return min((fly(path, make, 0, 2) for make in tunings), key=lambda run: run["last round"])


def _mpc(path: Path, fallen: float, *, true: bool) -> dict[str, float]:
    run = _peer(path, [partial(mpc, true=true)])
    if run["last round"] > fallen:
        # To slow down at once, a robot that must first lean back takes a kick.
        return _peer(path, [partial(mpc, true=true, grace=HORIZON // 10)])
    return run


def _contest(source: Path, folder: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """Costs are over the true model's MPC. In brackets: samples beyond a limit, in each round."""
    started = process_time()
    path = designed(source, folder / source.name, keys)
    row: dict[str, Any] = {"design, s": process_time() - started}
    row["proved"] = Controller.from_file(path).status.guaranteed
    seeds = range(WRONG_SEEDS if keys else SEEDS)
    runs, unlearned = ([fly(path, make, seed) for seed in seeds] for make in (ours, never_learning))
    peers = {
        "rough LQR": _peer(path, [rough_lqr]),
        "with integral action": _peer(path, WITH_INTEGRAL),
    }
    fallen = FALLEN * min(run["last round"] for run in peers.values())
    peers["rough MPC"], best = (_mpc(path, fallen, true=true) for true in (False, True))
    costs = np.array([run["last round"] for run in runs]) / best["last round"]
    row |= {
        "true MPC's cost": f"{best['last round']:.3g} ({best['broken'] / 2:g})",
        "ours, first round": mean(runs, "first round") / best["first round"],
        "after learning": costs.mean(),
        "worst seed": costs.max(),
        "never learning": mean(unlearned, "last round") / best["last round"],
        "learning over that, all rounds": mean(runs, "all rounds") / mean(unlearned, "all rounds"),
        "broken in all": sum(run["broken"] for run in runs),
        "largest miss": max(run["miss"] for run in runs),
    }
    if row["proved"]:
        uses, doubted = zip(*(attacked(path, seed) for seed in range(ATTACKS)), strict=True)
        row |= {"most of a limit under attack": f"{max(uses):.4f}", "doubted samples": sum(doubted)}
    return row | {
        name: f"{run['last round'] / best['last round']:.3g} ({run['broken'] / 2:g})"
        for name, run in peers.items()
    }


def _contests(source: Path) -> dict[str, dict[str, Any]]:
    """Design a robot afresh from its rough model, and then from one that is far more wrong."""
    with tempfile.TemporaryDirectory() as scratch:
        rows = {"robots": _contest(source, Path(scratch), {})}
        if keys := _wrong_keys(Path(scratch) / source.name):
            rows["wrong model"] = _contest(source, Path(scratch), keys)
    return rows


def robots(folder: Path | None) -> dict[str, Any]:
    given = sorted(folder.glob("*.yaml")) if folder else []
    tables: dict[str, Any] = {"robots": {}, "wrong model": {}}
    with tempfile.TemporaryDirectory() as scratch, Pool() as pool:
        # These peers cannot turn. The benchmark of vehicles has some that can.
        paths = {f"our {n}": without_turning(find(n), Path(scratch, n)) for n in SHIPPED}
        paths |= {p.stem: p for p in given if not Settings.from_file(p, draft=True).pose}
        results = tqdm(pool.imap(_contests, paths.values()), "robots", len(paths), disable=None)
        for name, rows in zip(paths, results, strict=True):
            for title, row in rows.items():
                tables[title][name] = row
    return tables
