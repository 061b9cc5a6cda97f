"""The semidefinite program of constrained policy evaluation.

    minimise    |rows @ svec(P) - costs|^2 / 2 - level_weight * level
    subject to  P contracts by the factor `contraction`
                x'Px <= level                      at the present state x
                level * a a' <= P                  for each limit a'x <= 1
                alpha_min I <= P <= alpha_max I

Few of the matrix inequalities bind, and each is costly. So the solution starts as plain least
squares, and an inequality joins the program only once a solution has broken it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ..arrays import Array, congruence, quadratic_rows, smat, svec
from ..plant.limits import largest_level, row_reach
from ..plant.lqr import bellman_rows, unit_samples

Progress = Callable[[str], None]  # told of each stage; it may raise to end the solve
TOLERANCE = 1e-6  # a limit that is broken by less is not imposed
LIMITS_PER_ROUND = 2  # the worst ones; imposing them often mends the rest

# Clarabel's statuses. "Almost" is to its reduced accuracy. Only the second pair proves that no
# solution exists; a dual infeasibility proves that the objective has no lower bound.
SOLVED = ("Solved", "AlmostSolved")
INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")
FAILURES = {
    "MaxIterations": "the solver reached its iteration limit",
    "MaxTime": "the solver reached its time limit",
    "NumericalError": "the solver met a numerical error",
    "InsufficientProgress": "the solver stalled numerically",
    "DualInfeasible": "the program is unbounded",
    "AlmostDualInfeasible": "the program seems unbounded",
}


class InfeasibleError(Exception):
    """No admissible ellipsoid for this gain holds the state."""


class SolverError(Exception):
    """The solver found neither a solution nor a proof that there is none."""


@dataclass(frozen=True)
class SdpOptions:
    contraction: float = 0.9999
    alpha_min: float = 1e-6
    alpha_max: float = 1e6
    level_weight: float = 0.0


@dataclass(frozen=True)
class Program:
    rows: Array
    costs: Array
    decrease: Array  # maps svec(P) to what contraction keeps non-negative
    decrease_is_matrix: bool  # one matrix inequality, or one scalar for each sample
    limits: Array  # the rows a
    state: Array
    options: SdpOptions


def model_program(F: Array, W: Array, limits: Array, state: Array, options: SdpOptions) -> Program:
    """Evaluate the closed loop F at the stage cost ``x'Wx``, in the Frobenius norm."""
    step = congruence(F)
    identity = np.eye(len(step))
    decrease = options.contraction * identity - step
    return Program(identity - step, svec(W), decrease, True, limits, state, options)


def data_program(
    X: Array, successors: Array, W: Array, limits: Array, state: Array, options: SdpOptions
) -> Program:
    """Evaluate on samples, with contraction imposed sample by sample as in the paper."""
    X, successors = unit_samples(X, successors)
    decrease = options.contraction * quadratic_rows(X) - quadratic_rows(successors)
    return Program(*bellman_rows(X, successors, W), decrease, False, limits, state, options)


def solve(program: Program, progress: Progress = lambda _: None) -> tuple[Array, float]:
    """Return the optimal P and its largest admissible level."""
    limits = _distinct(program.limits)
    free = np.linalg.lstsq(program.rows, program.costs, rcond=None)[0]
    imposed: list[int | str] = []
    if program.options.level_weight > 0:  # a reward needs every limit to bound it
        imposed = ["contraction", "alpha_min", "alpha_max", *range(len(limits))]
    packed = _solve_with(program, limits, free, imposed, progress) if imposed else free
    while broken := _broken(program, limits, packed, imposed):
        imposed += broken
        packed = _solve_with(program, limits, free, imposed, progress)
    P = smat(packed)
    if np.linalg.eigvalsh(P)[0] <= 0:
        raise SolverError("a numerical error left the value matrix indefinite; raise alpha_min")
    return P, largest_level(limits, P)


def _distinct(limits: Array) -> Array:
    """Drop zero rows and mirror images, which an ellipsoid cannot tell apart."""
    limits = limits[limits.any(axis=1)]
    signs = np.sign(limits[np.arange(len(limits)), np.abs(limits).argmax(axis=1)])
    rows = {row.tobytes(): row for row in limits * signs[:, None] + 0.0}
    return np.array(list(rows.values())).reshape(-1, limits.shape[1])


