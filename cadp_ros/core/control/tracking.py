"""Setpoints and constant loads, as a constant added to the wanted command."""

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.problem import Problem
from ..safety.ellipsoid_shield import Ellipsoid

HEADROOM = 1.02  # a setpoint must be this far from where the shield would act
NEGLIGIBLE = 1e-3
SIGMAS = 3.0


class Tracker:
    """Finds the f for which ``u = K y + f`` rests at the reference, or as near as is safe.

    The load is whatever makes the latest samples agree with the model. It therefore absorbs the
    model's errors too, which gives integral action.
    """

    def __init__(self, problem: Problem) -> None:
        self.reference = np.zeros(problem.size)
        self.limited = False
        self.load_rate = 0.02  # of the average that gives the load, for each sample
        self.model: Estimate | None = None
        self._problem = problem
        self._solved_for: tuple[Estimate, Array] | None = None

    def feedforward(self, K: Array, mean_sample: Array, ellipsoid: Ellipsoid) -> Array:
        """Return f. With no model to go by, take the reference to need no input of its own."""
        reference = self.reference
        # Rows: the rest point nearest to the operating point, and the step from it to the goal.
        states = np.array([0 * reference, reference])
        inputs = -states @ K.T
        if self.model is not None:
            modelled_states, modelled_inputs, trust = self._modelled(self.model, K, mean_sample)
            states += trust * (modelled_states - states)
            inputs += trust * (modelled_inputs - inputs)
        if not reference.any():
            self.limited = False
            return inputs[0]
        reach = _safe_reach(ellipsoid, K, states, inputs)
        miss = np.abs(states[0] + states[1] - reference)[: self._problem.n].max()
        self.limited = reach < 1 or bool(miss > NEGLIGIBLE + 0.05 * np.abs(reference).max())
        return inputs[0] + reach * inputs[1]

    def _modelled(self, model: Estimate, K: Array, mean: Array) -> tuple[Array, Array, float]:
        """Return the model's rest points and inputs, and how far to trust them, from 0 to 1."""
        if not (self._solved_for and self._solved_for[0] is model and self._solved_for[1] is K):
            self._solve(model, K)
        # Once there is a mean sample, its residual corrects the fit's own constant term.
        unforced = self._load_to_rest @ (model.load + self._residual_map @ mean)
        inputs = np.array([self._cancel_load @ unforced, self._reach @ self.reference])
        states = inputs @ self._to_rest.T
        states[0] += unforced

        # The correction to -K r counts only as far as it stands out from its own uncertainty. That
        # shrinks as the mean sample nears the goal, so no steady error remains.
        goal, f = states[0] + states[1], inputs[0] + inputs[1]
        sample = np.concatenate([[1.0], goal[: self._problem.n], K @ goal + f])
        variance = model.prediction_variance((sample - mean[: len(sample)])[None])[0]
        doubt = self._shift_by_load @ (variance + (2 * self.load_rate * model.sigma) ** 2)
        shift = self._to_rest @ (f + K @ self.reference)
        return states, inputs, 1 - min(SIGMAS**2 * doubt / (shift @ shift + 1e-200), 1.0)

    def _solve(self, model: Estimate, K: Array) -> None:
        problem = self._problem
        A, B = problem.lift(model.A, model.B)
        F = A + B @ K
        settle = np.linalg.pinv(np.eye(len(F)) - F)
        self._to_rest, self._load_to_rest = settle @ B, settle[:, : problem.n]
        # Nearest in the cost's own weights; among equally near ones, with the least input.
        Q = problem.Q / (problem.Q.max() or 1.0) + 1e-6 * np.eye(problem.n)
        weight = np.linalg.cholesky(Q).T @ np.eye(problem.n, problem.size)
        rest_input = np.eye(problem.m) + K @ self._to_rest
        inverse = np.linalg.pinv(np.vstack([weight @ self._to_rest, 1e-7 * rest_input]))
        self._reach = inverse[:, : problem.n] @ weight
        self._cancel_load = -self._reach - 1e-7 * inverse[:, problem.n :] @ K
        self._shift_by_load = ((self._to_rest @ self._cancel_load @ self._load_to_rest) ** 2).sum(0)
        # The load's estimate is slower than the loop, so that the two do not fight.
        decay = 1 - np.abs(np.linalg.eigvals(F)).max()
        self.load_rate = float(np.clip(decay / 2, 1e-3, 0.04))
        self._residual_map, self._solved_for = model.residual_map, (model, K)


def _safe_reach(ellipsoid: Ellipsoid, K: Array, states: Array, inputs: Array) -> float:
    """Return how far along the line of equilibria (start, step) the shield lets the state rest."""

    def holds(reach: float) -> bool:
        x = HEADROOM * (states[0] + reach * states[1])
        return ellipsoid.admits(x, K @ x + HEADROOM * (inputs[0] + reach * inputs[1]))

    if not states[1].any() or holds(1.0):
        return 1.0
    # No safe set is much wider than the limits, so start the bisection at their scale.
    low, high = 0.0, min(1.0, 100 / np.abs(states[1]).max())
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
