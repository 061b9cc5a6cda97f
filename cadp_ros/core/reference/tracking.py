"""Setpoints and constant loads, as a constant added to the wanted command."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from .reach import Line

FARTHEST = 1e5  # scaled; a goal for a state without limits is cut to this
NEGLIGIBLE = 1e-3  # scaled
NEAR_ENOUGH = 0.05  # of a reference; one whose equilibrium lies farther from it counts as limited
SIGMAS = 3.0  # by which the model's equilibrium must stand out before it counts at all
UNWEIGHTED = 1e-6  # of the largest weight, for a state that the cost leaves out
TIE_BREAK = 1e-7  # the weight on the input, which only chooses among equally near equilibria
# For each sample, of the average that gives the load: before there is a model, and its range after.
FIRST_LOAD_RATE, LOAD_RATES = 0.02, (1e-3, 0.04)


class Tracker:
    """Finds the f for which ``u = K y + f`` rests at the reference, or as near as is safe.

    The load is whatever makes the latest samples agree with the model. It therefore absorbs the
    model's errors too, which gives integral action.
    """

    def __init__(self, problem: Problem, *, confined: bool = False) -> None:
        """With `confined`, each entry of the reference is first brought within its own limits."""
        self.reference = self._target = np.zeros(problem.size)
        self.goal = np.zeros(problem.size)  # where the latest f comes to rest
        self.holding: Array | None = None  # the input that holds the operating point, by the model
        self.origin = np.zeros(problem.size), np.zeros(problem.m)  # goal and f for no reference
        self.trust = 1.0  # in the model's equilibria
        self.limited = False  # the goal falls short of the reference
        self.load_rate = FIRST_LOAD_RATE
        self.model: Estimate | None = None
        self._problem = problem
        self._box = np.clip(problem.limits.state_box(), -FARTHEST, FARTHEST) if confined else None
        self._solved_for: tuple[Estimate, Array] | None = None

    def feedforward(
        self, K: Array, mean_sample: Array, safe_reach: Callable[[Line], float]
    ) -> Array:
        """Return f. With no model to go by, take the reference to need no input of its own."""
        reference = self.reference
        self._target = reference if self._box is None else np.clip(reference, *self._box)
        # Rows: the rest point nearest to the operating point, and the step from it to the goal.
        states = np.array([0 * reference, self._target])
        inputs = -states @ K.T
        self.holding = None
        if self.model is not None:
            modelled_states, modelled_inputs, trust = self._modelled(self.model, K, mean_sample)
            states += trust * (modelled_states - states)
            inputs += trust * (modelled_inputs - inputs)
            self.trust = trust
            self.holding = K @ modelled_states[0] + modelled_inputs[0]
        self.origin = states[0], inputs[0]
        if not reference.any():
            self.limited, self.goal = False, states[0]
            return inputs[0]
        reach = safe_reach(Line(K, states, inputs))
        miss = np.abs(states[0] + states[1] - reference)[: self._problem.history.states].max()
        self.limited = reach < 1 or bool(miss > NEGLIGIBLE + NEAR_ENOUGH * np.abs(reference).max())
        self.goal = states[0] + reach * states[1]
        return inputs[0] + reach * inputs[1]

    def rest_maps(self, model: Estimate, K: Array) -> tuple[Array, Array]:
        """Return a row for each measured state: the rest point and the input that it asks for."""
        self._solve(model, K)
        f = self._to_input[:, : self._problem.history.states]
        return (self._to_rest @ f).T, (K @ self._to_rest @ f + f).T

    def _modelled(self, model: Estimate, K: Array, mean: Array) -> tuple[Array, Array, float]:
        """Return the model's rest points and inputs, and how far to trust them, from 0 to 1."""
        self._solve(model, K)
        # Once there is a mean sample, its residual corrects the fit's own constant term.
        unforced = self._load_to_rest @ (model.load + self._residual_map @ mean)
        inputs = np.array([self._cancel_load @ unforced, self._to_input @ self._target])
        states = inputs @ self._to_rest.T
        states[0] += unforced

        if self._problem.plants:  # the design's prior keeps the model plausible from the start
            return states, inputs, 1.0
        # The correction to -K r counts only as far as it stands out from its own uncertainty. That
        # shrinks as the mean sample nears the goal, so no steady error remains.
        goal, f = states[0] + states[1], inputs[0] + inputs[1]
        sample = np.concatenate([[1.0], goal[: self._problem.n], K @ goal + f])
        variance = model.prediction_variance((sample - mean[: len(sample)])[None])[0]
        doubt = self._shift_by_load @ (variance + (2 * self.load_rate * model.sigma) ** 2)
        shift = self._to_rest @ (f + K @ self._target)
        return states, inputs, 1 - min(SIGMAS**2 * doubt / (shift @ shift + 1e-200), 1.0)

    def _solve(self, model: Estimate, K: Array) -> None:
        """Find the linear maps between f, the load and the rest point, unless they are known."""
        if self._solved_for and self._solved_for[0] is model and self._solved_for[1] is K:
            return
        problem = self._problem
        A, B = problem.lift(model.A, model.B)
        F = A + B @ K
        settle = np.linalg.pinv(np.eye(len(F)) - F)
        self._to_rest, self._load_to_rest = settle @ B, settle[:, : problem.n]
        # Nearest in the cost's own weights; among equally near ones, with the least input.
        n = problem.history.states
        Q = problem.Q[:n, :n] / (problem.Q.max() or 1.0) + UNWEIGHTED * np.eye(n)
        weight = np.linalg.cholesky(Q).T @ np.eye(n, problem.size)
        rest_input = np.eye(problem.m) + K @ self._to_rest
        inverse = np.linalg.pinv(np.vstack([weight @ self._to_rest, TIE_BREAK * rest_input]))
        self._to_input = inverse[:, :n] @ weight
        self._cancel_load = -self._to_input - TIE_BREAK * inverse[:, n:] @ K
        self._shift_by_load = ((self._to_rest @ self._cancel_load @ self._load_to_rest) ** 2).sum(0)
        # The load's estimate is slower than the loop, so that the two do not fight.
        decay = 1 - spectral_radius(F)
        self.load_rate = float(np.clip(decay / 2, *LOAD_RATES))
        self._residual_map, self._solved_for = model.residual_map, (model, K)
