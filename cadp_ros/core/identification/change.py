"""Telling a change of the plant from friction, loads and noise.

Those leave one linear model that fits the old data and the new, each to within the size of the
disturbance. After a real change there is none.
"""

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .regression import Columns, Estimate, Moments, instruments
from .screening import ROUNDING, SIGMAS

TYPICAL = 0.25  # of the nonlinearity of the design's worst manoeuvres
ALIKE = 0.3  # of that remains between data of the same size
SYSTEMATIC_NOISE = 0.05  # of the sensor's bound, which a mean may keep
STEADY = 0.2  # the share by which a constant load may seem to vary
FEWEST_FOR_LOAD = 32  # ticks in which a new load can be told from noise
# The misfit that friction can leave, in its bound: as the best line through a square wave, or as a
# load that is at one end of its range in the old data and at the other in the new.
AS_SLOPE, AS_LOAD = 0.9, 2**0.5


def load_is_of_the_plant(problem: Problem) -> bool:
    """A load may come and go, unless the design ties it to a parameter, as weight is to mass."""
    plants = problem.plants
    return bool(plants and (np.abs(plants.G) @ plants.offset).sum() > problem.forcing.sum())


def new_load(rows: Array, model: Estimate, problem: Problem) -> Array | None:
    """Return the size of the residuals, if they keep to a level beyond declared friction."""
    if len(rows) < FEWEST_FOR_LOAD * problem.tempo or load_is_of_the_plant(problem):
        return None
    first, second = (half.mean(axis=0) for half in np.array_split(rows @ model.residual_map.T, 2))
    own_error = model.prediction_variance(rows.mean(axis=0, keepdims=True))[0]
    by_chance = SIGMAS * np.sqrt(own_error + 2 * model.sigma**2 / len(rows))
    by_friction = 2 * np.abs(problem.load_matrix).sum(axis=1)  # which comes back with each move
    is_beyond = np.abs(first) > np.maximum(by_chance, by_friction)
    is_steady = np.abs(second - first) < STEADY * np.abs(first)
    return np.abs(first) if (is_beyond & is_steady).any() else None


def evidence_of_change(
    old: Moments, new: Moments, problem: Problem, sigma: Array, allowance: Array
) -> float:
    """Return the best common model's misfit over what is to be expected: 1 is conclusive.

    `sigma` is that of a residual, and `allowance` a disturbance beyond the declared one.
    """
    columns = Columns(problem)
    loads = np.zeros((2, 2)) if load_is_of_the_plant(problem) else np.eye(2)
    regressors, targets, by_chance = [], [], np.zeros(problem.n)
    for moments, load in zip((old, new), loads, strict=True):
        factor = moments.factor / np.sqrt(moments.count)
        projected = instruments(factor, columns, _faintest(problem)).T @ factor
        own_load = np.outer(projected[:, 0], load)
        # Commands that act late look like another B, unless the one before may have its share.
        earlier_input = projected[:, -problem.m :] * (not problem.B_is_known)
        regressors.append(np.hstack([projected[:, : columns.unknowns], own_load, earlier_input]))
        targets.append(columns.targets(projected))
        by_chance += _chance(len(projected)) * sigma**2 / moments.count
    X, T = np.vstack(regressors), np.vstack(targets)
    X = X / (np.linalg.norm(X, axis=0) + 1e-300)
    misfit = ((T - X @ np.linalg.lstsq(X, T, rcond=1e-13)[0]) ** 2).sum(axis=0)

    # A nonlinearity looks like a change mostly as far as the robot has moved differently.
    (old_mean, old_size), (new_mean, new_size) = (_motion(m, problem) for m in (old, new))
    differently = np.maximum(np.abs(old_size**2 - new_size**2), (old_mean - new_mean) ** 2)
    size = np.sqrt(differently + ALIKE * np.maximum(old_size, new_size) ** 2)
    forcing = problem.forcing * (AS_SLOPE if loads.any() else AS_LOAD)
    disturbance = forcing + TYPICAL * problem.nonlinearity(size) + allowance
    disturbance += SYSTEMATIC_NOISE * problem.measurement + ROUNDING / 100 + problem.rounding
    return float((misfit / (by_chance + disturbance**2)).max())


def _faintest(problem: Problem) -> Array | float:
    """Return the least surprise in each command whose effect the sensors could show.

    A fainter one is what the controller remembers of the true state. Beside the reading, that
    gives the sensor's noise away, and so moves with the residual.
    """
    if problem.pose:
        return np.inf
    per_input = np.abs(problem.B) / (SYSTEMATIC_NOISE * problem.measurement[:, None] + 1e-150)
    return np.asarray(1 / (per_input.max(axis=0) + 1e-150))


def _chance(signals: int) -> float:
    """Return a generous bound on the chi-squared of so many degrees of freedom."""
    return 1.5 * (signals + 4 * signals**0.5 + 12)


def _motion(moments: Moments, problem: Problem) -> tuple[Array, Array]:
    """Return the mean and the root mean square of each state and input."""
    signals = moments.factor[:, 1 : 1 + problem.n + problem.m]
    mean = moments.factor[:, 0] @ signals / moments.count
    return mean, np.linalg.norm(signals, axis=0) / np.sqrt(moments.count)


def moved(old: Moments, model: Estimate, rows: Array, columns: Columns) -> Moments:
    """Return the data, which `model` fits, as they would be under the load of these samples."""
    shift = np.zeros(columns.extended_width)
    shift[columns.next] = model.residual_map @ rows.mean(axis=0)
    factor, weighted = (M + np.outer(M[:, 0], shift) for M in (old.factor, old.weighted))
    return Moments(factor, weighted, old.count)
