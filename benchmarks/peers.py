"""The controllers that users would pick instead. Each maps a state to a command with `step`."""

import contextlib
import io
from typing import Any, Protocol

import numpy as np
import osqp
from scipy import linalg, sparse

from cadp_ros.core.arrays import Array

from .plants import Case, lqr
from .policy_iteration import data_driven_iteration

EXPLORATION = 0.02  # of each input's limit, as ours


class Stepper(Protocol):
    def step(self, x: Array) -> Array: ...


class FirstGain:
    def __init__(self, case: Case, seed: int = 0) -> None:
        self.case, self.gain = case, case.K0
        self._rng = np.random.default_rng(seed)
        self._states: list[Array] = []
        self._inputs: list[Array] = []

    def step(self, x: Array) -> Array:
        return np.clip(self.gain @ x, -self.case.u_max, self.case.u_max)

    def _explore(self, x: Array) -> Array:
        most = self.case.u_max
        noise = EXPLORATION * most * self._rng.uniform(-1, 1, self.case.m)
        return np.clip(self.gain @ x + noise, -most, most)


class PolicyIteration(FirstGain):
    """The paper's unconstrained baseline, clipped. It stops exploring once the gain has settled."""

    settled = False

    def step(self, x: Array) -> Array:
        case, window = self.case, max(8, self.case.n * (self.case.n + 1))
        if self.settled:
            return super().step(x)
        self._states.append(x)
        if len(self._inputs) == window:
            X = np.array(self._states)
            data = X[:-1], np.array(self._inputs), X[1:]
            P, K = data_driven_iteration(data, case.B, case.Q, case.R, self.gain)
            if np.linalg.eigvalsh(P)[0] > 0:
                self.settled = bool(np.linalg.norm(K - self.gain) < 1e-4 * np.linalg.norm(K))
                self.gain = K
            self._states, self._inputs = [x], []
        self._inputs.append(self._explore(x))
        return self._inputs[-1]

    def pushed(self) -> None:
        """It is told of each push, which it could not tell from data."""
        self._states, self._inputs = [], []


class IdentifyThenLqr(FirstGain):
    """Explores for 3n steps, fits A by least squares, and clips the LQR command from then on.

    It fits again whenever its data have doubled, and is told of each push.
    """

    def __init__(self, case: Case, seed: int = 0) -> None:
        super().__init__(case, seed)
        self._latest: tuple[Array, Array] | None = None  # a state, and its command
        self._moves: list[Array] = []
        self._fit_at = 3 * case.n

    def step(self, x: Array) -> Array:
        case = self.case
        if self._latest:
            self._states.append(self._latest[0])
            self._moves.append(x - case.B @ self._latest[1])
        if len(self._states) == self._fit_at:
            self._fit_at *= 2
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                A = np.linalg.lstsq(np.array(self._states), np.array(self._moves), rcond=None)[0].T
                self.gain = lqr(A, case.B, case.Q, case.R)[0]
        self._latest = x, self._explore(x) if len(self._states) < 3 * case.n else super().step(x)
        return self._latest[1]

    def pushed(self) -> None:
        self._latest = None


def mpc_program(A: Array, B: Array, Q: Array, R: Array, horizon: int) -> tuple[Any, Any]:
    """Return OSQP's sparse weights and rows of the dynamics, on all states and then all inputs.

    The first rows are minus the first state. The last state has the Riccati cost.
    """
    P = lqr(A, B, Q, R)[1]
    weights = sparse.block_diag([*[Q] * horizon, P, *[R] * horizon]) / max(Q.max(), R.max())
    dynamics = sparse.hstack(
        [
            sparse.kron(sparse.eye(horizon + 1, k=-1), A) - sparse.eye((horizon + 1) * len(A)),
            sparse.kron(sparse.eye(horizon + 1, horizon, k=-1), B),
        ]
    )
    return sparse.csc_matrix(sparse.triu(weights)), dynamics


class Mpc:
    """MPC with the true model and the Riccati terminal cost, in warm-started OSQP."""

    def __init__(self, case: Case, horizon: int, **settings: float) -> None:
        self._case, n, m = case, case.n, case.m
        self._x_unit, self._u_unit = case.x_max, case.u_max
        A, B = case.A * case.x_max / case.x_max[:, None], case.B * case.u_max / case.x_max[:, None]
        Q, R = case.Q * np.outer(case.x_max, case.x_max), case.R * np.outer(case.u_max, case.u_max)
        self._K = lqr(A, B, Q, R)[0]
        weights, dynamics = mpc_program(A, B, Q, R, horizon)
        self._first_input = slice((horizon + 1) * n, (horizon + 1) * n + m)
        self._upper = np.append(np.zeros(dynamics.shape[0]), np.ones(dynamics.shape[1] - n))
        self._lower = -self._upper
        rows = sparse.vstack([dynamics, sparse.eye(dynamics.shape[1]).tocsr()[n:]])
        self._solver = osqp.OSQP()
        self._solver.setup(
            weights,
            np.zeros(rows.shape[1]),
            sparse.csc_matrix(rows),
            self._lower,
            self._upper,
            verbose=False,
            **settings,
        )

    def step(self, x: Array) -> Array:
        z = x / self._x_unit
        self._lower[: len(z)] = self._upper[: len(z)] = -z
        self._solver.update(l=self._lower, u=self._upper)
        result = self._solver.solve(raise_error=False)
        feasible = "infeasible" not in result.info.status
        return (
            np.clip(result.x[self._first_input] if feasible else self._K @ z, -1, 1) * self._u_unit
        )


class DataDrivenMpc:
    """`direct-data-driven-mpc`, on exact data that it is given before the episode, free of charge.

    It offers input limits alone, and measures the whole state, so one past sample fixes its start.
    """

    def __init__(self, case: Case, seed: int = 0, horizon: int = 20) -> None:
        from direct_data_driven_mpc.lti_data_driven_mpc_controller import (
            LTIDataDrivenMPCController,
        )

        self._case, n, m = case, case.n, case.m
        rng, x, rows = np.random.default_rng(seed), np.zeros(n), []
        for _ in range(2 * (m + 1) * (horizon + 2 * n)):
            u = case.K0 @ x + 0.2 * case.u_max * rng.uniform(-1, 1, m)
            x = case.A @ x + case.B @ u
            rows.append(np.concatenate([u, x]))  # the output is the state that u leads to
        data, ahead = np.array(rows), np.eye(horizon)
        Q = linalg.block_diag(*[case.Q] * (horizon - 1), lqr(case.A, case.B, case.Q, case.R)[1])
        with contextlib.redirect_stdout(io.StringIO()):
            self._mpc = LTIDataDrivenMPCController(
                n=1,
                m=m,
                p=n,
                u_d=data[:, :m],
                y_d=data[:, m:],
                L=horizon,
                Q=Q,
                R=np.kron(ahead, case.R),
                u_s=np.zeros((m, 1)),
                y_s=np.zeros((n, 1)),
                U=np.column_stack([-case.u_max, case.u_max]),
                use_terminal_constraints=False,
            )

    def step(self, x: Array) -> Array:
        case = self._case
        # A past sample that leads to x. After a push there is no true one.
        self._mpc.set_past_input_output_data(np.zeros((case.m, 1)), x[:, None])
        try:
            self._mpc.update_and_solve_data_driven_mpc()
            u = self._mpc.get_optimal_control_input_at_step(0)
        except Exception:  # it reports a failed solve in several ways
            u = case.K0 @ x
        return np.clip(np.ravel(u), -case.u_max, case.u_max)
