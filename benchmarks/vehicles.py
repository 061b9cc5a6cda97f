"""Vehicles that turn: a lap beside an autopilot, and a reckless pilot."""

from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

from .fleet import FLEET
from .pilots import Attack, Autopilot, broken
from .tasks import design_of

SEEDS, LEGS = 10, 8
AHEAD = np.geomspace(1.5, 0.02, 40)  # of the room's half-width, for the autopilot to try
TURNS = np.pi, 1.0, 0.5, 0.25, 0.12, 0.06  # radians, likewise

Policy = Callable[[Array, Array], Array]


def scenario_of(path: Path, seed: int) -> Scenario:
    return Scenario.from_file(path, {"learning.seed": seed}, {"seed": seed})


def lap(scenario: Scenario, policy: Policy, *, gives_up: bool = False) -> dict[str, float]:
    """Fly one leg at the operating point, and then the waypoints, which alone cost."""
    settings, world, values = scenario.settings, World(scenario), scenario.values
    frame, problem, pose = settings.frame, settings.problem, settings.pose
    assert pose
    hold = world.plant.holding_input(frame.state)
    is_place = np.ptp(values["references"], axis=0) > 0
    is_place[pose.heading] = False
    run = dict.fromkeys(("cost", "broken", "miss", "heading"), 0.0)
    for leg, reference in enumerate([frame.state, *values["references"]]):
        for _ in range(values["reference_steps"]):
            x, u = world.plant.state, policy(world.measured, reference)
            e, d = frame.error(x, reference), u - hold
            run["cost"] += (leg > 0) * frame.sample_time * (e @ problem.Q @ e + d @ problem.R @ d)
            run["broken"] += broken(scenario, x)
            if gives_up and run["broken"]:
                return run | {"cost": np.inf}
            world.advance(u)
        run["miss"] = max(run["miss"], float(np.linalg.norm(e[is_place])))
        run["heading"] = max(run["heading"], abs(e[pose.heading]))
    return run


def our_lap(path: Path, seed: int) -> dict[str, float]:
    scenario = scenario_of(path, seed)
    controller, doubted = Controller(scenario.settings.regulator()), []

    def policy(y: Array, reference: Array) -> Array:
        controller.set_reference(reference)
        u = controller.step(y)
        doubted.append(not controller.status.guaranteed)
        return u

    return lap(scenario, policy) | {"unguaranteed": sum(doubted)}


def autopilot(path: Path, turn: float) -> float:
    """Return its cost with the farthest aim that keeps the limits."""
    scenario = scenario_of(path, 0)
    frame, pose = scenario.settings.frame, scenario.settings.pose
    assert pose
    width = (frame.state_max - frame.state)[list(pose.place)].min()
    laps = (
        lap(scenario, Autopilot(scenario, ahead, turn), gives_up=True) for ahead in width * AHEAD
    )
    return next((run["cost"] for run in laps if not run["broken"]), np.inf)


def attacked(path: Path, seed: int, *, is_hostile: bool) -> tuple[int, int, float, int]:
    attack = Attack(scenario_of(path, seed), seed, is_hostile=is_hostile)
    attack.run(LEGS)
    return attack.broken, attack.unguaranteed, min(attack.reached), attack.samples


def _row(path: Path, pool: Any, seeds: range) -> dict[str, Any]:
    settings, scenario = Settings.from_file(path), scenario_of(path, 0)
    laps, peer = (
        pool.map(partial(our_lap, path), seeds),
        min(pool.map(partial(autopilot, path), TURNS)),
    )
    clipped = lap(scenario, Autopilot(scenario, np.inf))
    plain, hostile = (
        np.array(pool.map(partial(attacked, path, is_hostile=is_hostile), seeds))
        for is_hostile in (False, True)
    )
    is_proved = settings.regulator().status.guaranteed
    return {
        "proof": ("searched" if settings.box else "simulated") if is_proved else "none",
        "clipped LQR": f"{clipped['cost']:.4g} ({clipped['broken']:g})",
        "autopilot": f"{peer:.4g}",
        "ours over that": np.mean([run["cost"] for run in laps]) / peer,
        "worst seed": max(run["cost"] for run in laps) / peer,
        "miss, m": max(run["miss"] for run in laps),
        "miss, rad": max(run["heading"] for run in laps),
        "way to the walls": plain[:, 2].min(),
        "when hostile": hostile[:, 2].min(),
        "samples under attack": int(plain[:, 3].sum() + hostile[:, 3].sum()),
        "broken": int(sum(run["broken"] for run in laps) + (plain + hostile)[:, 0].sum()),
        "unguaranteed": int(
            sum(run["unguaranteed"] for run in laps) + (plain + hostile)[:, 1].sum()
        ),
    }


def sources(folder: Path | None, cache: Path) -> dict[str, Path]:
    """Return the files in a folder that have `pose`, the shipped one, and the made-up ones."""
    given = sorted(folder.glob("*.yaml")) if folder else []
    paths = {path.stem: path for path in given if Settings.from_file(path, draft=True).pose}
    paths["our quadrotor"] = find("quadrotor")
    cache.mkdir(parents=True, exist_ok=True)
    return paths | {name: v.write(cache, name.replace(" ", "_")) for name, v in FLEET.items()}


def vehicles(folder: Path | None, cache: Path, only: str | None) -> dict[str, Any]:
    paths = {name: path for name, path in sources(folder, cache).items() if only in (None, name)}
    with Pool() as pool:
        rows = {
            name: _row(design_of(path, cache), pool, range(SEEDS))
            for name, path in tqdm(paths.items(), "vehicles", disable=None)
        }
    return {"vehicles": rows}
