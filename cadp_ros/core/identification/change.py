"""Telling a change of the plant from friction, loads and noise.

Those leave one linear model that fits the old data and the new, each to within the size of the
disturbance. After a real change there is none.
"""

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .regression import Columns, Estimate, Moments, instruments, span
from .screening import ROUNDING, SIGMAS, chance

TYPICAL = 0.25  # of the nonlinearity of the design's worst manoeuvres
ALIKE = 0.3  # of that remains between data of the same size
RESCALED = 0.9  # of the squared residuals, which another effect of the inputs must explain
SYSTEMATIC_NOISE = 0.05  # of the sensor's bound, which a mean may keep
STEADY = 0.2  # the share by which a constant load may seem to vary
# The misfit that friction can leave, in its bound: as the best line through a square wave, or as a
# load that is at one end of its range in the old data and at the other in the new.
AS_SLOPE, AS_LOAD = 0.9, 2**0.5


def load_is_of_the_plant(problem: Problem) -> bool:
    """A load may come and go, unless the design ties it to a parameter, as weight is to mass."""
    return problem.plants is not None and bool(problem.plants.offset.any())


def is_new_load(residuals: Array, model: Estimate) -> bool:
    """Say whether these residuals keep to one level, other than zero, from first to last."""
    first, second = (half.mean(axis=0) for half in np.array_split(residuals / model.sigma, 2))
    k = np.abs(first).argmax()
    is_clear = abs(first[k]) * np.sqrt(len(residuals) / 2) > SIGMAS
    return bool(is_clear and abs(second[k] - first[k]) < STEADY * abs(first[k]))


def is_rescaled(rows: Array, problem: Problem, model: Estimate) -> bool:
    """Say whether another effect of the inputs explains nearly all of these samples' residuals.

    A payload may show only in the few samples with large commands, which an average would drown.
    """
    columns = Columns(problem)
    bound = problem.residual_bound(model.A) + ROUNDING
    residuals = rows[:, : columns.width] @ model.residual_map.T / bound
    explained = ((span(rows[:, columns.input]).T @ residuals) ** 2).sum()
    return len(rows) >= 4 * problem.m and bool(explained >= RESCALED * (residuals**2).sum())


def evidence_of_change(
    old: Moments, new: Moments, problem: Problem, model: Estimate, allowance: Array
) -> float:
    """Return the best common model's misfit over what is to be expected: 1 is conclusive.

    `model` is a fit to either, and `allowance` a disturbance beyond the declared one.
    """
    columns = Columns(problem)
    loads = np.zeros((2, 2)) if load_is_of_the_plant(problem) else np.eye(2)
    regressors, targets, by_chance = [], [], np.zeros(problem.n)
    for moments, load in zip((old, new), loads, strict=True):
        factor = moments.factor / np.sqrt(moments.count)
        projected = instruments(moments.factor, columns).T @ factor
        own_load = np.outer(projected[:, 0], load)
        regressors.append(np.hstack([projected[:, : columns.unknowns], own_load]))
        targets.append(columns.targets(projected))
        by_chance += chance(len(projected)) * model.sigma**2 / moments.count
    X, T = np.vstack(regressors), np.vstack(targets)
    X = X / (np.linalg.norm(X, axis=0) + 1e-300)
    misfit = ((T - X @ np.linalg.lstsq(X, T, rcond=1e-13)[0]) ** 2).sum(axis=0)

    # A nonlinearity looks like a change mostly as far as the robot has moved differently.
    (old_mean, old_size), (new_mean, new_size) = (_motion(m, problem) for m in (old, new))
    differently = np.maximum(np.abs(old_size**2 - new_size**2), (old_mean - new_mean) ** 2)
    size = np.sqrt(differently + ALIKE * np.maximum(old_size, new_size) ** 2)
    forcing = problem.forcing * (AS_SLOPE if loads.any() else AS_LOAD)
    disturbance = forcing + TYPICAL * problem.nonlinearity(size) + allowance
    disturbance += SYSTEMATIC_NOISE * problem.measurement + ROUNDING / 100
    return float((misfit / (by_chance + disturbance**2)).max())


def _motion(moments: Moments, problem: Problem) -> tuple[Array, Array]:
    """Return the mean and the root mean square of each state and input."""
    signals = moments.factor[:, 1 : 1 + problem.n + problem.m]
    mean = moments.factor[:, 0] @ signals / moments.count
    return mean, np.linalg.norm(signals, axis=0) / np.sqrt(moments.count)


def merged(old: Moments, new: Moments, problem: Problem, model: Estimate) -> Moments:
    """Join the data, with the old ones moved to the load of the new. `model` fits the old."""
    columns, factor = Columns(problem), old.factor.copy()
    mean = new.factor[:, 0] @ new.factor[:, : columns.width] / new.count
    factor[:, columns.next] += np.outer(factor[:, 0], model.residual_map @ mean)
    return Moments(Moments(factor, 0).including(new.factor).factor, old.count + new.count)
