"""Motions along a path on several clocks, and how far each would go beyond the limits."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..law.guide import Guide
from ..plant.limits import Limits
from ..plant.prediction import settling_steps
from .path import Path
from .preview import Preview
from .turning import turning_motion

SHORTEST_HORIZON, LONGEST_HORIZON = 40, 1000  # samples; the longest bounds the work
EASING = 8  # the clock's rate changes with a time constant of one in so many of the horizon
USABLE = 0.9  # of the room between rest and a limit; the remainder is left to the feedback
LEAST_ROOM = 0.02  # of a limit, for a path that starts right beside it


class Motions(NamedTuple):
    """Each array has a row for each motion, and in that an entry for each step."""

    times: Array
    rates: Array
    references: Array
    states: Array  # longer ones, without the load's share
    inputs: Array
    excess: Array  # one number for each motion, which is zero where it keeps the limits


class Nominal:
    """For one model and gain. With no model, it moves as the path does.

    `origin` is the rest ``[x; u]`` that the load shifts the operating point to.
    """

    def __init__(self, guide: Guide) -> None:
        self.guide, problem, settling = guide, guide.problem, 0
        n, self.origin = problem.history.states, np.zeros(len(guide.to_goal))
        self._spread = problem.pad(np.array([problem.history.spread(e) for e in np.eye(n)]).T).T
        # Maps from a reference to its equilibrium, and to the input that holds that.
        self._to_rest, self._to_holding = np.hsplit(guide.to_goal.T, [problem.size])
        self._preview: Preview | None = None
        if model := guide.model:
            with suppress(np.linalg.LinAlgError):
                A, B = problem.lift(model.A, model.B)
                self._preview = Preview(problem, A, B)
                settling = max(self._preview.settling, settling_steps(A + B @ guide.gain))
        self.horizon = min(max(settling, SHORTEST_HORIZON), LONGEST_HORIZON)

    def rest(self, reference: Array) -> Array:
        """Return the measured part of the nearest equilibrium."""
        return reference @ self._to_rest[:, : len(self._to_rest)]

    def state_at(self, reference: Array) -> Array:
        """Return a longer state with those measured entries, and otherwise at rest."""
        moving = reference - self.rest(reference) - self.origin[: len(reference)]
        return reference @ self._to_rest + moving @ self._spread

    def whole_rest(self, references: Array) -> Array:
        """Return ``[x; u]`` at the nearest equilibrium, under the load."""
        return self.origin + references @ self.guide.to_goal.T

    def usage_at_rest(self, references: Array, limits: Limits) -> Array:
        return self.whole_rest(references) @ np.hstack([limits.C, limits.D]).T

    def motions(
        self, path: Path, state: Array, time: float, rates: Array, targets: Array, limits: Limits
    ) -> Motions:
        """Follow the path from a state and a time, with each rate easing to its target."""
        steps = np.arange(2 * self.horizon)  # the second half only informs the first
        easing = np.exp(-steps * EASING / self.horizon)
        rates = targets[:, None] + np.outer(rates - targets, easing)
        advances = (rates[:, :-1] + rates[:, 1:]) / 2
        times = time + np.cumsum(np.pad(advances, ((0, 0), (1, 0))), axis=1)
        references = path.at(times, rates)
        places = references * path.is_position
        # What is no equilibrium is motion, even where no name says that it is a velocity.
        references -= (1 - rates)[..., None] * (places - self.rest(places)) * path.is_position
        states, inputs = references @ self._spread, places @ self._to_holding
        if self._preview and (pose := self.guide.problem.pose):
            states, inputs = turning_motion(self._preview, pose, state, references, inputs)
        elif self._preview:
            states, inputs = self._preview.motion(state, references, inputs)

        soon = np.s_[:, : self.horizon]
        at_rest = self.usage_at_rest(places[soon], limits)
        allowed = at_rest + USABLE * np.maximum(1 - at_rest, LEAST_ROOM)
        moving = np.concatenate([states[soon], inputs[soon]], axis=2) + self.origin
        beyond = moving @ np.hstack([limits.C, limits.D]).T - allowed
        return Motions(times, rates, references, states, inputs, beyond.clip(0).sum(axis=(1, 2)))
