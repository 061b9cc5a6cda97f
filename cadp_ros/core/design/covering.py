"""The least set of plants, in given bases G and M, that holds given probes of a nonlinear plant.

Each term a of the error has a linear program of its own, for its slope c, its offset and its T:

    minimise    OFFSET_PRICE offset + sum_j T_j (the largest |M_j z| in the box)
    subject to  |a(z) - c M z| <= offset + T |M z|        at each probe z
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ..arrays import Array
from ..plant.box import Box
from ..plant.plant_set import PlantSet
from .probing import ROUNDING, Probes

OFFSET_PRICE = 5.0  # it costs margin even at rest, while T costs only as far as a plan moves
HEADROOM = 1.03  # on each bound, for what lies between the probes
SPREAD = 0.01  # of a term's largest bound is shared among all signals, for the same reason
TOLERATED = 0.003  # of the headroom goes to probes that are left out of a program
JOINING = 24
INDEPENDENT = 0.05  # the least share of a direction that the earlier ones of a basis leave


def basis(*directions: Array, within: Array) -> Array:
    """Return unit rows that span those of `within`: of the directions, as many as can serve."""
    chosen = np.zeros((0, within.shape[1]))
    for row in np.vstack([*directions, within]) @ within.T @ within:
        row = row / (np.linalg.norm(row) + 1e-300)
        if np.linalg.norm(row - row @ np.linalg.pinv(chosen) @ chosen) > INDEPENDENT:
            chosen = np.vstack([chosen, row])
    return chosen


def completed(plants: PlantSet) -> PlantSet:
    """Return the same set with a square G."""
    axes, sizes, _ = np.linalg.svd(plants.G)
    others = axes[:, len(sizes) :]
    T = np.pad(plants.T, ((0, others.shape[1]), (0, 0)))
    offset = np.pad(plants.offset, (0, others.shape[1]))
    return PlantSet(plants.A, plants.B, np.hstack([plants.G, others]), plants.M, T, offset)


def covering(like: PlantSet, box: Box, probes: Probes) -> tuple[PlantSet, Probes]:
    """Return the set, and the probes that decided on it.

    It keeps the bases of `like`, and its slopes along all that M leaves out.
    """
    centre, sizes = np.hstack([like.A, like.B]), np.abs(like.M) @ box.size
    errors = np.linalg.solve(like.G, (probes.after - probes.z @ centre.T).T)
    signals = probes.z @ like.M.T / sizes
    solutions, rows = zip(*(least_bound(a, signals) for a in errors), strict=True)
    slopes, T, offset = np.hsplit(np.array(solutions), [len(sizes), -1])
    T = HEADROOM * T + SPREAD * T.sum(axis=1, keepdims=True) / len(sizes)
    A, B = np.hsplit(centre + like.G @ (slopes / sizes) @ like.M, [len(centre)])
    plants = PlantSet(A, B, like.G, like.M, T / sizes, HEADROOM * offset[:, 0])
    return plants, probes.select(np.unique(np.concatenate(rows)))


def least_bound(a: Array, signals: Array) -> tuple[Array, Array]:
    """Return ``[c; T; offset]`` and the probes in the program. Those that break it join it."""
    count, unit = signals.shape[1], np.abs(a).max()
    bound = np.column_stack([np.abs(signals), np.ones(len(a))])
    prices = np.concatenate([np.zeros(count), np.ones(count), [OFFSET_PRICE]])
    lowest = np.repeat([-np.inf, 0], [count, count + 1])
    x, chosen = np.zeros(len(prices)), np.zeros(0, int)
    while True:
        excess = np.abs(a - signals @ x[:count]) - bound @ x[count:] - ROUNDING / 2
        broken = np.setdiff1d(np.flatnonzero(excess > TOLERATED * bound @ x[count:]), chosen)
        if not len(broken):
            return x, chosen
        # The worst of them, and some others, since the worst tend to lie close together.
        ranked = broken[np.argsort(-excess[broken] / (bound[broken].sum(axis=1) - 1 + 1e-3))]
        chosen = np.union1d(chosen, [*ranked[:JOINING], *ranked[:: len(ranked) // JOINING + 1]])
        rows = np.block([[signals[chosen], bound[chosen]], [-signals[chosen], bound[chosen]]])
        least = (np.concatenate([a[chosen], -a[chosen]]) - ROUNDING / 2) / unit
        solution = milp(prices, bounds=Bounds(lowest), constraints=LinearConstraint(rows, least))
        if not solution.success:
            return unit * np.eye(len(x))[-1], chosen
        x = unit * np.maximum(solution.x, lowest)
