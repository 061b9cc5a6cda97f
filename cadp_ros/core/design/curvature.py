"""Sets of plants that hold a share of a nonlinearity, where the whole of it leaves no proof.

Unlike a fixed margin, such a share costs nothing at rest, and holds back the violent manoeuvres in
which the nonlinearity acts. Only simulations can tell which share is enough.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..plant.box import Box
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from .backup_gain import error_bounds, is_proof
from .covering import basis, least_bound
from .probing import Probes

RUNGS = np.arange(2, 8) / 10  # of the largest share that has a proof
HALVINGS = 10
NEGLIGIBLE = 1e-3  # of the largest part of the bound


def ever_wider(
    problem: Problem, plants: PlantSet, K: Array, strays: Probes, box: Box
) -> Iterator[PlantSet]:
    """Begin with `plants`. `strays` say how far the plant departs from its own linear model."""
    yield plants
    whole = _bound_on(strays, plants, box)
    most = 0.0
    for step in 0.5 ** np.arange(1, HALVINGS + 1):
        most += step * is_proof(error_bounds(problem, _sum(plants, whole.shrunk(most + step)), K))
    for rung in RUNGS:
        yield _sum(plants, whole.shrunk(most * rung))


def _bound_on(strays: Probes, plants: PlantSet, box: Box) -> PlantSet:
    """Each signal costs time in every step, so this takes those of `plants`, and few others."""
    n, entries = len(plants.A), np.eye(len(box.size))[box.size > 0]
    spanned = np.linalg.matrix_rank(plants.M @ entries.T, 1e-6) if len(plants.M) else 0
    M = np.vstack([plants.M, basis(plants.M, within=entries)[spanned:]])
    sizes = np.abs(M) @ box.size + NEGLIGIBLE
    signals = np.tile(strays.z @ M.T / sizes, (2, 1))
    errors = np.vstack([strays.after, -strays.after]).T  # either way, so that no slope helps
    bounds = np.array([least_bound(a, signals)[0][len(M) :] for a in errors])
    bounds *= bounds > NEGLIGIBLE * bounds.max()
    return PlantSet(0 * plants.A, 0 * plants.B, np.eye(n), M, bounds[:, :-1] / sizes, bounds[:, -1])


def _sum(plants: PlantSet, more: PlantSet) -> PlantSet:
    """The signals of `more` begin with those of `plants`."""
    T = np.vstack([np.pad(plants.T, ((0, 0), (0, len(more.M) - len(plants.M)))), more.T])
    G, offset = np.hstack([plants.G, more.G]), np.append(plants.offset, more.offset)
    return PlantSet(plants.A, plants.B, G, more.M, T, offset).pruned()
