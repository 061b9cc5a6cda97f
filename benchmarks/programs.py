"""Evaluation problems whose constraints bind, and the same SDP written plainly in CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import linalg

from cadp_ros.core.arrays import Array
from cadp_ros.core.plant.limits import Limits, largest_level
from cadp_ros.core.solver import sdp
from cadp_ros.core.solver.request import Request

from .plants import on_boundary, random_plant

OPTIONS = sdp.SdpOptions()


@dataclass(frozen=True)
class Evaluation:
    X: Array
    successors: Array
    W: Array
    limits: Array
    state: Array

    def solve(self) -> tuple[Array, float]:
        program = sdp.data_program(
            self.X, self.successors, self.W, self.limits, self.state, OPTIONS
        )
        return sdp.solve(program)

    @property
    def request(self) -> Request:
        """The same program as a request, with the gain folded into the weight and the limits."""
        n, limits = len(self.state), Limits(self.limits, np.zeros((len(self.limits), 1)))
        B, K = np.zeros((n, 1)), np.zeros((1, n))
        return Request(
            "paper", B, self.W, np.eye(1), K, limits, self.state, self.X, self.successors
        )

    def residual(self, P: Array) -> float:
        drop = (self.X @ (P - self.W) * self.X - self.successors @ P * self.successors).sum(axis=1)
        return float(drop @ drop / 2)

    def solve_in_cvxpy(self) -> Array:
        """Build the paper's program sample by sample, and solve it with Clarabel."""
        n, x = len(self.state), self.state
        P, level = cp.Variable((n, n), symmetric=True), cp.Variable(nonneg=True)
        constraints = [
            x @ P @ x <= level,
            P >> OPTIONS.alpha_min * np.eye(n),
            P / OPTIONS.alpha_max << np.eye(n),
        ]
        constraints += [P >> level * np.outer(a, a) for a in self.limits]
        cost = 0
        for now, after in zip(self.X, self.successors, strict=True):
            cost += cp.square(after @ P @ after - now @ P @ now + now @ self.W @ now) / 2
            constraints.append(after @ P @ after <= OPTIONS.contraction * (now @ P @ now))
        cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)
        return np.array(P.value)


def binding_evaluation(n: int, seed: int) -> Evaluation:
    """The state is in the first certificate, but 5 % or more beyond the Lyapunov ellipsoid."""
    rng = np.random.default_rng([n, seed])
    while True:
        case = random_plant(rng, n, max(1, round(n / 3)))
        F, W = case.A + case.B @ case.K0, case.Q + case.K0.T @ case.R @ case.K0
        limits = np.vstack([np.eye(n), case.K0, -np.eye(n), -case.K0])
        P = linalg.solve_discrete_lyapunov(F.T, W)
        x = on_boundary(case.P0, 0.98 * largest_level(limits, case.P0), rng)
        if x @ P @ x > 1.1 * largest_level(limits, P):
            X = rng.standard_normal((max(8, n * (n + 1)), n))
            X /= np.linalg.norm(X, axis=1, keepdims=True)
            return Evaluation(X, X @ F.T, W, limits, x)
