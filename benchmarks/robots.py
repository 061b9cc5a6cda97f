"""Nonlinear robots on their tasks, beside MPC with the true model and LQR with the rough one."""

import tempfile
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from time import process_time
from typing import Any

import daqp
import numpy as np
from scipy import linalg
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.config.files import ParameterFile
from cadp_ros.config.rewriting import rewritten
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.design.main import design
from cadp_ros.offline.design.rough_model import RoughModel
from cadp_ros.offline.world import World

from .plants import lqr

SEEDS, ROUNDS, HORIZON = 10, 3, 100
SOFT = 8  # DAQP's mark of a row that may give way
Policy = Callable[[Array, Array], Array]  # from the measured state and the setpoint to a command


def ours(scenario: Scenario) -> Policy:
    controller = Controller(scenario.settings.regulator())

    def policy(y: Array, reference: Array) -> Array:
        controller.set_reference(reference)
        return controller.step(y)

    return policy


def rough_lqr(scenario: Scenario) -> Policy:
    settings, model = scenario.settings, RoughModel(scenario.settings)
    A, problem, frame = model.scaling.inverse.dynamics(model.A), settings.problem, settings.frame
    K = lqr(A, problem.B, problem.Q, problem.R)[0]
    return lambda y, reference: np.clip(
        frame.input + K @ (y - reference), frame.input_min, frame.input_max
    )


def true_mpc(scenario: Scenario, grace: int = 0) -> Policy:
    """MPC on the true linearisation and the true holding input.

    Its limits on the state are soft, and begin after `grace` steps.
    """
    plant, problem, frame = (
        World(scenario).plant,
        scenario.settings.problem,
        scenario.settings.frame,
    )
    (A, B), (n, m) = plant.linear(0), problem.B.shape
    K, P = lqr(A, B, problem.Q, problem.R)
    rows, x = [], np.eye(n, n + m * HORIZON)  # on the error, and on corrections to K
    for k in range(HORIZON):
        u = K @ x + np.eye(m, n + m * HORIZON, n + m * k)
        x = A @ x + B @ u
        rows += [u, x]
    free, forced = np.hsplit(np.vstack(rows), [n])
    hessian = linalg.block_diag(*[problem.R + B.T @ P @ B] * HORIZON)
    sense = np.tile(np.repeat([0, SOFT], [m, n]), HORIZON).astype(np.intc)
    waived = np.flatnonzero(sense[: grace * (m + n)])
    low, high = np.r_[frame.input_min, frame.state_min], np.r_[frame.input_max, frame.state_max]
    holds = {x.tobytes(): plant.holding_input(x) for x in scenario.values["references"]}

    def policy(y: Array, reference: Array) -> Array:
        hold = holds[reference.tobytes()]
        path = np.tile(np.r_[hold, reference], HORIZON) + free @ (y - reference)
        upper, lower = (np.clip(np.tile(end, HORIZON) - path, -1e9, 1e9) for end in (high, low))
        upper[waived], lower[waived] = 1e9, -1e9
        u = hold + K @ (y - reference)
        if upper.min() < 0 or lower.max() > 0:
            answer, _, flag, _ = daqp.solve(
                hessian,
                np.zeros(len(hessian)),
                np.ascontiguousarray(forced),
                upper,
                lower,
                sense.copy(),
            )
            u = u + answer[:m] * (flag > 0)
        return np.clip(u, frame.input_min, frame.input_max)

    return policy


def fly(
    path: Path, make: Callable[[Scenario], Policy], seed: int, rounds: int = ROUNDS
) -> dict[str, float]:
    """Return the cost of the first and of the last round of setpoints, and what went wrong."""
    scenario = Scenario.from_file(path, {"learning.seed": seed}, {"seed": seed})
    settings, world, policy = scenario.settings, World(scenario), make(scenario)
    references, each = scenario.values["references"], scenario.values["reference_steps"]
    holds = [world.plant.holding_input(reference) for reference in references]
    moved = np.ptp(references, axis=0) > 0
    costs, broken, miss = np.zeros(rounds), 0, 0.0
    for step in range(rounds * len(references) * each):
        x, u = world.plant.state, policy(world.measured, world.reference)
        e, d = x - world.reference, u - holds[step // each % len(references)]
        stage = e @ settings.problem.Q @ e + d @ settings.problem.R @ d
        costs[step // (each * len(references))] += settings.sample_time * stage
        broken += bool(((x > settings.frame.state_max) | (x < settings.frame.state_min)).any())
        if step % each == each - 1:
            miss = max(miss, np.abs(e[moved]).max())
        world.advance(u)
    return {"first round": costs[0], "last round": costs[-1], "broken": broken, "miss": miss}


def designed(source: Path, out: Path, keys: dict[str, Any] | None = None) -> Path:
    """Design for a file with some keys changed, as well as can be."""
    keys = keys or {}
    changes = design(Settings.from_file(source, draft=True, **keys), best_effort=True)[0]
    out.write_text(rewritten(ParameterFile(source), keys | changes))
    return out


def robots(folder: Path | None) -> dict[str, Any]:
    """Design each robot afresh, from its rough model alone."""
    paths = {f"our {name}": find(name) for name in ("cartpole", "arm", "quadrotor")}
    paths |= {path.stem: path for path in sorted(folder.glob("*.yaml"))} if folder else {}
    rows = {}
    with tempfile.TemporaryDirectory() as scratch, Pool() as pool:
        for name, source in tqdm(paths.items(), "robots", disable=None):
            started = process_time()
            path = designed(source, Path(scratch) / source.name)
            row: dict[str, Any] = {"design, s": process_time() - started}
            row["proved"] = Controller.from_file(path).status.guaranteed
            runs = pool.map(partial(fly, path, ours), range(SEEDS))
            mpc, clipped = pool.map(partial(fly, path, seed=0, rounds=2), (true_mpc, rough_lqr))
            if mpc["last round"] > 10 * clipped["last round"]:
                # It fell: to slow down at once, a robot that must first lean back takes a kick.
                mpc = fly(path, partial(true_mpc, grace=HORIZON // 10), seed=0, rounds=2)
            costs = np.array([run["last round"] for run in runs]) / mpc["last round"]
            rows[name] = row | {
                "MPC's cost": mpc["last round"],
                "first round": np.mean([run["first round"] for run in runs]) / mpc["first round"],
                "after learning": costs.mean(),
                "worst seed": costs.max(),
                "broken": sum(run["broken"] for run in runs),
                "largest miss": max(run["miss"] for run in runs),
                "rough LQR": clipped["last round"] / mpc["last round"],
                "LQR broke": clipped["broken"],
                "MPC broke": mpc["broken"],
            }
    return rows
