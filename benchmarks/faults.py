"""A solver and a planner that are late, silent or wrong, and shields without their margins."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from cadp_ros.core.arrays import Array
from cadp_ros.core.safety import ellipsoid_shield
from cadp_ros.core.safety.planner import Planner
from cadp_ros.core.safety.tube import ErrorBounds
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.core.solver.request import Request, Result, Status

FAULTS = ("late", "silent", "wrong", "non-finite")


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


class FaultyPlanner:
    """Stands in for a planner. While `failing`, all that it offers has the given fault."""

    def __init__(self, planner: Planner, fault: str, rng: np.random.Generator) -> None:
        self.tube, self.failing = planner.tube, False
        self._planner, self._fault, self._rng = planner, fault, rng
        self._earlier: deque[Array] = deque(maxlen=int(rng.integers(2, 20)))

    def __getattr__(self, name: str) -> Any:
        def offer(y: Array, *rest: Array) -> Array | None:
            if self.failing and self._fault == "silent":
                return None if name in ("nearest", "any") else np.nan * self._planner.gentlest(y)
            if self.failing and self._fault == "non-finite":
                return self._rng.choice([np.nan, np.inf]) * np.ones_like(self._planner.gentlest(y))
            plan = getattr(self._planner, name)(y, *rest)
            if plan is None:
                return None
            self._earlier.append(plan)
            if not self.failing or self._fault == "prompt":
                return plan
            if self._fault == "late":
                return self._earlier[0]
            return plan + 10 ** self._rng.uniform(-3, 1) * self._rng.standard_normal(plan.shape)

        return offer


@contextmanager
def margins_removed() -> Iterator[None]:
    """Let both shields take the model and the sensor at their word."""
    margins = ErrorBounds._margins

    def none(*arguments: Any) -> tuple[Array, ...]:
        return tuple(0 * part for part in margins(*arguments))

    with (
        patch.object(ErrorBounds, "_margins", none),
        patch.object(ellipsoid_shield, "noise_norms", lambda *_: (0.0, 0.0)),
    ):
        yield
