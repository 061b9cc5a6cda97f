"""Bounds on the noise that explain a recording, in the forms that a proof can use.

A proof lets a disturbance sit at its bound for ever, though a recorded one mostly averages out.
So the plant may also be split as ``x = x~ + e``, where x~ obeys the model under a far smaller
disturbance and e is bounded. To the proof, e is more noise on the sensor, and a margin on x.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...plant.lqr import lyapunov, optimal_gain
from .likelihood import Noise
from .model import Model

SIGMAS = 4.5  # of a sum of many disturbances, which is near normal whatever each one is
HEADROOM = 1.25  # on the largest that was seen


class Bounds(NamedTuple):
    noise: Noise
    margin: Array  # on each state
    averaged: bool = False  # they take the disturbance to keep averaging out


def stepwise(model: Model, input_range: Array) -> Bounds:
    """Bound each step's noise on its own, and allow for the doubt about the actuator's timing.

    Two actuators of the same steady gain differ by ``g(k) - g(k-1)``, with g at most the area
    between their step responses times half the commands' range. Then e is ``B g``.
    """
    doubt = model.sigmas(model.B.size) * np.linalg.norm(model.errors, axis=0)[:, -1 - model.m : -1]
    e = (np.abs(model.B) + doubt) @ (model.timing * input_range / 2)
    leak = np.abs(model.A[:, : model.n] - np.eye(model.n)) @ e
    measurement, disturbance, load = model.noise
    return Bounds(Noise(measurement + e, disturbance + leak, load), e)


def averaged(model: Model, input_range: Array, residuals: Array, slowness: float) -> Bounds | None:
    """Split off ``e+ = F e + w - L e``, which leaves ``L e`` as the disturbance of x~.

    A larger `slowness` makes that smaller, and e larger. Each bound holds for the fitted noise at
    `SIGMAS`, and for the recorded `residuals` passed through the same filter.
    """
    n, F, sigma = model.n, model.companion, model.disturbance_sigma
    top = np.eye(len(F), n)
    weight = np.diag(model.residual_bound(model.noise) ** -2)
    K = optimal_gain(F, top, top @ weight @ top.T, slowness * weight)
    if K is None:
        return None
    closed, outputs = F + top @ K, np.vstack([top.T, K])
    covariance = lyapunov(closed.T, top * sigma**2 @ top.T)
    expected = SIGMAS * np.sqrt(np.abs((outputs @ covariance @ outputs.T).diagonal()))
    e, seen = np.zeros(len(F)), np.zeros(2 * n)
    for driven in residuals @ top.T:
        e = closed.dot(e) + driven
        seen = np.maximum(seen, np.abs(outputs.dot(e)))
    seen = HEADROOM * seen - np.pad(model.noise.measurement, (0, n))
    wander, slow = np.split(np.maximum(expected, seen), 2)
    if not np.isfinite(expected).all():
        return None
    (measurement, disturbance, load), margin, _ = stepwise(model, input_range)
    noise = Noise(measurement + wander, disturbance - model.noise.disturbance + slow, load)
    return Bounds(noise, margin + wander, averaged=True)
