"""The largest robustly invariant ellipsoid at one contraction, with S = P^-1 and Y = K S.

    maximise    log det S
    subject to  (A S + B Y)' S^-1 (A S + B Y) <= contraction * S     for every plant of the set
                (S c + Y' d)' S^-1 (S c + Y' d) <= (1 - margin)^2    for each limit
                each box of noise lies within a given share of the ellipsoid

Only the design needs CVXPY, and no node imports this.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from ..arrays import Array, is_positive_definite, symmetric, transpose
from ..plant.problem import Problem
from ..solver.sdp import panics_as
from .uncertainty import Uncertainty

MOST_CORNER_TERMS = 6  # past this, one inequality with multipliers stands for all corners
WIDEST = 10.0  # scaled; it bounds the states that no limit bounds
Proof = Callable[[Array, Array], float]  # the contraction of (K, P), recomputed without the solver


@dataclass(frozen=True)
class Demands:
    contraction: float
    gain: Array | None = None  # fixed, or else free
    margins: Array | None = None  # one for each limit
    boxes: list[tuple[Array, float]] = field(default_factory=list)  # generators, largest norm


def largest_ellipsoid(
    problem: Problem, plants: Uncertainty, demands: Demands, shape: Array
) -> tuple[Array, Array, float] | None:
    """Return K, P and their proved contraction, or None.

    `shape` maps the unit ball to a guess of the ellipsoid. The program is posed in its coordinates.
    """
    size, into = problem.size, np.linalg.inv(shape)
    S = cp.Variable((size, size), symmetric=True)
    Y = cp.Variable((problem.m, size)) if demands.gain is None else demands.gain @ shape @ S
    few = len(plants.group) <= MOST_CORNER_TERMS
    contract = _at_corners if few else _with_multipliers
    constraints, proof = contract(problem, plants, demands.contraction, S, Y, shape)
    constraints += _within_limits(problem, demands, S, Y, shape)
    for generators, norm in demands.boxes:
        G = into @ generators[:, generators.any(axis=0)] / norm
        lengths = np.linalg.norm(G, axis=0)
        weights, unit = cp.Variable(len(lengths)), G / lengths
        constraints += [
            S >> unit @ cp.diag(weights) @ unit.T,
            lengths**2 @ cp.inv_pos(weights) <= 1,
        ]

    # The geometric mean of a triangular factor's diagonal stands in for log det, in simpler cones.
    Z = cp.multiply(np.tri(size), cp.Variable((size, size)))
    constraints.append(cp.bmat([[S, Z], [Z.T, cp.diag(cp.diag(Z))]]) >> 0)
    program = cp.Problem(cp.Maximize(cp.geo_mean(cp.diag(Z))), constraints)
    try:
        with warnings.catch_warnings(), panics_as(cp.SolverError):
            warnings.simplefilter("ignore")  # an inaccurate answer is judged by the proof below
            program.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if S.value is None or not is_positive_definite(S.value) or np.linalg.cond(S.value) > 1e10:
        return None
    inverse = np.linalg.inv(S.value)
    K = Y.value @ inverse @ into if demands.gain is None else demands.gain
    P = symmetric(into.T @ inverse @ into)
    contraction = proof(K, P) * (1 + 1e-9) if is_positive_definite(P) else np.inf
    return (K, P, contraction) if contraction < min(demands.contraction + 1e-3, 1) else None


def _within_limits(problem: Problem, demands: Demands, S: Any, Y: Any, shape: Array) -> list[Any]:
    limits = problem.limits
    room = 1 - (0 if demands.margins is None else demands.margins) * np.ones(len(limits.C))
    rows = np.hstack([limits.C, limits.D]) / room[:, None]
    constraints = [cp.diag(shape @ S @ shape.T) <= WIDEST**2]
    seen = set()
    for row in rows:
        if (-row + 0.0).tobytes() in seen:  # an ellipsoid is symmetric
            continue
        seen.add((row + 0.0).tobytes())
        c, d = row[None, : problem.size] @ shape, row[None, problem.size :]
        if demands.gain is None and d.any():
            a = c @ S + d @ Y
            constraints.append(cp.bmat([[np.ones((1, 1)), a], [a.T, S]]) >> 0)
        else:
            a = c if demands.gain is None else c + d @ demands.gain @ shape
            constraints.append(a @ S @ a.T <= 1)
    return constraints


def _largest_ratio(M: Array, P: Array) -> float:
    """Return the least factor for which ``M <= factor * P``, over a stack of M."""
    back = np.linalg.inv(np.linalg.cholesky(P))
    return float(np.linalg.eigvalsh(back @ M @ back.T).max())


def _at_corners(
    problem: Problem, plants: Uncertainty, contraction: float, S: Any, Y: Any, shape: Array
) -> tuple[list[Any], Proof]:
    A, B = plants.corner_plants(problem)
    into = np.linalg.inv(shape)
    moves = [into @ a @ shape @ S + into @ b @ Y for a, b in zip(A, B, strict=True)]
    constraints = [cp.bmat([[contraction * S, move.T], [move, S]]) >> 0 for move in moves]
    return constraints, lambda K, P: _largest_ratio(transpose(A + B @ K) @ P @ (A + B @ K), P)


def _with_multipliers(
    problem: Problem, plants: Uncertainty, contraction: float, S: Any, Y: Any, shape: Array
) -> tuple[list[Any], Proof]:
    """Bound each term d l r' by e l l' on one side and r r' / e on the other, for some e > 0."""
    n, size, into = problem.n, problem.size, np.linalg.inv(shape)
    A, B = problem.lift(plants.A, plants.B)
    on_state = plants.right[:, :n] @ np.eye(n, size)
    on_input = plants.right[:, n:]
    acting = problem.acting_input(np.zeros((problem.m, size)))
    # Balance the two sides of each term, so that the multipliers are of one size.
    members = np.eye(len(plants.right))[:, plants.group]
    left = into @ problem.pad(plants.left)
    heights = np.linalg.norm(np.hstack([on_state @ shape, on_input]), axis=1)
    balance = np.sqrt((members * np.linalg.norm(left, axis=0)).max(axis=1) / heights)
    left = left / balance[plants.group]
    on_state, on_input = on_state * balance[:, None], on_input * balance[:, None]

    move = into @ A @ shape @ S + into @ B @ Y
    probe = (on_state + on_input @ acting) @ shape @ S + problem.direct * on_input @ Y
    e, t = cp.Variable(len(plants.group)), cp.Variable(len(plants.group))
    mu = cp.Variable(len(members))
    zero = np.zeros((size, len(members)))
    blocks = [
        [contraction * S, move.T, probe.T],
        [move, S - left @ cp.diag(e) @ left.T, zero],
        [probe, zero.T, cp.diag(mu)],
    ]
    # Terms that share r need only 1 / mu >= sum 1 / e, which t e >= mu^2 and sum t <= mu give.
    harmonic = [cp.SOC(t + e, cp.vstack([2 * members.T @ mu, t - e])), members @ t <= mu]

    def proof(K: Array, P: Array) -> float:
        multipliers = np.maximum(e.value, 1e-300)
        rest = into @ np.linalg.inv(P) @ into.T - (left * multipliers) @ left.T
        if not is_positive_definite(symmetric(rest)):
            return np.inf
        F, r = into @ (A + B @ K), on_state + on_input @ problem.acting_input(K)
        return _largest_ratio(
            F.T @ np.linalg.solve(rest, F) + (r.T * (members @ (1 / multipliers))) @ r, P
        )

    return [cp.bmat(blocks) >> 0, *harmonic], proof
