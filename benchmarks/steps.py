"""The time of a step while limits bind, beside MPC in the same run."""

from time import perf_counter

import numpy as np

from cadp_ros import Controller
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

from . import peers
from .loop import drive
from .plants import Case, paper_2d, random_plant
from .region import edge

SIZES = 2, 5, 12
STARTS, EDGE, STEPS = 30, 0.8, 30
HORIZON = 30
LEARNING = 300  # steps
NOISE, TOLERANCE = 1e-4, 2e-3  # under `model`: of the limits, and on each entry of A over its size


def case_of(n: int) -> Case:
    rng = np.random.default_rng(n)
    return paper_2d(rng) if n == 2 else random_plant(rng, n, max(2, n // 3))


def learned(case: Case, region: str) -> Controller:
    keys = case.keys | {"safety.region": region}
    if region == "data":
        settings = Settings(keys)
    else:
        keys = {key: value for key, value in keys.items() if not key.startswith("initial")}
        keys |= {"design.A": case.A.tolist(), "design.A_tolerance": TOLERANCE / case.n}
        draft = Settings(keys | {"noise.measurement": NOISE}, draft=True)
        settings = revised(draft, design(draft).changes, draft=False)
    controller = Controller(settings.regulator())
    drive(case, controller, LEARNING, noise=NOISE * (region == "model"))
    return controller


def starts(case: Case) -> list[Array]:
    directions = np.random.default_rng(0).uniform(-1, 1, (STARTS, case.n))
    return [EDGE * edge(case, direction) for direction in directions]


def race(
    case: Case, controllers: dict[str, peers.Stepper], starts: list[Array], noise: float
) -> dict[str, dict[str, float]]:
    """They take turns start by start, so that drifting load hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in controllers}
    costs, broken = dict.fromkeys(controllers, 0.0), dict.fromkeys(controllers, 0)
    for seed, start in enumerate(starts):
        for name, controller in controllers.items():
            x, errors = start, noise * np.random.default_rng(seed).uniform(-1, 1, (STEPS, case.n))
            if isinstance(controller, Controller):
                controller.skip()
            for error in errors:
                y = x + error
                began = perf_counter()
                u = controller.step(y)
                times[name].append(perf_counter() - began)
                costs[name] += x @ case.Q @ x + u @ case.R @ u
                broken[name] += max(abs(x / case.x_max).max(), abs(u / case.u_max).max()) > 1 + 1e-3
                x = case.A @ x + case.B @ u
    return {
        name: {
            "mean": 1e6 * np.mean(times[name]),
            "p99": 1e6 * np.percentile(times[name], 99),
            "cost": costs[name],
            "broken": broken[name],
        }
        for name in controllers
    }
