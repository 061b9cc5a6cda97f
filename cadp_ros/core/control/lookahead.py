"""The wanted command: the constrained optimum on the learned model.

Write ``u_k = K x_k + f + c_k``, where f holds the goal. With P the optimal K's value matrix, the
cost from x is ``|x - goal|_P^2 + sum_k c_k' (R + B'PB) c_k``. So the program is

    minimise    sum_k c_k' (R + B'PB) c_k + SOFT slack^2
    subject to  the limits on the input, and those on the state up to `slack`

The last correction lasts for ever, and so moves the setpoint: a distant goal is approached. Where
``c = 0`` keeps the limits, nothing is solved.
"""

import numpy as np

from ..arrays import Array, largest
from ..plant.limits import Limits
from ..plant.prediction import LONGEST_HORIZON, Prediction, powers, settling_steps
from ..plant.problem import Problem
from ..plant.qp import NO_ROWS, DenseProgram, least_norm
from ..safety.tube import Tube

KNOTS = 20  # hat functions that make up the corrections
ROUNDS = 12  # of adding broken rows, at most; it bounds the time of a step
FEW_ENTRIES = 60_000  # of the rows, up to which the solver gets them all at once
SOFT = 1e7  # the price of slack, at which a limit yields only where nothing could keep it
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
        self._soft = np.sign(np.abs(limits.C[:, : problem.n]).sum(axis=1))  # 1 for a row on x
        self._is_fixed = np.asarray(~limits.D.any(axis=1))  # at the present step
        steps = min(settling_steps(F), LONGEST_HORIZON)
        free = (limits.under(K) @ powers(F, steps)).swapaxes(0, 1)
        self._free = free.reshape(-1, len(F))  # from the error to each limit's row at each step
        self._reach = np.linalg.norm(free, axis=2).max(axis=1)  # their peaks, for a unit of error
        self._program: Program | None = None
        self._rest: tuple[Array, Array] | None = None  # the goal and f that the next two are for
        self._room, self._near = self._reach, 0.0

    def correction(self, y: Array, goal: Array, f: Array) -> Array | None:
        """Return c_0; None where no limit binds, and where the solver fails."""
        if self._rest is None or self._rest[0] is not goal or self._rest[1] is not f:
            self._rest_at(goal, f)
        error, room = y - goal, self._room
        if error.dot(error) <= self._near:
            return None
        free = self._free.dot(error).reshape(len(room), -1)
        if largest(free.max(axis=1) - room) <= 0:
            return None
        beyond = np.maximum(free[:, 0] - room, 0) * self._is_fixed
        return self.program().first_correction(error, room, beyond)

    def _rest_at(self, goal: Array, f: Array) -> None:
        room = 1 - INSIDE - self._rows.dot(np.concatenate([goal, self._K.dot(goal) + f]))
        self._rest, self._room = (goal, f), np.maximum(room, INSIDE)  # the goal was found safe
        self._near = largest(self._reach / self._room) ** -2  # a squared error that breaks nothing

    def program(self) -> "Program":
        """Return the program, which is made on first use."""
        if self._program is None:
            prediction, rows = Prediction(self._A, self._B, self._K, KNOTS), self._rows
            self._program = Program(prediction, self._curvature, rows, self._soft, self._is_fixed)
        return self._program


class Program:
    """Its unknowns x are whitened so that the cost is ``|x|^2``. The rest counts as a last step."""

    def __init__(
        self, prediction: Prediction, curvature: Array, rows: Array, soft: Array, is_fixed: Array
    ) -> None:
        self._prediction, self._rows, self._soft = prediction, rows, soft
        overlaps, m = prediction.basis.T @ prediction.basis, len(curvature)
        overlaps[-1, -1] += prediction.horizon  # the lasting correction counts for one more horizon
        roots = map(_whitening, (overlaps, curvature * m / np.trace(curvature)))
        self._back = np.pad(np.kron(*roots), (0, 1))
        self._back[-1, -1] = SOFT**-0.5
        self._to_first, steps = self._back[:m], len(prediction.response)
        self._returning = np.exp(-np.arange(steps) / RETURN_STEPS)
        self._now = np.flatnonzero(is_fixed) * steps  # no command changes these rows
        self._guess, self._dense = NO_ROWS, None
        if len(rows) * steps * len(self._back) <= FEW_ENTRIES:
            self._dense = DenseProgram(self._gradients(np.arange(len(rows) * steps)))

    def first_correction(self, error: Array, room: Array, beyond: Array) -> Array | None:
        allowed = (room[:, None] + beyond[:, None] * self._returning).ravel()
        allowed[self._now] = np.inf

        def excess(x: Array) -> Array:
            unknowns = self._back.dot(x)
            path = self._prediction.trajectory(np.concatenate([error, unknowns[:-1]]))
            return (self._rows.dot(path.T) - (self._soft * unknowns[-1])[:, None]).ravel() - allowed

        at_zero = excess(np.zeros(len(self._back)))
        if not largest(at_zero) > 0:
            return None
        if self._dense:
            x = self._dense.least_norm(at_zero)
        else:
            x, _, self._guess = least_norm(at_zero, excess, self._gradients, self._guess, ROUNDS)
        return None if x is None else self._to_first.dot(x)

    def _gradients(self, rows: Array) -> Array:
        response = self._prediction.response
        limit, step = np.divmod(rows, len(response))
        on_theta = (self._rows[limit, None, :] @ response[step])[:, 0, 1 - len(self._back) :]
        return np.column_stack([on_theta, -self._soft[limit]]) @ self._back


def _whitening(hessian: Array) -> Array:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(hessian)).T)
