"""Vehicles that turn: a lap beside an autopilot, a reckless pilot, and the time of a step."""

from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import yaml
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.config.files import ParameterFile
from cadp_ros.config.parameters import SIMULATOR
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.offline.world import World

from .fleet import FLEET
from .pilots import Attack, Autopilot, broken
from .tasks import design_of

SEEDS, LEGS, REPEATS = 10, 8, 3
STRAIGHT = 0.5  # radians; the limit on the heading of a vehicle without `pose`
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


def step_times(path: Path) -> Array:
    """Return each step's microseconds on a lap. Runs repeat, so it is the least of several."""

    def timed() -> list[float]:
        scenario = scenario_of(path, 0)
        regulator, seconds = scenario.settings.regulator(), []
        world = World(scenario)
        for _ in range(len(scenario.values["references"]) * scenario.values["reference_steps"]):
            regulator.set_reference(world.reference)
            regulator.link.hand_over(regulator.kernel)  # the learner's work is not the step's
            began = perf_counter()
            u = regulator.kernel(regulator.link.ring, world.measured, None)
            seconds.append(perf_counter() - began)
            if request := regulator.maintain():
                regulator.accept(evaluate(request))
            assert u is not None
            world.advance(u)
        return seconds

    return 1e6 * np.min([timed() for _ in range(REPEATS)], axis=0)


def without_turning(source: Path, cache: Path) -> Path:
    """Design for the same vehicle and places with no `pose`, and a heading that stays."""
    settings = Settings.from_file(source, draft=True)
    frame, pose = settings.frame, settings.pose
    assert pose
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
    path = cache / f"straight_{source.name}"
    path.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in sections.items()}))
    return design_of(path, cache)


def _speed(source: Path, cache: Path) -> dict[str, float]:
    turning, straight = map(step_times, (design_of(source, cache), without_turning(source, cache)))
    return {
        "mean, us": turning.mean(),
        "over that without pose": turning.mean() / straight.mean(),
        "99 %, us": np.quantile(turning, 0.99),
        "over that": np.quantile(turning, 0.99) / np.quantile(straight, 0.99),
    }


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
    return {"vehicles": rows, "their step": {k: _speed(path, cache) for k, path in paths.items()}}
