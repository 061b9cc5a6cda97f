"""What learning gains where the dynamics are badly known, or change."""

from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np

from cadp_ros import Controller
from cadp_ros.config.plan_keys import digest
from cadp_ros.config.scenario import Scenario

from .doubtful_robots import ROBOTS, Doubtful
from .robot_peers import Model, Policy
from .robots import ROUNDS, SEEDS, WITH_INTEGRAL, designed, fly, mean, never_learning, ours

NOTABLE = 1.01  # a smaller gap says nothing


def told_the_truth(scenario: Scenario) -> Policy:
    """Our controller behind the same shield, which steers by the true linearisation."""
    true = Model.true(scenario)
    keys: dict[str, Any] = {"safety.rough_A": true.A, "model.B": true.B}
    keys["safety.digest"] = digest(scenario.settings.values | keys)
    return ours(
        scenario, {"learning.method": "none"} | {k: np.asarray(v).tolist() for k, v in keys.items()}
    )


def contest(robot: Doubtful, folder: Path, seeds: int = SEEDS) -> dict[str, Any]:
    """Costs are of the last round, over that of `told_the_truth`."""
    source = robot.write(folder / "rough.yaml")
    path = designed(source, folder / "designed.yaml")
    exact = {"design.parameters": robot.true, "design.parameter_tolerance": 0.0}
    certain = designed(source, folder / "certain.yaml", exact)
    flight = partial(fly, rounds=ROUNDS, earlier=robot.earlier)
    learned, unlearned, told = (
        [flight(path, make, seed) for seed in range(seeds)]
        for make in (ours, never_learning, told_the_truth)
    )
    learning, none, best = (mean(runs, "last round") for runs in (learned, unlearned, told))
    integral = min((flight(path, make, 0) for make in WITH_INTEGRAL), key=lambda r: r["last round"])
    return {
        "proved": Controller.from_file(path).status.guaranteed,
        "never learning": none / best,
        "learning": learning / best,
        "gap closed": (none - learning) / (none - best) if none > NOTABLE * best else None,
        "learning over none, all rounds": mean(learned, "all rounds")
        / mean(unlearned, "all rounds"),
        "broken": sum(run["broken"] for run in learned + unlearned),
        "with integral action": f"{integral['last round'] / best:.3g} ({integral['broken']})",
        "miss": max(run["miss"] for run in learned),
        "its miss": integral["miss"],
        "designed for the truth": fly(certain, never_learning, 0)["last round"] / best,
    }


def doubts(scratch: Path) -> dict[str, dict[str, Any]]:
    folders = [scratch / str(k) for k in range(len(ROBOTS))]
    for folder in folders:
        folder.mkdir()
    with Pool() as pool:
        return dict(
            zip(
                ROBOTS,
                pool.starmap(contest, zip(ROBOTS.values(), folders, strict=True)),
                strict=True,
            )
        )
