"""The noise added to commands so that the data have something to say."""

import numpy as np

from ..arrays import Array

FADE = 0.7  # for each block, once the gain has settled
# What remains, so that a change of the plant still shows. Exact data need only a trace, at once.
FLOOR, EXACT_FLOOR = 0.05, 2e-4


class Exploration:
    def __init__(self, amplitude: Array, seed: int) -> None:
        self.amplitude = amplitude
        self.scale = 1.0
        self._rng = np.random.default_rng(seed)

    def advance(self, *, settled: bool, exact: bool) -> None:
        if not settled:
            self.scale = 1.0
        else:
            self.scale = EXACT_FLOOR if exact else max(self.scale * FADE, FLOOR)

    def draw(self, count: int) -> Array:
        """Return a row for each of so many commands."""
        noise = self._rng.uniform(-1, 1, (count, len(self.amplitude)))
        return noise * (self.scale * self.amplitude)
