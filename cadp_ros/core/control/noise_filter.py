"""A filter for sensors that turn out far noisier than declared, as differenced velocities are.

The shield would answer such noise with full-scale commands. No proof covers the filter, so it
serves only while the guarantee is void anyway.
"""

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.problem import Problem

AVERAGED = 32  # samples in the running statistics
ALTERNATING = -0.3  # a sensor's noise enters two successive residuals with opposite signs
FAR_NOISIER = 3.0  # times the declared bound, in root mean square
TRUST = 0.25  # in such a sensor, beside the model's prediction


class NoiseFilter:
    """An observer of fixed gain, for each sensor whose residuals are large and alternate."""

    def __init__(self, problem: Problem) -> None:
        self._least = (FAR_NOISIER * problem.measurement) ** 2
        self._last, self._square, self._product = np.zeros((3, problem.n))

    def filtered(
        self, model: Estimate, estimate: Array, before: Array, acted: Array, y: Array
    ) -> Array:
        """Return the state for the reading y. `estimate` was the one for the reading `before`."""
        driven = model.B.dot(acted) + model.load
        residual = y - model.A.dot(before) - driven
        self._square += (residual**2 - self._square) / AVERAGED
        self._product += (residual * self._last - self._product) / AVERAGED
        self._last = residual
        is_noisy = (self._square > self._least) & (self._product < ALTERNATING * self._square)
        predicted = model.A.dot(estimate) + driven
        return np.where(is_noisy, predicted + TRUST * (y - predicted), y)