def _broken(
    program: Program, limits: Array, packed: Array, imposed: list[int | str]
) -> list[int | str]:
    """Name the inequalities to impose next."""
    options, x = program.options, program.state
    values, vectors = np.linalg.eigh(smat(packed))
    decrease = program.decrease @ packed
    if program.decrease_is_matrix:
        decrease = np.linalg.eigvalsh(smat(decrease))
    checks = {
        "contraction": decrease.min() < -1e-12 * abs(values[-1]),
        "alpha_min": values[0] < options.alpha_min,
        "alpha_max": values[-1] > options.alpha_max,
    }
    floor = max(options.alpha_min, 1e-12 * values[-1])
    P = (vectors * np.maximum(values, floor)) @ vectors.T
    excess = row_reach(limits, P) ** 2 * (x @ P @ x) - 1
    worst = [k for k in np.argsort(-excess).tolist() if excess[k] > TOLERANCE and k not in imposed]
    others = [name for name, fails in checks.items() if fails and name not in imposed]
    return [*others, *worst[:LIMITS_PER_ROUND]]


def _solve_with(
    program: Program, limits: Array, free: Array, imposed: list[int | str], progress: Progress
) -> Array:
    """Solve under the `imposed` inequalities, for ``[svec(P) - free, level] / unit``."""
    stage = f"solving with {len(imposed)} inequalities"
    progress(stage)
    n, width, options = len(program.state), len(free), program.options
    identity, eye = np.eye(width), svec(np.eye(n))
    psd = clarabel.PSDTriangleConeT(n)
    # Each block says that on_P @ svec(P) + on_level * level + constant lies in a cone.
    holds_state = -quadratic_rows(program.state[None])
    blocks: list[tuple[Array, Array | float, Array | float, object]] = [
        (holds_state, 1.0, 0.0, clarabel.NonnegativeConeT(1))
    ]
    for name in imposed:
        if isinstance(name, int):
            blocks.append((identity, -quadratic_rows(limits[name][None])[0], 0.0, psd))
        elif name == "alpha_min":
            blocks.append((identity, 0.0, -options.alpha_min * eye, psd))
        elif name == "alpha_max":  # divided through, since the bound may be huge
            shrink = 1 / max(options.alpha_max, 1.0)
            blocks.append((-shrink * identity, 0.0, shrink * options.alpha_max * eye, psd))
        else:
            scalars = clarabel.NonnegativeConeT(len(program.decrease))
            cone = psd if program.decrease_is_matrix else scalars
            blocks.append((program.decrease, 0.0, 0.0, cone))

    unit = max(np.abs(free).max(), options.alpha_min)
    G = np.vstack(
        [
            np.column_stack([-on_P, -np.broadcast_to(on_level, len(on_P))])
            for on_P, on_level, _, _ in blocks
        ]
    )
    h = np.concatenate([on_P @ free + constant for on_P, _, constant, _ in blocks]) / unit
    hessian, linear = np.zeros((width + 1, width + 1)), np.zeros(width + 1)
    hessian[:width, :width] = np.triu(program.rows.T @ program.rows)
    linear[-1] = -options.level_weight / unit

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.chordal_decomposition_enable = False, 1, False
    cones = [block[3] for block in blocks]
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(hessian), linear, sparse.csc_matrix(G), h, cones, settings
    )
    solution = _run(solver, lambda: progress(stage))
    status = str(solution.status)
    if status in INFEASIBLE:
        raise InfeasibleError(
            f"no admissible ellipsoid for this gain holds the state (Clarabel: {status})"
        )
    if status not in SOLVED:
        cause = FAILURES.get(status, "the solver stopped early")
        raise SolverError(f"{cause}, so an ellipsoid may still exist (Clarabel: {status})")
    return free + unit * np.array(solution.x[:width])


@contextmanager
def panics_as(kind: type[Exception]) -> Iterator[None]:
    """Clarabel panics where its iterates diverge, and a panic is no `Exception`."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise kind(f"Clarabel broke down ({error})") from None


def _run(solver: Any, check: Callable[[], None]) -> Any:
    """Solve, calling `check` at each iteration. Clarabel cannot pass an exception on, so we do."""
    raised: list[BaseException] = []

    def should_stop(_: object) -> bool:
        try:
            check()
        except BaseException as error:
            raised.append(error)
        return bool(raised)

    if hasattr(solver, "set_termination_callback"):  # from Clarabel 0.11
        solver.set_termination_callback(should_stop)
    with panics_as(SolverError):
        solution = solver.solve()
    if raised:
        raise raised[0]
    return solution
