"""A constant load beyond its declared bound, taken out before the shield sees it.

A shield allows only for the declared load, so it would hold back the input that cancels a larger
one. Once the guarantee is void anyway, it works around that input in place of the declared one.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from ..reference.reach import Line

PATIENCE = 4  # blocks for which the guarantee must have been void
RATE = 0.2  # of the way to its target, in each block
BLIND_RATE = 0.02  # of the way back to zero, while no model says whether the load is gone
STALLED = 0.1  # a state that moves by less than this share of itself in a block
MOST = 0.9  # of each input's limit
FADED = 1e-3  # of it; a trim that has shrunk to this ends


class Trim:
    def __init__(self, problem: Problem) -> None:
        self.active = False
        self._input, self._on_state = np.zeros(problem.m), np.zeros(problem.size)
        self._problem, self._box = problem, MOST * problem.limits.input_box()
        self._blocks = 0  # in a row, that have called for a trim
        self._y = np.zeros(problem.size)  # at the end of the last block

    def advance(
        self, y: Array, latest: Array, holding: Array | None, *, void: bool, doubted: bool
    ) -> None:
        """Take a block's last state and command, and the model's input for the operating point.

        A trim voids the guarantee, so it starts only once that is `void` for certain. It lasts
        while the bounds are `doubted`. Without a model, it is integral action on a stalled state.
        """
        is_called_for = void or (doubted and self.active)
        self._blocks = self._blocks + 1 if is_called_for else 0
        has_stalled = np.linalg.norm(y - self._y) < STALLED * np.linalg.norm(y)
        self._y = y
        if self._blocks >= PATIENCE and (holding is not None or has_stalled):
            target, rate = (latest if holding is None else holding), RATE
        elif self.active and not is_called_for:
            target, rate = 0 * latest, (BLIND_RATE if holding is None else RATE)
        else:
            return
        self.hold(np.clip(self._input + rate * (target - self._input), *self._box))
        self.active = bool(self._blocks or np.abs(self._input).max() > FADED)

    def hold(self, u: Array) -> None:
        """Work around this input from now on."""
        self._input, self.active = u, True
        inputs = self._on_state[self._problem.history.readings :]  # past ones, and the actuator's
        inputs[:] = np.resize(self._input, len(inputs))

    def around(self, shield: Callable[[Array, Array], Array], y: Array, wanted: Array) -> Array:
        """Filter a command. As a shield does, return `wanted` itself if it passes."""
        if not self.active:
            return shield(y, wanted)
        u = shield(y - self._on_state, trimmed := wanted - self._input)
        return wanted if u is trimmed else u + self._input

    def taken_from(self, u: Array) -> Array:
        """Return a command as the shield sees it."""
        return u - self._input if self.active else u

    def off(self, line: Line) -> Line:
        """Return a line of equilibria as the shield sees it."""
        if not self.active:
            return line
        start = np.array([[1.0], [0.0]])
        shift = self._input - line.K @ self._on_state
        return Line(line.K, line.states - start * self._on_state, line.feedforwards - start * shift)
