"""Robots with what their models leave out: lag, differenced velocities, friction and payloads."""

import tempfile
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario
from cadp_ros.offline.world import World

from .robot_peers import rough_lqr
from .robots import ROUNDS, designed

ROBOTS, SEEDS = ("inverted_pendulum", "balancer", "quadrotor"), 3
FALLEN = 3.0  # times a limit


@dataclass(frozen=True)
class Fault:
    lag: float = 0.0  # samples
    delay: int = 0
    differenced: bool = False  # the second half of the state is the difference of the first
    friction: float = 0.0  # on each input, as a share of noise.input
    load: float = 0.0  # a constant on each input, as a share of its range
    payload: float = 0.0  # the share by which the first parameter grows, halfway through


FAULTS = {
    "lag 1": Fault(lag=1),
    "lag 2": Fault(lag=2),
    "differenced": Fault(differenced=True),
}


def fly(
    path: Path, fault: Fault, seed: int = 0, *, ours: bool = True, rounds: int = ROUNDS
) -> dict[str, Any]:
    """Fly the task behind our controller, or else behind LQR from the rough model."""
    period = Scenario.from_file(path, {}, {}).settings.sample_time
    truth = {"seed": seed, "input_lag": fault.lag * period, "input_delay": fault.delay}
    truth |= {"noise.input": 0} if fault.friction else {}  # the friction takes all of that bound
    scenario = Scenario.from_file(path, {"learning.seed": seed}, truth)
    settings, world, frame = scenario.settings, World(scenario), scenario.settings.frame
    controller, lqr = Controller(settings.regulator()), None if ours else rough_lqr(scenario)
    references, each = scenario.values["references"], scenario.values["reference_steps"]
    half, length = len(frame.state) // 2, each * len(references)
    # Friction opposes the motion that each input causes.
    driven = np.linalg.pinv(settings.problem.B[half:])
    load = fault.load * (frame.input_max - frame.input_min)
    costs, broken, unguaranteed, before = np.zeros(rounds), 0, 0, world.measured
    for step in range(rounds * length):
        if fault.payload and step == rounds * length // 2:
            scenario.values["parameters"][0] *= 1 + fault.payload
        if step % each == 0:
            hold = world.plant.holding_input(world.reference) - load
        x, y = world.plant.state, world.measured.copy()
        if fault.differenced:
            y[half:], before = (y - before)[:half] / period, world.measured
        controller.set_reference(world.reference)
        u = lqr(y, world.reference) if lqr else controller.step(y)
        unguaranteed += not controller.status.guaranteed
        e, d = settings.frame.error(x, world.reference), u - hold
        costs[step // length] += period * (e @ settings.problem.Q @ e + d @ settings.problem.R @ d)
        used = np.maximum(
            *((x - frame.state) / (end - frame.state) for end in (frame.state_min, frame.state_max))
        )
        broken += used.max() > 1
        if used.max() > FALLEN:
            costs[:] = np.inf
            break
        friction = fault.friction * settings.problem.load * np.sign(driven @ x[half:])
        world.advance(u - friction + load)
    status = controller.status
    return {
        "cost": costs[-1],
        "broken": int(broken),
        "restarts": status.plant_changes,
        "rejected": status.rejected_samples,
        "error": float(np.abs(e[:half]).max()),
        "gain": controller.gain,
        "guarantee": status.guarantee,
        "unguaranteed": unguaranteed,
    }


def hardware(folder: Path | None) -> dict[str, Any]:
    if folder is None:
        raise ImportError("it needs --robots")
    rows = {}
    with tempfile.TemporaryDirectory() as scratch, Pool() as pool:
        for source in tqdm([folder / f"{name}.yaml" for name in ROBOTS], "hardware", disable=None):
            path = designed(source, Path(scratch) / source.name)
            for name, fault in FAULTS.items():
                runs = pool.map(partial(fly, path, fault), range(SEEDS))
                lqr = fly(path, fault, ours=False)
                row = {
                    "worst cost over LQR's": max(run["cost"] for run in runs) / lqr["cost"],
                    "most restarts": max(run["restarts"] for run in runs),
                    "most broken": max(run["broken"] for run in runs),
                    "LQR broke": lqr["broken"],
                }
                if fault.lag:
                    period = Scenario.from_file(path, {}, {}).settings.sample_time
                    told = designed(
                        source, Path(scratch) / "told.yaml", {"model.input_lag": fault.lag * period}
                    )
                    runs = pool.map(partial(fly, told, fault), range(SEEDS))
                    row["declared: proved"] = Controller.from_file(told).status.guaranteed
                    row["declared: cost"] = max(run["cost"] for run in runs) / lqr["cost"]
                    row["declared: broken"] = sum(run["broken"] for run in runs)
                rows[f"{source.stem}, {name}"] = row
    return rows
