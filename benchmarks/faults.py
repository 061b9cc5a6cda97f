"""A solver, planner and learner that are late, silent or wrong, and shields without margins."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any
from unittest.mock import patch

import numpy as np

from cadp_ros.core.arrays import Array
from cadp_ros.core.control.learner import Inline
from cadp_ros.core.control.regulator import Regulator
from cadp_ros.core.law import ellipsoids
from cadp_ros.core.safety.tube import ErrorBounds
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.core.solver.request import Request, Result, Status
from cadp_ros.core.step.library import ffi

FAULTS = ("late", "silent", "wrong", "non-finite")
LEARNERS = ("prompt", "late", "dead", "restarted")


def answer(request: Request, solver: str, rng: np.random.Generator) -> Result:
    """Answer as a solver of that kind would. A faulty one is sometimes only slightly wrong."""
    result = evaluate(request)
    if solver in ("prompt", "late") or rng.random() < 0.2:
        return result
    size = np.inf if solver == "non-finite" else 10 ** rng.uniform(-2, 1)

    def spoil(M: Array | None, like: Array) -> Array:
        M = like if M is None else M
        spoilt = M + size * np.abs(M).max() * rng.standard_normal(M.shape)
        return np.where(rng.random(M.shape) < 0.5, spoilt, np.nan if np.isinf(size) else M)

    with np.errstate(invalid="ignore"):
        root = np.eye(len(request.Q)) if result.P is None else np.linalg.cholesky(result.P)
        root = spoil(root, root)
        gains = spoil(result.target_gain, request.gain), spoil(result.gain, request.gain)
        return Result(Status.SOLVED, "", *gains, root @ root.T, 1e3 * result.level)


@contextmanager
def faulty_planner(regulator: Regulator, fault: str, rng: np.random.Generator) -> Iterator[None]:
    """A late search runs out of its budget, and a silent one has none. Others get spoilt tables."""
    kernel = regulator._current()
    plant, tube, saved = kernel.law.plant, kernel.tube, []
    budget = plant.budget
    if fault in ("late", "silent"):
        plant.budget = int(10 ** rng.uniform(3, 5.5)) * (fault == "late")
    elif tube and fault != "prompt":
        planner = tube.planner
        columns = {"gentlest": planner.size, "continuation": planner.width, "back": planner.theta}
        for name, count in columns.items():
            table = np.frombuffer(ffi.buffer(getattr(planner, name), 8 * count * planner.theta))
            saved.append((table, table.copy()))
            if fault == "wrong":
                table += 10 ** rng.uniform(-3, 1) * rng.standard_normal(len(table))
            else:
                table[rng.random(len(table)) < 0.5] = rng.choice([np.nan, np.inf])
    yield
    plant.budget = budget
    for table, values in saved:
        table[:] = values


class FaultyLearner:
    """Runs a regulator's learner seldom, or not from some step on, or from an earlier state."""

    def __init__(self, regulator: Regulator, fault: str, rng: np.random.Generator) -> None:
        self._regulator, self._fault, self._rng = regulator, fault, rng
        self._from, self._until = int(rng.integers(50)), 0
        self._checkpoint: Any = None

    def maintain(self, step: int) -> Request | None:
        link = self._regulator.link
        assert isinstance(link, Inline)
        if self._fault == "restarted" and step == self._from // 2:
            self._checkpoint = deepcopy(link.learner)
        if self._fault == "restarted" and step == self._from:
            link.learner, self._until = self._checkpoint, step + int(self._rng.integers(10))
        if step < self._until or (self._fault == "dead" and step >= self._from):
            return None
        if self._fault == "late":
            self._until = step + int(self._rng.integers(2, 15))
        return self._regulator.maintain()


@contextmanager
def margins_removed() -> Iterator[None]:
    """Let both shields take the model and the sensor at their word."""
    margins = ErrorBounds._margins

    def none(*arguments: Any) -> tuple[Array, ...]:
        return tuple(0 * part for part in margins(*arguments))

    with (
        patch.object(ErrorBounds, "_margins", none),
        patch.object(ellipsoids, "noise_norms", lambda *_: (0.0, 0.0)),
    ):
        yield
