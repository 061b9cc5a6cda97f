"""Plants with a known truth, and oracles that share no code with the controller."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from cadp_ros import Controller
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array

PAPER_A = np.array([[1.1387, 0.0491], [-0.8680, 0.9679]])
PAPER_B = np.array([[-0.5507], [0.0758]])


def lqr(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    P = linalg.solve_discrete_are(A, B, Q, R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P


def contraction_of(F: Array, P: Array) -> float:
    return float(linalg.eigh(F.T @ P @ F, P, eigvals_only=True)[-1])


@dataclass(frozen=True)
class Case:
    """A true plant, its cost and limits, and a valid first certificate."""

    name: str
    A: Array
    B: Array
    Q: Array
    R: Array
    x_max: Array
    u_max: Array
    K0: Array
    P0: Array
    contraction: float
    extra: dict[str, Any] = field(default_factory=dict)  # further parameters

    @property
    def n(self) -> int:
        return len(self.A)

    @property
    def m(self) -> int:
        return self.B.shape[1]

    @property
    def optimum(self) -> Array:
        return lqr(self.A, self.B, self.Q, self.R)[0]

    def gain_error(self, K: Array) -> float:
        optimum = self.optimum
        return float(np.linalg.norm(K - optimum, 2) / np.linalg.norm(optimum, 2))

    def excess_cost(self, K: Array) -> float:
        F = self.A + self.B @ K
        if np.abs(np.linalg.eigvals(F)).max() >= 1:
            return np.inf
        P = linalg.solve_discrete_lyapunov(F.T, self.Q + K.T @ self.R @ K)
        return float(np.trace(P) / np.trace(lqr(self.A, self.B, self.Q, self.R)[1]) - 1)

    def breaks_limit(self, x: Array, u: Array) -> bool:
        return bool((abs(x) > self.x_max * (1 + 1e-9)).any() or (abs(u) > self.u_max).any())

    def with_keys(self, keys: dict[str, Any]) -> "Case":
        return replace(self, extra=self.extra | keys)

    @property
    def keys(self) -> dict[str, Any]:
        """The controller's parameters."""
        keys = {
            "sample_time": 0.02,
            "states": [f"x{i + 1}" for i in range(self.n)],
            "inputs": [f"u{j + 1}" for j in range(self.m)],
            "model.B": self.B,
            "cost.Q": self.Q,
            "cost.R": self.R,
            "limits.state_max": self.x_max,
            "limits.input_max": self.u_max,
            "initial.K": self.K0,
            "initial.P": self.P0,
            "initial.contraction": self.contraction,
        } | self.extra
        return {k: v.ravel().tolist() if isinstance(v, np.ndarray) else v for k, v in keys.items()}

    def controller(self) -> Controller:
        return Controller(Settings(self.keys).regulator())


def on_boundary(P: Array, level: float, rng: np.random.Generator) -> Array:
    direction = np.linalg.solve(np.linalg.cholesky(P).T, rng.standard_normal(len(P)))
    return direction * np.sqrt(level / (direction @ P @ direction))


def with_random_policy(name: str, A: Array, B: Array, rng: np.random.Generator) -> Case:
    """As in the paper: unit limits, Q = I, R = I / 2, and the optimal gain of a random cost."""
    n, m = B.shape
    K0, P0 = lqr(A, B, np.diag(10 ** rng.uniform(-1, 1, n)), np.diag(10 ** rng.uniform(-1, 1.5, m)))
    contraction = min(contraction_of(A + B @ K0, P0) + 1e-9, 1.0)
    return Case(name, A, B, np.eye(n), np.eye(m) / 2, np.ones(n), np.ones(m), K0, P0, contraction)


def paper_2d(rng: np.random.Generator) -> Case:
    return with_random_policy("2d", PAPER_A, PAPER_B, rng)


def random_plant(rng: np.random.Generator, n: int = 5, m: int = 2) -> Case:
    """A slightly unstable plant: its spectral radius lies between 1.01 and 1.1."""
    A = rng.standard_normal((n, n))
    A *= rng.uniform(1.01, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    return with_random_policy(f"{n}d", A, rng.standard_normal((n, m)), rng)


def published(folder: Path) -> list[Case]:
    """Read each JSON file of a folder. docs/benchmarks.md lists the keys."""
    cases = []
    for path in sorted(folder.glob("*.json")):
        data = json.loads(path.read_text())
        keys = ("A", "B", "Q", "R", "x_max", "u_max", "K0", "P0")
        A, B, Q, R, x_max, u_max, K0, P0 = (np.array(data[key], float) for key in keys)
        cases.append(Case(path.stem, A, B, Q, R, x_max, u_max, K0, P0, data["contraction"]))
    return cases
