"""The time of a step while limits bind, beside MPC in the same run."""

from copy import deepcopy
from itertools import product
from time import perf_counter, sleep
from typing import Any

import numpy as np
from tqdm import tqdm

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
LEARNING = 5000  # steps
SLACK = 1e-3  # of a limit: the accuracy of the peers' solvers
PAUSE = 0.005  # seconds between two steps, where a background needs them
NOISE, TOLERANCE = 1e-4, 2e-3  # under `model`: of the limits, and on each entry of A over its size


def case_of(n: int) -> Case:
    rng = np.random.default_rng(n)
    return paper_2d(rng) if n == 2 else random_plant(rng, n, max(2, n // 3))


def settings_for(case: Case, region: str) -> Settings:
    keys = case.keys | {"safety.region": region}
    if region == "data":
        return Settings(keys)
    keys = {key: value for key, value in keys.items() if not key.startswith("initial")}
    keys |= {"design.A": case.A.tolist(), "design.A_tolerance": TOLERANCE / case.n}
    draft = Settings(keys | {"noise.measurement": NOISE}, draft=True)
    return revised(draft, design(draft).changes, draft=False)


def starts(case: Case) -> list[Array]:
    directions = np.random.default_rng(0).uniform(-1, 1, (STARTS, case.n))
    return [EDGE * edge(case, direction) for direction in directions]


class Tally:
    """One controller's steps from the starts."""

    def __init__(self, case: Case, controller: peers.Stepper) -> None:
        self._case, self._controller = case, controller
        self._times: list[float] = []
        self.cost, self.broken = 0.0, 0

    def run(self, x: Array, errors: Array, pause: float) -> None:
        case, controller = self._case, self._controller
        if isinstance(controller, Controller):
            controller.skip()  # the jump to a start is no motion of the plant
        for error in errors:
            y, began = x + error, perf_counter()
            u = controller.step(y)
            self._times.append(perf_counter() - began)
            self.cost += x @ case.Q @ x + u @ case.R @ u
            self.broken += max(abs(x / case.x_max).max(), abs(u / case.u_max).max()) > 1 + SLACK
            x = case.A @ x + case.B @ u
            if pause:
                sleep(pause)

    @property
    def microseconds(self) -> Array:
        """The mean, the 99th percentile and the slowest."""
        return 1e6 * np.array([np.mean(self._times), *np.percentile(self._times, [99, 100])])


def race(
    case: Case,
    controllers: dict[str, peers.Stepper],
    starts: list[Array],
    noise: float = 0.0,
    pause: float = 0.0,
) -> dict[str, Tally]:
    """They take turns start by start, so that drifting load hits all alike."""
    tallies = {name: Tally(case, controller) for name, controller in controllers.items()}
    for seed, start in enumerate(starts):
        errors = noise * np.random.default_rng(seed).uniform(-1, 1, (STEPS, case.n))
        for tally in tallies.values():
            tally.run(start, errors, pause)
    return tallies


def tuned_tiny(case: Case, starts: list[Array]) -> dict[str, float]:
    """Return the quickest of TinyMPC's settings that keep the limits, or else the safest."""

    def score(tuning: dict[str, float]) -> tuple[int, float]:
        tally = race(case, {"": peers.TinyMpc(case, HORIZON, **tuning)}, starts)[""]
        return tally.broken, tally.microseconds[0]

    grid = product((0.3, 1.0, 3.0, 10.0, 30.0, 100.0), (100, 1000), (1e-3, 1e-4))
    return min(({"rho": r, "max_iter": i, "tolerance": t} for r, i, t in grid), key=score)


def _rows(label: str, tallies: dict[str, Tally]) -> dict[str, dict[str, Any]]:
    osqp, rows = tallies["OSQP"], dict[str, dict[str, Any]]()
    for name, tally in tallies.items():
        (mean, p99, slowest), ratios = tally.microseconds, tally.microseconds / osqp.microseconds
        rows[f"{label}: {name}"] = {
            "mean, us": mean,
            "99th percentile, us": p99,
            "slowest, us": slowest,
            "mean / OSQP": ratios[0],
            "99th percentile / OSQP": ratios[1],
            "cost / OSQP": f"{tally.cost / osqp.cost:.3f}",
            "samples beyond a limit": tally.broken,
        }
    return rows


def _beside_peers(case: Case, region: str, far: list[Array]) -> dict[str, dict[str, Any]]:
    noise, regulator = NOISE * (region == "model"), settings_for(case, region).regulator()
    drive(case, Controller(regulator), LEARNING, noise=noise)
    label, twin = f"{case.n} states, {region}", deepcopy(regulator)
    contenders: dict[str, peers.Stepper] = {
        "ours": Controller(regulator),
        "OSQP": peers.Mpc(case, HORIZON),
    }
    with peers.quiet():
        if not noise:
            contenders["TinyMPC"] = peers.TinyMpc(case, HORIZON, **tuned_tiny(case, far))
            contenders["clipped LQR"] = peers.ClippedLqr(case)
        rows = _rows(label, race(case, contenders, far, noise))
    if noise:  # then learning never quite ends, and the background has work
        paced = {"ours": Controller(twin, background=True), "OSQP": contenders["OSQP"]}
        rows |= _rows(f"{label}, background", race(case, paced, far, noise, PAUSE))
    return rows


def steps() -> dict[str, dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {}
    for case in tqdm([case_of(n) for n in SIZES], "steps", disable=None):
        far = starts(case)
        for region in ("data", "model"):
            rows |= _beside_peers(case, region, far)
    return rows
