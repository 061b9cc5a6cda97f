"""Controllers from the logs of rigs, each tried on a model that owes nothing to our fit."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg, optimize

from cadp_ros import Controller
from cadp_ros.config.files import ParameterFile
from cadp_ros.config.parameters import SIMULATOR
from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

from .logs import learn
from .made_up import plain_keys
from .output_error import output_error_fit, simulation_fit
from .plants import lqr

HEATERS = {
    "sample_time": 3.0,
    "states": ["t1", "t2"],
    "inputs": ["q1", "q2"],
    "cost.Q": [1.0, 1.0],
    "cost.R": [0.01, 0.01],
    "limits.state_min": 15.0,
    "limits.state_max": 60.0,
    "limits.input_min": 0.0,
    "limits.input_max": 100.0,
}
TANKS = plain_keys(1, 1) | {
    "sample_time": 4.0,
    **{f"limits.{kind}_min": 0.0 for kind in ("state", "input")},
    **{f"limits.{kind}_max": 10.0 for kind in ("state", "input")},
}
SETPOINTS = (45.0, 35.0), (52.0, 40.0), (35.0, 32.0)
BEYOND = 90.0, 90.0
SENSOR = 0.2  # degrees
HOLD = 300  # samples
SECONDS, SEEDS = 30, 5


def _thermal(p: Array) -> tuple[Array, Array]:
    """Two heaters that lose heat to the room and to each other, each with a sensor that trails."""
    loss1, loss2, shared, gain1, gain2, sensor1, sensor2 = p[:7]
    rates = np.zeros((6, 6))
    rates[:2] = [[-sensor1, 0, sensor1, 0, 0, 0], [0, -sensor2, 0, sensor2, 0, 0]]
    rates[2:4, 2:] = [[-loss1 - shared, shared, gain1, 0], [shared, -loss2 - shared, 0, gain2]]
    A, B = np.hsplit(linalg.expm(rates)[:4], [4])
    return A, B


def heaters(path: Path) -> dict[str, Any]:
    """`path` has the columns time, two heaters in percent, and two temperatures."""
    u, y = np.hsplit(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], [2])

    def errors(p: Array) -> Array:
        (A, B), x, rows = _thermal(p), np.zeros(4), []
        for command in u:
            rows.append(x[:2] + p[7:])
            x = A @ x + B @ command
        return np.ravel(rows - y)

    p = optimize.least_squares(errors, [0.02, 0.02, 0.005, 0.01, 0.005, 0.1, 0.1, *y[0]]).x
    summary, settings = learn(HEATERS, y, u)
    assert settings
    (A, B), controller = _thermal(p), Controller(settings.regulator())
    x, rng, misses, visited = np.zeros(4), np.random.default_rng(0), [], []
    for setpoint in (*SETPOINTS, BEYOND):
        controller.set_reference(setpoint)
        for _ in range(HOLD):
            x = A @ x + B @ controller.step(x[:2] + p[7:] + SENSOR * rng.uniform(-1, 1, 2))
            visited.append(x[:2] + p[7:])
        misses.append(np.abs(visited[-1] - setpoint).max())
    own_fit = 1 - np.linalg.norm(errors(p).reshape(-1, 2), axis=0) / y.std(axis=0) / len(y) ** 0.5
    return {
        "certificate": summary["certificate"],
        "simulation fit": np.round(summary["model"]["simulation_fit"], 3).tolist(),
        "the other model's fit": own_fit.round(3).tolist(),
        "largest miss": max(misses[:-1]),
        "hottest": np.max(visited),
        "coldest": np.min(visited),
        "guaranteed": controller.status.guaranteed,
    }


def robot(path: Path, seed: int) -> dict[str, Any]:
    """Record a robot under a sluggish gain, and run its task on what that log alone gives."""
    draft = Settings.from_file(path, draft=True)
    scenario = Scenario(
        draft,
        ParameterFile(path).keys(SIMULATOR)
        | {"seed": seed, "initial_state": draft.frame.state.tolist()},
    )
    world, rng, frame = World(scenario), np.random.default_rng(seed), draft.frame
    hold, (A, B) = world.plant.holding_input(frame.state), world.plant.linear(0)
    K, rows = lqr(A, B, np.eye(len(A)), 5 * np.eye(len(hold)))[0], []
    for step in range(round(SECONDS / draft.sample_time)):
        if step % 10 == 0:
            added = 0.05 * (frame.input_max - frame.input_min) * rng.uniform(-1, 1, len(hold))
        u = np.clip(
            hold + K @ (world.measured - frame.state) + added, frame.input_min, frame.input_max
        )
        rows.append((world.measured, u))
        world.advance(u)
    groups = ("sample_time", "states", "inputs", "limits", "cost", "operating_point")
    keys = {key: value for key, value in draft.given.items() if key.startswith(groups)}
    summary, settings = learn(
        keys | {"sample_time": draft.sample_time}, *map(np.array, zip(*rows, strict=True))
    )
    if settings is None:
        return {"certificate": summary["remark"]}

    world, controller = World(scenario), Controller(settings.regulator())
    references, each = scenario.values["references"], scenario.values["reference_steps"]
    moved, cost, miss, use = np.ptp(references, axis=0) > 0, 0.0, 0.0, 0.0
    for step in range(len(references) * each):
        controller.set_reference(world.reference)
        x, u = world.plant.state, controller.step(world.measured)
        e, d = x - world.reference, u - hold
        cost += draft.sample_time * (e @ draft.problem.Q @ e + d @ draft.problem.R @ d)
        use = max(use, (draft.problem.limits.C @ frame.deviation(x)).max())
        miss = max(miss, np.abs(e[moved]).max() * (step % each == each - 1))
        world.advance(u)
    return {
        "certificate": summary["certificate"],
        "cost": cost,
        "largest miss": miss,
        "largest share of a state's limit": use,
        "guaranteed": controller.status.guaranteed,
    }


def tanks(path: Path) -> dict[str, Any]:
    """`path` has the pump's volts in two runs, and then the lower tank's level in each."""
    u, other_u, y, other_y = np.genfromtxt(path, delimiter=",", skip_header=1).T[:4]
    summary = learn(TANKS, y[:, None], u[:, None])[0]
    model, plain = summary["model"], output_error_fit(summary["model"], y, u)
    return {
        "fit on the second run": simulation_fit(model, other_y, other_u),
        "a plain fit's": simulation_fit(plain, other_y, other_u),
        "certificate": summary["certificate"] or summary["remark"],
    }


def rigs(heater_log: Path | None, tank_log: Path | None, robots: Path | None) -> dict[str, Any]:
    tables = {"heaters": {heater_log.name: heaters(heater_log)}} if heater_log else {}
    if tank_log:
        tables["tanks"] = {tank_log.name: tanks(tank_log)}
    if robots and (path := robots / "balancer.yaml").exists():
        tables["balancer"] = {f"seed {seed}": robot(path, seed) for seed in range(SEEDS)}
    return tables
