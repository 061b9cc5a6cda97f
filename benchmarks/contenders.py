"""The controllers whose steps are timed. The peers have the true linearisation and holding inputs.

Each does at a change of setpoint whatever can be done there. The solvers are called through their
compiled bindings, since the Python around those takes longer than an easy solve.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import osqp
import tinympc
from scipy import sparse

from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array

from .plants import lqr
from .robot_peers import Model

HORIZON = 30
FAR = 1e17  # stands for no limit
ACTIVE = 1e-6  # a multiplier above this, or a distance below it, marks a limit that binds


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


class Contender(Protocol):
    def set_reference(self, x_ref: Array) -> None: ...

    def step(self, x: Array) -> Array: ...


class ClippedLqr:
    def __init__(self, scenario: Scenario, model: Model) -> None:
        problem, self._frame = scenario.settings.problem, scenario.settings.frame
        self._K, self._holds = lqr(model.A, model.B, problem.Q, problem.R)[0], model.holds
        self._least, self._most = self._frame.input_min, self._frame.input_max

    def set_reference(self, x_ref: Array) -> None:
        self._reference, self._hold = x_ref, self._holds[x_ref.tobytes()]

    def step(self, x: Array) -> Array:
        self._wanted = self._hold + self._K.dot(x - self._reference)
        return np.minimum(np.maximum(self._wanted, self._least), self._most)

    def limit_bound(self) -> bool:
        """Say whether a limit shaped the last command."""
        return bool((self._wanted < self._least).any() or (self._wanted > self._most).any())


class _Mpc(ClippedLqr):
    """Plans the distances from the setpoint and from its holding input.

    Its limits on the state begin after `grace` steps, since a robot that must lean back before it
    can slow down falls otherwise. They are tightened by the share `margin` of each half range.
    """

    def __init__(self, scenario: Scenario, model: Model, grace: int, margin: float) -> None:
        super().__init__(scenario, model)
        low, high = self._frame.state_min, self._frame.state_max
        inset = margin * np.nan_to_num((high - low) / 2, posinf=0)
        self._states = np.array(
            [np.tile(end, (HORIZON + 1, 1)) for end in (low + inset, high - inset)]
        )
        self._states[0, : 1 + grace], self._states[1, : 1 + grace] = -np.inf, np.inf
        self._inputs = np.array([np.tile(end, (HORIZON, 1)) for end in (self._least, self._most)])

    def _limits(self) -> tuple[Array, Array]:
        """Return those of the states and of the inputs: lower and upper, by step, by entry."""
        return (self._states - self._reference).clip(-FAR, FAR), self._inputs - self._hold


class Osqp(_Mpc):
    """Warm-started, with no row for an absent limit. Without a solution it clips LQR."""

    def __init__(
        self, scenario: Scenario, model: Model, grace: int, margin: float, **settings: float
    ) -> None:
        super().__init__(scenario, model, grace, margin)
        problem, (n, m) = scenario.settings.problem, model.B.shape
        weights, dynamics = mpc_program(model.A, model.B, problem.Q, problem.R, HORIZON)
        self._limited = np.isfinite(
            np.hstack([self._states.reshape(2, -1), self._inputs.reshape(2, -1)])
        ).any(axis=0)
        rows = sparse.vstack([dynamics, sparse.eye(dynamics.shape[1]).tocsr()[self._limited]])
        self._lower, self._upper = self._bounds = np.zeros((2, rows.shape[0]))
        self._start, self._limit_rows = self._bounds[:, :n], slice(dynamics.shape[0], None)
        self._first_input = slice(dynamics.shape[0], dynamics.shape[0] + m)
        self._bounds[:, self._limit_rows] = [[-1], [1]]  # OSQP tunes itself to the kind of a row
        solver, linear = osqp.OSQP(), np.zeros(rows.shape[1])
        solver.setup(
            weights, linear, sparse.csc_matrix(rows), *self._bounds, verbose=False, **settings
        )
        self.program, self._solver = solver, solver._solver

    def set_reference(self, x_ref: Array) -> None:
        super().set_reference(x_ref)
        limits = np.hstack([part.reshape(2, -1) for part in self._limits()])
        self._bounds[:, self._limit_rows] = limits[:, self._limited]

    def step(self, x: Array) -> Array:
        solver = self._solver
        self._start[:] = self._reference - x
        solver.update_data_vec(None, self._lower, self._upper)
        solver.solve()
        change = solver.solution.x[self._first_input]
        if not abs(change[0]) < 1e9:  # how OSQP marks the solution of an infeasible program
            return super().step(x)
        return np.minimum(np.maximum(self._hold + change, self._least), self._most)

    def limit_bound(self) -> bool:
        return not np.abs(self._solver.solution.y[self._limit_rows]).max() <= ACTIVE

    @property
    def iterations(self) -> int:
        return self._solver.info.iter


class TinyMpc(_Mpc):
    """Warm-started. Its commands are within their limits as they come.

    It adds `rho` to the weights that it is given. With `balanced` it gets units in which all
    weights are one, so that this leaves their ratios alone.
    """

    def __init__(
        self,
        scenario: Scenario,
        model: Model,
        grace: int,
        margin: float,
        *,
        balanced: bool,
        rho: float,
        max_iter: int,
        tolerance: float,
    ) -> None:
        super().__init__(scenario, model, grace, margin)
        Q, R = scenario.settings.problem.Q, scenario.settings.problem.R
        x, u = (np.diag(W) ** (0.5 * balanced) for W in (Q, R))
        self._x_scale, self._u_scale = x, u
        self._tiny = tinympc.TinyMPC()
        self._tiny.setup(
            *(model.A * x[:, None] / x, model.B * x[:, None] / u),
            *(Q / np.outer(x, x), R / np.outer(u, u), HORIZON + 1, rho),
            max_iter=max_iter,
            abs_pri_tol=tolerance,
            abs_dua_tol=tolerance,
        )
        self._solver = self._tiny._solver

    def set_reference(self, x_ref: Array) -> None:
        super().set_reference(x_ref)
        states, inputs = self._limits()
        self._scaled = states * self._x_scale, inputs * self._u_scale
        self._tiny.set_bound_constraints(*(end.T for part in self._scaled for end in part))

    def step(self, x: Array) -> Array:
        solver = self._solver
        solver.set_x0((x - self._reference) * self._x_scale)
        solver.solve()
        return self._hold + solver.solution.u[:, 0] / self._u_scale

    def limit_bound(self) -> bool:
        solution = self._solver.solution
        plans = zip((solution.x.T, solution.u.T), self._scaled, strict=True)
        return any(np.abs(limits - plan).min() < ACTIVE for plan, limits in plans)

    @property
    def iterations(self) -> int:
        return self._solver.solution.iter


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """TinyMPC prints a line for each solve, from C++."""
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
