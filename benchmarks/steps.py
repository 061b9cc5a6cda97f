"""The time of a step on robots' tasks and under full-scale proposals, beside MPC."""

import gc
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import trange

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array

from . import tasks
from .contenders import ClippedLqr, Osqp, TinyMpc, quiet
from .flight import Flight, Guarded
from .robot_peers import Model
from .tuning import tunings

PAUSE = 0.001  # seconds before each step, in which the caches cool as they do on a robot
TURN = 100  # steps


def _race(path: Path, cache: Path) -> tuple[dict[str, Flight], dict[str, Any]]:
    """They take turns, so that drifting load hits all alike."""
    scenario = Scenario.from_file(path, {}, {})
    model = Model.true(scenario)
    tuned = tunings(path, scenario, model, cache)
    peers = {
        "OSQP": Osqp(scenario, model, **tuned["OSQP"]),
        "default OSQP": Osqp(scenario, model, **tuned["default OSQP"]),
        "TinyMPC": TinyMpc(scenario, model, **tuned["TinyMPC"]),
        "clipped LQR": ClippedLqr(scenario, model),
    }
    flights = {
        "ours": Flight(scenario, model, Controller.from_file(path, background=True)),
        "ours, proposals": Guarded(scenario, model, Controller.from_file(path, background=True)),
        **{name: Flight(scenario, model, peer) for name, peer in peers.items()},
    }
    gc.collect()  # or the tuning's garbage is charged to somebody's step
    samples = tasks.samples_of(scenario)
    for done in trange(0, samples, TURN, desc="turns", disable=None, leave=False):
        for flight in flights.values():
            for _ in range(min(TURN, samples - done)):
                flight.step(PAUSE)
    return flights, tuned


def _microseconds(flight: Flight) -> Array:
    """Return the mean and the 99th percentile."""
    return 1e6 * np.array([np.mean(flight.seconds), np.percentile(flight.seconds, 99)])


def _row(flight: Flight, osqp: Flight) -> dict[str, Any]:
    mean, p99 = _microseconds(flight)
    return {
        "mean, us": round(mean),
        "99th percentile, us": round(p99),
        "cost / OSQP's": None if isinstance(flight, Guarded) else f"{flight.cost / osqp.cost:.3f}",
        "samples": len(flight.seconds),
        "beyond a limit": flight.broken,
        "a limit bound, %": 100 * flight.bound / len(flight.seconds),
    }


def _ratios(flights: dict[str, Flight], peer: str) -> dict[str, float]:
    ours, guarded, osqp, tiny = (
        _microseconds(flights[name]) for name in ("ours", "ours, proposals", peer, "TinyMPC")
    )
    return {
        "mean / OSQP's": ours[0] / osqp[0],
        "99th percentile / OSQP's": ours[1] / osqp[1],
        "the same under proposals": guarded[1] / osqp[1],
        "mean / TinyMPC's": ours[0] / tiny[0],
    }


def steps(robots: Path | None, cache: Path, only: str | None) -> dict[str, Any]:
    tables: dict[str, Any] = {"steps": {}, "ratios": {}, "tunings": {}}
    for robot, path in tasks.robots(robots, cache, only).items():
        with quiet():
            flights, tuned = _race(path, cache)
        for name, flight in flights.items():
            tables["steps"][f"{robot}: {name}"] = _row(flight, flights["OSQP"])
        for peer in ("OSQP", "default OSQP"):
            tables["ratios"][f"{robot}, beside {peer}"] = _ratios(flights, peer)
        tables["tunings"] |= {f"{robot}: {name}": tuning for name, tuning in tuned.items()}
        del flights, flight  # their learners end with them
    return tables
