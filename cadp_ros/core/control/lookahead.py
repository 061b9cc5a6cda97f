"""The wanted command: the constrained optimum on the learned model.

Write ``u_k = K x_k + f + c_k``, where f holds the goal. With P the optimal K's value matrix, the
cost from x is ``|x - goal|_P^2 + sum_k c_k' (R + B'PB) c_k``. So the program is

    minimise    sum_k c_k' (R + B'PB) c_k + SOFT slack^2
    subject to  the limits on the input, and those on the state up to `slack`

The last correction lasts for ever, and so moves the setpoint: a distant goal is approached. Where
``c = 0`` keeps the limits, nothing is solved.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..plant.limits import Limits
from ..plant.prediction import LONGEST_HORIZON, Prediction, powers, settling_steps
from ..plant.problem import Problem
from ..plant.qp import NO_ROWS, least_norm
from ..safety.tube import Tube

KNOTS = 20
ROUNDS = 12
SOFT = 1e7
INSIDE = 1e-3  # it aims this far inside the limits, where the shield has no cause to act
SOON = 8  # the next few steps are one in so many of a plan's horizon
PEAK_ROOM = 0.5  # of the room, for any one peak
RETURN_STEPS = 10  # a state beyond its bound is asked back with this time constant


def within_reach(limits: Limits, tube: Tube | None) -> Limits:
    """Return the limits to aim at. Wanting what the shield never allows would only make a fight.

    Limits on the state give up the margin of the next few steps. And since margins grow with the
    plan's peaks, a signal of M gets a limit if it could use up all the room by itself.
    """
    if tube is None:
        return limits
    bounds = tube.bounds
    soon = tube.base[:, tube.prediction.horizon // SOON] * ~limits.D.any(axis=1)
    own = bounds.signals[: bounds.limits] / np.maximum(1 - soon, 1 - bounds.final)[:, None]
    strain = (bounds.final_per_peak / (1 - bounds.final)[:, None]).max(axis=0)
    on_peaks = bounds.signals[bounds.limits :] * strain[:, None] / PEAK_ROOM
    on_peaks = on_peaks[np.linalg.norm(on_peaks, axis=1) > 1]
    C, D = np.hsplit(np.vstack([own, on_peaks, -on_peaks]), [limits.C.shape[1]])
    return Limits(C, D)


class Lookahead:
    """For one model of the longer state, a gain that stabilises it, and their value matrix."""

    def __init__(self, problem: Problem, A: Array, B: Array, K: Array, P: Array) -> None:
        self._A, self._B, self._K = A, B, K
        self._curvature = problem.R + B.T @ P @ B
        limits, F = problem.limits, A + B @ K
        self._rows = np.hstack([limits.C, limits.D])
        self._soft = np.sign(np.abs(limits.C[:, : problem.n]).sum(axis=1))
        self._fixed = np.flatnonzero(~limits.D.any(axis=1))  # at the present step
        steps = min(settling_steps(F), LONGEST_HORIZON)
        self._free = (limits.under(K) @ powers(F, steps)).swapaxes(0, 1).reshape(-1, len(F))
        self._guess = NO_ROWS

    def correction(self, y: Array, goal: Array, f: Array) -> Array:
        """Return c_0. It is zero where no limit binds, and where the solver fails."""
        error = y - goal
        room = 1 - INSIDE - self._rows.dot(np.concatenate([goal, self._K.dot(goal) + f]))
        room = np.maximum(room, INSIDE)  # the goal itself has been found safe
        free = self._free.dot(error).reshape(len(room), -1)
        if (free.max(axis=1) <= room).all():
            return 0 * f

        prediction, response, back = self._program
        beyond = np.zeros(len(room))
        beyond[self._fixed] = np.maximum(free[:, 0] - room, 0)[self._fixed]
        allowed = room[:, None] + np.outer(beyond, np.exp(-np.arange(len(response)) / RETURN_STEPS))
        allowed[self._fixed, 0] = np.inf

        def excess(x: Array) -> Array:
            unknowns = back.dot(x)
            start = np.concatenate([error, unknowns[:-1]])
            path = np.vstack([prediction.trajectory(start), prediction.rest.dot(start)])
            return (self._rows.dot(path.T) - allowed - (self._soft * unknowns[-1])[:, None]).ravel()

        def gradients(rows: Array) -> Array:
            limit, step = np.divmod(rows, len(response))
            on_theta = (self._rows[limit, None, :] @ response[step])[:, 0, len(error) :]
            return np.column_stack([on_theta, -self._soft[limit]]) @ back

        at_zero = excess(np.zeros(len(back)))
        if not at_zero.max() > 0:
            return 0 * f
        x, _, self._guess = least_norm(at_zero, excess, gradients, self._guess, ROUNDS)
        return 0 * f if x is None else back[: len(f)].dot(x)

    @cached_property
    def _program(self) -> tuple[Prediction, Array, Array]:
        """The prediction, with its rest as a last step, and the map that makes the cost |x|^2."""
        prediction = Prediction(self._A, self._B, self._K, KNOTS)
        overlaps = prediction.basis.T @ prediction.basis
        overlaps[-1, -1] += prediction.horizon  # the lasting correction counts for one more horizon
        curvature = self._curvature * len(self._curvature) / np.trace(self._curvature)
        hessian = block_diag(np.kron(overlaps, curvature), SOFT)
        response = np.concatenate([prediction.response, prediction.rest[None]])
        return prediction, response, np.linalg.inv(np.linalg.cholesky(hessian)).T
