"""The fit that simulates best, for a plant that no model of the structure describes.

The likelihood then spends the model on the next sample, and calls the rest a disturbance. A
controller needs the response over many samples. So this fit puts all misfit down to the sensor,
which makes the innovations the errors of a simulation from the best start.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from .estimation import CONVERGED, FLOOR, HALVINGS, Fit, newton_step


def for_simulation(fit: Fit, share: float = 1.0) -> Fit:
    fit = _with_sensor(fit, np.ones(len(fit.theta)))
    record, read = fit.regression.record, np.roll(fit.regression.valid, 1)
    for _ in range(round(share * fit.regression.iterations)):
        fit = _with_sensor(fit, np.sqrt(((record.y - fit.smoothed())[read] ** 2).mean(axis=0)))
        simulated = replace(fit.regression, record=replace(record, y=fit.smoothed()))
        J = fit.whitener(fit.slopes(simulated.arrays(fit.lag)[0]).T, in_place=True)
        step = newton_step(J.T @ J, J.T @ fit.innovations)
        tried = (fit.moved(step / 2**halving) for halving in range(HALVINGS))
        before = _misfit(fit)
        fit = next((moved for moved in tried if _misfit(moved) < before), fit)
        if before - _misfit(fit) < CONVERGED * np.sqrt(before):
            break
    return fit


def _with_sensor(fit: Fit, sigma: Array) -> Fit:
    others = np.full(len(fit.sigma) - len(sigma), FLOOR)
    return fit.with_noise(np.append(np.maximum(sigma, FLOOR), others))


def _misfit(fit: Fit) -> float:
    return float(fit.innovations @ fit.innovations) if np.isfinite(fit.cost) else np.inf
