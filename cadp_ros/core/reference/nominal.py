"""Motions along a path on several clocks, and how far each would go beyond the limits."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits
from ..plant.prediction import settling_steps
from ..plant.problem import Problem
from .path import Path
from .preview import Preview
from .reach import Line
from .tracking import Tracker

SHORTEST_HORIZON, LONGEST_HORIZON = 40, 300  # samples; the longest bounds the work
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
    """For the tracker's present model and a gain. With no model, it moves as the path does."""

    def __init__(self, problem: Problem, tracker: Tracker, K: Array) -> None:
        self._problem, self._tracker, self._model, self.K = problem, tracker, tracker.model, K
        n, settling = problem.history.states, 0
        self._spread = problem.pad(np.array([problem.history.spread(e) for e in np.eye(n)]).T).T
        # Maps from a reference to its equilibrium, and to the input that holds that.
        self._to_rest, self._to_holding = self._spread, np.zeros((n, problem.m))
        self._preview: Preview | None = None
        if model := tracker.model:
            with suppress(np.linalg.LinAlgError):
                A, B = problem.lift(model.A, model.B)
                self._preview = Preview(problem, A, B)
                self._to_rest, self._to_holding = tracker.rest_maps(model, K)
                settling = max(self._preview.settling, settling_steps(A + B @ K))
        self.horizon = min(max(settling, SHORTEST_HORIZON), LONGEST_HORIZON)

    def is_for(self, tracker: Tracker, K: Array) -> bool:
        return tracker is self._tracker and tracker.model is self._model and K is self.K

    def rest(self, reference: Array) -> Array:
        """Return the measured part of the nearest equilibrium."""
        return reference @ self._to_rest[:, : len(self._to_rest)]

    def state_at(self, reference: Array) -> Array:
        """Return a longer state with those measured entries, and otherwise at rest."""
        moving = reference - self.rest(reference) - self._tracker.origin[0][: len(reference)]
        return reference @ self._to_rest + moving @ self._spread

    def line_to(self, reference: Array) -> Line:
        """Return the equilibria from the operating point to that reference."""
        rest, holding = reference @ self._to_rest, reference @ self._to_holding
        origin, load = self._tracker.origin
        return Line(self.K, np.array([origin, rest]), np.array([load, holding - self.K @ rest]))

    def usage_at_rest(self, references: Array, limits: Limits) -> Array:
        return self._usage(references @ self._to_rest, references @ self._to_holding, limits)

    def _usage(self, states: Array, inputs: Array, limits: Limits) -> Array:
        origin, load = self._tracker.origin
        return (states + origin) @ limits.C.T + (inputs + self.K @ origin + load) @ limits.D.T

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
        if self._preview:
            states, inputs = self._preview.motion(state, references, inputs)

        soon = np.s_[:, : self.horizon]
        at_rest = self.usage_at_rest(places[soon], limits)
        allowed = at_rest + USABLE * np.maximum(1 - at_rest, LEAST_ROOM)
        beyond = self._usage(states[soon], inputs[soon], limits) - allowed
        return Motions(times, rates, references, states, inputs, beyond.clip(0).sum(axis=(1, 2)))

    def aim(self, reference: Array, state: Array, u: Array) -> tuple[Array, Array]:
        """Return the goal and the f of ``u = K y + f`` for one step of a motion.

        The model's equilibrium counts as far as it does for a setpoint, and so does the load.
        """
        (origin, load), doubt = self._tracker.origin, 1 - self._tracker.trust
        state = state + doubt * reference @ (self._spread - self._to_rest)
        return origin + state, load + u - doubt * reference @ self._to_holding - self.K @ state
