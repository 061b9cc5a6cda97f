"""A `PlantSet` around given linear models, which keeps how their errors go together.

One mass moves many entries of A and B at once. G and M are the principal directions of the errors,
weighted by how much each matters in closed loop, and T is the least that encloses every model.
"""

from collections.abc import Callable, Sequence
from itertools import permutations, product

import numpy as np

from ..arrays import Array
from ..plant.lqr import lyapunov
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from .linearisation import Linearisation

Bases = tuple[Array, Array]  # G and M, both square
# From the errors and the constants in the bases, and G, to the terms' centre, T and the offset.
Extent = Callable[[Array, Array, Array], tuple[Array, Array, Array]]
NUMERICAL = 1e-9  # scaled errors below this are those of differentiating
SHEARED = 4  # leading directions
SHEARS, MOST_SHEARS = (0.3, 0.1, 0.03, 0.1, 0.03), 10  # the steps, and their most in a row


def enclose(
    problem: Problem,
    models: Sequence[Linearisation],
    K: Array,
    score: Callable[[PlantSet], float],
    *,
    thorough: bool,
) -> PlantSet:
    """Return the set of the lowest score that was found. K stabilises the models' middle."""
    matrices = np.array([model.matrix for model in models])
    middle = (matrices.max(axis=0) + matrices.min(axis=0)) / 2
    errors, offsets = matrices - middle, np.array([model.offset for model in models])

    def extent(terms: Array, constants: Array, _: Array) -> tuple[Array, Array, Array]:
        centre = (terms.max(axis=0) + terms.min(axis=0)) / 2
        return centre, np.ptp(terms, axis=0) / 2, np.abs(constants).max(axis=1)

    return _enclosure(problem, middle, errors, offsets, extent, K, score, thorough)


def enclose_estimate(
    problem: Problem,
    theta: Array,
    errors: Array,
    K: Array,
    score: Callable[[PlantSet], float],
    *,
    thorough: bool,
) -> PlantSet:
    """Do the same for the plants ``theta + sum_k z_k errors[k]`` with ``|z| <= 1``.

    Their columns are those of A, of B and a constant, and their rows those of the measured states.
    """

    def extent(terms: Array, constants: Array, G: Array) -> tuple[Array, Array, Array]:
        offset = np.linalg.norm(constants, axis=1) + np.abs(np.linalg.solve(G, theta[:, -1]))
        return 0 * terms[0], np.linalg.norm(terms, axis=0), offset

    middle = np.hstack(problem.history.lift(*np.hsplit(theta[:, :-1], [problem.n])))
    on_signals, offsets = errors[..., :-1].copy(), errors[..., -1].copy()
    return _enclosure(problem, middle, on_signals, offsets, extent, K, score, thorough)


def contraction_rate(problem: Problem, plants: PlantSet, certificate: Certificate) -> float:
    """Bound the factor on the certificate's norm in one step, over the set but for its offset."""
    K, root = certificate.gain, certificate.root
    (A, B), back = problem.lift(plants.A, plants.B), np.linalg.inv(root)
    signals = problem.lift_rows(plants.M) @ np.vstack([np.eye(problem.size), K]) @ back
    terms = plants.T @ np.linalg.norm(signals, axis=1)
    error = np.linalg.norm(root @ problem.pad(plants.G), axis=0) @ terms
    return float(np.linalg.norm(root @ (A + B @ K) @ back, 2) + error) + NUMERICAL


def _enclosure(
    problem: Problem,
    middle: Array,
    errors: Array,
    offsets: Array,
    extent: Extent,
    K: Array,
    score: Callable[[PlantSet], float],
    thorough: bool,
) -> PlantSet:
    """The errors may have fewer rows than `middle`, whose last ones are then exact."""
    rows = errors.shape[1]
    errors[:, np.abs(errors).max(axis=0) < NUMERICAL] = 0
    offsets[:, np.abs(offsets).max(axis=0) < NUMERICAL] = 0

    # What no error depends on stays out of M, so that a robot may travel along it without bound.
    used = np.eye(problem.n + problem.m)[errors.any(axis=(0, 1))]
    errors = errors @ used.T
    effect, motion = _gramian_roots(problem, middle, K, used, rows)
    weighted = effect @ errors @ motion
    left = np.linalg.svd(
        np.hstack([*weighted, effect @ offsets.T, 0 * effect]), full_matrices=False
    )[0]
    right = np.linalg.eigh(np.einsum("kij,kil->jl", weighted, weighted))[1].T[::-1]
    G, M = np.linalg.solve(effect, left), right @ np.linalg.inv(motion)
    G, M = G / np.linalg.norm(G, axis=0), M / np.linalg.norm(M, axis=1, keepdims=True)

    def enclosed(bases: Bases) -> PlantSet:
        G, M = bases
        terms = np.linalg.solve(G, errors) @ np.linalg.inv(M)
        centre, T, offset = extent(terms, np.linalg.solve(G, offsets.T), G)
        G = np.pad(G, ((0, problem.n - rows), (0, 0)))
        A, B = np.hsplit(middle + G @ centre @ M @ used, [problem.n])
        return PlantSet(
            A, B, G, M @ used, T * (T > NUMERICAL), offset * (offset > NUMERICAL)
        ).pruned()

    def judge(bases: Bases) -> float:
        return score(enclosed(bases))

    principal, plain = (G, M), (np.eye(rows), np.eye(len(M)))
    best = min([principal, (G, plain[1]), (plain[0], M), plain], key=judge)
    if thorough:
        starts = [principal] if best is principal else [principal, best]
        best = min((_sheared(bases, judge) for bases in starts), key=judge)
    return enclosed(best)


def _sheared(bases: Bases, judge: Callable[[Bases], float]) -> Bases:
    """Tilt the leading directions toward each other, for as long as that helps."""
    best = judge(bases)
    for stride, side, sign in product(SHEARS, (0, 1), (1, -1)):
        for i, j in permutations(range(min(len(bases[side]), SHEARED)), 2):
            for _ in range(MOST_SHEARS):
                G, M = bases[0].copy(), bases[1].copy()
                rows = M if side else G.T
                rows[i] += sign * stride * rows[j]
                if (score := judge((G, M))) > best - 1e-4:
                    break
                best, bases = score, (G, M)
    return bases


def _gramian_roots(
    problem: Problem, model: Array, K: Array, used: Array, n: int
) -> tuple[Array, Array]:
    """Return how much a push on the first n states strains the limits, and how the loop moves."""
    A, B = problem.lift(*np.hsplit(model, [problem.n]))
    F, rows = A + B @ K, problem.limits.under(K)
    strain = lyapunov(F, rows.T @ rows)[:n, :n]
    # The loop is driven by its feedforward, and starts anywhere.
    on_state, on_input = np.hsplit(problem.lift_rows(used), [problem.size])
    driven = lyapunov(F.T, B @ B.T)
    signals = on_state + on_input @ K
    motion = signals @ driven @ signals.T + on_input @ on_input.T
    if not (np.isfinite(strain).all() and np.isfinite(motion).all()):
        return np.eye(n), np.eye(len(used))
    return _root(strain).T, _root(motion)


def _root(W: Array) -> Array:
    return np.linalg.cholesky(W + (1e-6 * W.diagonal().max(initial=0) + 1e-300) * np.eye(len(W)))
