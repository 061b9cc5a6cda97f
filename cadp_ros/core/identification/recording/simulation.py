"""Judging a fit by what it makes of the commands alone, on data that were left out of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...plant.prediction import powers, spectral_radius
from .estimation import REFIT, Fit, converged, covariance_root
from .likelihood import Noise
from .record import Record, ages_in_runs, companion
from .selection import FEWEST_FREE

FOLDS, PARTS = 4, 12  # each fold leaves out every fourth part
GROWTH = 3.0  # an unstable model restarts from the readings when an error would have grown so much
FEWEST_STRETCHES, SHORTEST_STRETCH = 20, 10  # for a model that never forgets its start
INDISPENSABLE = 5.0  # a fold stays in where some coefficient is this much more in doubt without it


class Simulation(NamedTuple):
    y: Array  # a row for each of the record's; NaN where there is none
    fit: Array  # for each state, ``1 - |y - simulated| / |y - mean|``
    horizon: int | None  # samples between two restarts from the readings, gaps aside
    left_out: float  # the share of it that was made by fits without those rows


def cross_simulated(
    fit: Fit, horizon: int | None = None, refit: Callable[[Fit, float], Fit] = converged
) -> Simulation:
    """Simulate each part of the record by a fit that has left it out, where the rest suffices."""
    regression, horizon = fit.regression, horizon or _horizon(fit)
    valid = regression.valid
    starts = replace(regression.record, y=fit.smoothed())
    folds = (np.cumsum(valid) - 1) * PARTS // valid.sum() % FOLDS
    y, left_out = _simulated(fit, valid, horizon, starts), np.zeros(len(valid), bool)
    J = fit.jacobian()
    information = J.T @ J
    doubt = _doubt(fit, information)
    for fold in range(FOLDS):
        rows = valid & (folds == fold)
        own, rest = J[np.repeat(rows, len(fit.theta))], replace(regression, valid=valid & ~rows)
        is_needed = _doubt(fit, information - own.T @ own) > INDISPENSABLE * doubt
        if rest.freedom >= FEWEST_FREE and not is_needed.any():
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                other = refit(replace(fit, regression=rest), REFIT)
                # The lag's start is part of the state, and no property of the plant.
                other = replace(other, lag=np.append(other.lag[:2], fit.lag[2:]))
                successors = np.roll(rows, 1)
                y[successors] = _simulated(other, valid, horizon, starts)[successors]
                left_out |= rows
    return Simulation(y, _share(fit, y), horizon, float(left_out.sum() / valid.sum()))


def simulated_fit(fit: Fit) -> Array:
    """Return `Simulation.fit` with nothing left out, and no horizon."""
    starts = replace(fit.regression.record, y=fit.smoothed())
    return _share(fit, _simulated(fit, fit.regression.valid, None, starts))


def unaided_fit(fit: Fit, simulation: Simulation) -> Array:
    """Return `Simulation.fit`, less what it owes to restarts after gaps."""
    measured = fit.regression.record.y[np.roll(fit.regression.valid, 1)]
    spared = _spared(fit, simulation.horizon) / (len(measured) * measured.var(axis=0) + 1e-300)
    return np.where(spared > 0, 1 - np.sqrt((1 - simulation.fit) ** 2 + spared), simulation.fit)


def _share(fit: Fit, simulated: Array) -> Array:
    rows = np.roll(fit.regression.valid, 1)
    measured = fit.regression.record.y[rows]
    errors = np.linalg.norm(measured - simulated[rows], axis=0)
    spread = np.linalg.norm(measured - measured.mean(axis=0), axis=0)
    return np.where(spread > 0, 1 - errors / (spread + 1e-300), 0.0)


def _spared(fit: Fit, horizon: int | None) -> Array:
    """Return the squared error that restarts after gaps spare each state, by the fit's own noise.

    A disturbance builds up in a simulation, and each restart wipes it out. So the stretches
    between gaps are set against those that the same rows would form without gaps.
    """
    regression, n = fit.regression, len(fit.theta)
    ages = ages_in_runs(regression.valid | regression.pushes)
    length = horizon or len(ages)
    _, disturbance, load = Noise.unpacked(fit.sigma, n)
    sources = np.hstack([np.diag(disturbance), fit.B[:, : len(load)] * load])
    with np.errstate(all="ignore"):
        impulse = powers(companion(fit.theta, regression.structure), length)[:, :n, :n]
        built_up = np.cumsum(((impulse @ sources) ** 2).sum(axis=2), axis=0)
        spared = built_up[np.arange(len(ages)) % length] - built_up[ages % length]
        return np.asarray(np.fmax(spared.sum(axis=0), 0))


def _doubt(fit: Fit, information: Array) -> Array:
    """Return the standard error of each entry of theta."""
    return np.asarray(np.linalg.norm(fit.split(covariance_root(information).T)[0], axis=0))


def _horizon(fit: Fit) -> int | None:
    rows = int(fit.regression.valid.sum())
    rate = log(spectral_radius(companion(fit.theta, fit.regression.structure)) + 1e-300)
    if rate * rows < -1:
        return None
    return max(int(min(log(GROWTH) / max(rate, 1e-9), rows / FEWEST_STRETCHES)), SHORTEST_STRETCH)


def _simulated(fit: Fit, valid: Array, horizon: int | None, starts: Record) -> Array:
    """Run from the readings of `starts`: at first, and after each gap, push and horizon."""
    F, n = companion(fit.theta, fit.regression.structure), len(fit.theta)
    Z = starts.regression(fit.regression.structure, fit.lag)[0]
    driven = np.pad(Z[:, len(F) :] @ fit.theta[:, len(F) :].T, ((0, 0), (0, len(F) - n)))
    firsts, turning = Z[:, : len(F)], starts.turning
    if turning:  # the simulated heading decides where the wind comes from, and not the measured one
        firsts, wind = starts.y, fit.theta[:, n : n + starts.winds]
        driven -= Z[:, n : n + starts.winds] @ wind.T

    def step(x: Array, k: int) -> Array:
        if turning:
            return turning.in_world(F @ turning.seen(x, x) + wind @ turning.wind(x) + driven[k], x)
        return np.asarray(F.dot(x) + driven[k])

    y, x, age = np.full((len(Z), n), np.nan), firsts[0], 0
    with np.errstate(all="ignore"):
        for k in np.flatnonzero(valid).tolist():
            if not valid[k - 1] or age == horizon:
                x, age = firsts[k], 0
            x, age = step(x, k), age + 1
            y[k + 1] = x[:n]
    return np.clip(y, -1e6, 1e6)
