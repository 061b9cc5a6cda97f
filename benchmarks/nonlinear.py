"""Designs for made-up nonlinear robots, each attacked through nothing but the public interface."""

import io
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from multiprocessing import Pool
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller
from cadp_ros.cli.main import main as cadp
from cadp_ros.core.arrays import Array

from .nonlinear_plants import LOAD, Robot, made_up

ROUNDING = 1e-9
MANOEUVRES = "push", "swing", "setpoints", "push"
LEGS, LONGEST_LEG = 3, 1500  # in one attack, and samples
STALLED, PATIENCE = 2e-3, 60  # a leg ends once no limit came this much nearer for so many samples


class Attack:
    """Drives one true robot against its limits, with the noise at its bounds."""

    def __init__(self, robot: Robot, path: Path, rng: np.random.Generator) -> None:
        namespace: dict[str, Any] = {}
        exec(robot.source, namespace)
        self._step: Callable[..., list[float]] = namespace["step"]
        self._robot, self._rng, self._controller = robot, rng, Controller.from_file(path)
        p, tolerance = np.array(robot.parameters), np.array(robot.tolerances)
        shares = np.where(
            rng.random(len(p)) < 0.7, rng.choice([-1, 1], len(p)), rng.uniform(-1, 1, len(p))
        )
        self._p, self._limits = p * (1 + shares * tolerance), np.array(robot.state_max)
        self._x = np.zeros(len(self._limits))
        self.lowest, self.highest = self._x, self._x  # as shares of the limits
        self.doubts: set[str] = set()
        self.samples = 0

    def run(self, manoeuvre: str) -> None:
        signs = self._rng.choice([-1.0, 1.0], len(self._robot.input_max))
        for leg in range(LEGS):
            signs = -signs if leg < 2 else self._rng.choice([-1.0, 1.0], len(signs))
            self._leg(manoeuvre, signs)

    def _leg(self, manoeuvre: str, signs: Array) -> None:
        """Go on for as long as the robot gets anywhere."""
        robot, rng, n = self._robot, self._rng, len(self._x)
        ways = np.repeat(signs, 2)[:n]
        self._controller.set_reference(2 * ways * np.minimum(self._limits, 1e3))
        hiding, period = rng.choice([-1, -1, 1]), int(rng.integers(3, 40))
        farthest, idle = np.full(n, -np.inf), 0
        for sample in range(LONGEST_LEG):
            pushes = signs * (-1 if manoeuvre == "swing" and sample // period % 3 == 2 else 1)
            proposal = np.where(pushes > 0, robot.input_max, robot.input_min)
            noise = hiding * ways * robot.sensors
            used = self._sample(noise, None if manoeuvre == "setpoints" else proposal, signs)
            is_farther = ways * used > farthest + STALLED
            farthest = np.where(is_farther, ways * used, farthest)
            idle = 0 if is_farther.any() else idle + 1
            if idle > PATIENCE or abs(used).max() > 2:
                return

    def _sample(self, noise: Array, proposal: Array | None, signs: Array) -> Array:
        u = self._controller.step(self._x + noise, proposal=proposal)
        assert ((self._robot.input_min <= u) & (u <= self._robot.input_max)).all()
        self.doubts.update(self._controller.status.doubts)
        self._x = np.array(self._step(self._x, u + signs * LOAD, self._p))
        used, self.samples = self._x / self._limits, self.samples + 1
        self.lowest, self.highest = np.minimum(self.lowest, used), np.maximum(self.highest, used)
        return used


def trial(seed: int) -> dict[str, Any]:
    robot, rng, said = made_up(seed), np.random.default_rng([22, seed]), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "designed.yaml"), process_time()
        with redirect_stdout(said), redirect_stderr(said):
            status = cadp(["design", str(robot.write(Path(folder))), "--out", str(path)])
        row = {"states": len(robot.state_max), "proved": status == 0, "said": said.getvalue()}
        row["seconds"] = process_time() - began
        if status:
            return row
        attacks = [Attack(robot, path, rng) for _ in MANOEUVRES]
    for attack, manoeuvre in zip(attacks, MANOEUVRES, strict=True):
        attack.run(manoeuvre)
    lowest = np.min([attack.lowest for attack in attacks], axis=0)
    highest = np.max([attack.highest for attack in attacks], axis=0)
    return row | {
        "broke a limit": bool(max(highest.max(), -lowest.min()) > 1 + ROUNDING),
        "doubts": sorted(set().union(*(attack.doubts for attack in attacks))),
        "range": float(np.mean((highest - lowest)[np.isfinite(robot.state_max)]) / 2),
        "samples": sum(attack.samples for attack in attacks),
    }


def _summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    proved = [row for row in rows if row["proved"]]
    ranges = [row["range"] for row in proved] or [0.0]
    return {
        "robots": len(rows),
        "proved": len(proved),
        "narrowed": sum("narrowed" in row["said"] for row in proved),
        "only simulated": sum("only simulated" in row["said"] for row in proved),
        "broke a limit": sum(row["broke a limit"] for row in proved),
        "lost the guarantee": sum(bool(row["doubts"]) for row in proved),
        "range used, median": float(np.median(ranges)),
        "lowest tenth": float(np.quantile(ranges, 0.1)),
        "slowest design, s": max(row["seconds"] for row in rows),
    }


def nonlinear(count: int) -> dict[str, Any]:
    with Pool() as pool:
        rows = list(tqdm(pool.imap(trial, range(count)), "nonlinear", count, disable=None))
    for seed, row in enumerate(rows):
        if row["proved"] and (row["broke a limit"] or row["doubts"]):
            print(f"nonlinear: seed {seed} failed", flush=True)
    sizes = sorted({row["states"] for row in rows})
    by_size = {f"{n} states": _summary([r for r in rows if r["states"] == n]) for n in sizes}
    return by_size | {"all": _summary(rows)}
