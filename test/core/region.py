"""How much of the possible the `data` region reaches, and at what cost over the optimum."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from benchmarks.loop import drive
from benchmarks.plants import Case, lqr
from cadp_ros.core.arrays import Array

STARTS, EDGE = 20, 0.9
STEPS = 300  # of each oracle's horizon, and of each run
SETPOINTS, SETPOINT_STEPS = 10, 50


def _dynamics(case: Case) -> Any:
    """Return the equations on ``[x_0 ... x_N; u_0 ... u_(N-1)]``, in units of the limits."""
    A, B = case.A * case.x_max / case.x_max[:, None], case.B * case.u_max / case.x_max[:, None]
    now, then = sparse.eye(STEPS, STEPS + 1), sparse.eye(STEPS, STEPS + 1, 1)
    on_states = sparse.kron(now, A) - sparse.kron(then, np.eye(case.n))
    return sparse.hstack([on_states, sparse.kron(sparse.eye(STEPS), B)]).tocsc()


def _solve(hessian: Any, linear: Array, equations: Any, right: Array) -> Any:
    """Minimise under the equations, with every unknown between -1 and 1."""
    count, settings = len(linear), clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    rows = sparse.vstack([equations, sparse.eye(count), -sparse.eye(count)]).tocsc()
    cones = [clarabel.ZeroConeT(len(right)), clarabel.NonnegativeConeT(2 * count)]
    bounds = np.concatenate([right, np.ones(2 * count)])
    return clarabel.DefaultSolver(
        sparse.triu(hessian).tocsc(), linear, rows, bounds, cones, settings
    ).solve()


def edge(case: Case, direction: Array) -> Array:
    """Return the farthest state along a ray from which some commands keep every limit."""
    direction, dynamics = direction / np.abs(direction).max(), _dynamics(case)
    along = sparse.csc_matrix((dynamics[:, : case.n] @ direction)[:, None])
    equations = sparse.hstack([along, dynamics[:, case.n :]])
    count = equations.shape[1]
    solution = _solve(
        sparse.csc_matrix((count, count)),
        -np.eye(1, count)[0],
        equations,
        np.zeros(equations.shape[0]),
    )
    return solution.x[0] * direction * case.x_max


def optimal_cost(case: Case, x: Array) -> float:
    """Return the constrained optimum from x, with the true model."""
    dynamics, P = _dynamics(case), lqr(case.A, case.B, case.Q, case.R)[1]
    on_x, on_u, unit = np.outer(case.x_max, case.x_max), np.outer(case.u_max, case.u_max), x @ P @ x
    weights = sparse.block_diag(
        [case.Q * on_x] * (STEPS - 1) + [P * on_x] + [case.R * on_u] * STEPS
    )
    first_move = dynamics[:, : case.n] @ (x / case.x_max)
    solution = _solve(
        2 * weights / unit, np.zeros(weights.shape[0]), dynamics[:, case.n :], -first_move
    )
    return float(solution.obj_val * unit + x @ case.Q @ x)


def survey(case: Case, starts: list[tuple[Array, float]], noise: float = 0.0) -> dict[str, Any]:
    """Learn from the first ellipsoid on, and then try starts whose optimal costs are given."""
    bound = noise * case.x_max
    controller = case.with_keys({"safety.region": "data", "noise.measurement": bound}).controller()
    trace, rng = drive(case, controller, STEPS, noise=bound), np.random.default_rng(1)
    broken, P = trace.violations, lqr(case.A, case.B, case.Q, case.R)[1]
    for seed in range(SETPOINTS if noise else 0):  # under noise, only motion narrows the set
        controller.set_reference(rng.uniform(-1, 1, case.n) * case.x_max)
        trace = drive(case, controller, SETPOINT_STEPS, x=trace.states[-1], noise=bound, seed=seed)
        broken += trace.violations
    controller.set_reference(np.zeros(case.n))

    ratios = []
    for seed, (x, optimum) in enumerate(starts):
        controller.skip()
        if controller.is_safe(x):
            trace = drive(case, controller, STEPS, x=x, noise=bound, seed=seed)
            X, U = trace.states, trace.commands
            cost = (X[:-1] @ case.Q * X[:-1]).sum() + (U @ case.R * U).sum() + X[-1] @ P @ X[-1]
            ratios.append(cost / optimum)
            broken += trace.violations
    median, worst = (float(f(ratios)) if ratios else None for f in (np.median, np.max))
    return {
        "safe": len(ratios) / len(starts),
        "median cost": median,
        "worst": worst,
        "broken": broken,
    }


def starts_near_the_edge(case: Case, count: int) -> list[tuple[Array, float]]:
    directions = np.random.default_rng(0).uniform(-1, 1, (count, case.n))
    states = [EDGE * edge(case, direction) for direction in directions]
    return [(x, optimal_cost(case, x)) for x in states]
