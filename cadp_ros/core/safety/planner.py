"""The search for a backup plan. It only proposes: `Tube.verifies` judges whatever it returns.

    minimise    PRIORITY |u_0 - wanted|^2 + sum_k |[z_k; u_k] - rest|^2
    subject to  each limit's row + its margin for `peak` <= 1       at each step, and for ever
                |M [z_k; u_k]| <= peak                              likewise
                the last state lies within `tail` of the rest point

The unknowns are the feedforward's parameters theta, `peak` and `tail`. Since margins grow with
`peak`, the plan slows down where the model is in doubt.
"""

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..plant.qp import NO_ROWS, least_norm
from .tube import Tube

PRIORITY = 300.0  # more would make the program nearly linear, and far slower to solve
NEARLY_WANTED = 0.05  # from this near, it is worth asking for the wanted command exactly
WILDEST = 10.0  # scaled; a wanted command beyond this counts by its direction alone
# A plan aims this far inside the limits, so that the search can stop well before it converges.
INSIDE, INSIDE_AT_FIRST = 5e-4, 1e-6
WARM_ROUNDS, COLD_ROUNDS = 12, 40
NEGLIGIBLE = 1e-6  # a peak that adds less than this to any margin gets no unknown
BOUND_WEIGHT = 10.0  # on changes of `peak` and `tail`; it makes the program strictly convex


class Planner:
    def __init__(self, tube: Tube) -> None:
        self.tube = tube
        self._constraints = Constraints(tube)
        self._guess = NO_ROWS
        prediction, (size, m) = tube.prediction, tube.bounds.B.shape
        motion = (prediction.response - prediction.rest).reshape(-1, prediction.rest.shape[1])
        gram = motion.T @ motion
        first, later = slice(size, size + m), slice(size + m, None)
        gram = gram * m / np.trace(gram[first, first]) + 1e-9 * np.eye(len(gram))
        # The plans of least motion: from the state, and from the state and the first command.
        self._gentlest = -np.linalg.solve(gram[size:, size:], gram[size:, :size])
        continuation = -np.linalg.solve(gram[later, later], gram[later, : size + m])
        to_first = np.hstack([-tube.bounds.K, np.eye(m)])
        self.plans = np.vstack(  # the map from the state and the first command to that plan
            [to_first, continuation @ np.vstack([np.eye(size, size + m), to_first])]
        )

        def whitening(hessian: Array) -> Array:
            bounds = BOUND_WEIGHT * np.eye(len(self._constraints.peaks) + 1)
            return np.linalg.inv(np.linalg.cholesky(block_diag(hessian, bounds))).T

        priority = np.diag(PRIORITY * (np.arange(len(gram) - size) < m))
        self._first_is_free = whitening(gram[size:, size:])
        self._first_is_preferred = whitening(gram[size:, size:] + priority)
        self._first_is_fixed = np.pad(whitening(gram[later, later]), ((m, 0), (0, 0)))

    def gentlest(self, y: Array) -> Array:
        """Return the plan that comes to rest with the least motion, ignoring the limits."""
        return self._gentlest.dot(y)

    def starting_with(self, y: Array, u: Array) -> Array:
        """Return the gentlest of those whose first command is u."""
        return self.plans.dot(np.concatenate([y, u]))

    def nearest(self, y: Array, wanted: Array) -> Array | None:
        """Search for a plan whose first command is nearest, going on from the last search."""
        wanted = wanted / max(abs(wanted).max() / WILDEST, 1.0)
        # The shield passes a command on unchanged only if a plan starts with it to the last bit.
        ideal = self.tube.with_first(y, wanted, self.starting_with(y, wanted))
        plan, _, self._guess = self._search(
            y, ideal, self._first_is_preferred, self._guess, WARM_ROUNDS
        )
        if plan is None or abs(plan - ideal)[: len(wanted)].max() > NEARLY_WANTED:
            return plan
        exact, converged, _ = self._search(y, ideal, self._first_is_fixed, self._guess, WARM_ROUNDS)
        return exact if converged else plan

    def any(self, y: Array) -> Array | None:
        """Search for some plan. The answer depends on y alone."""
        return self._search(y, self.gentlest(y), self._first_is_free, NO_ROWS, COLD_ROUNDS)[0]

    def _search(
        self, y: Array, ideal: Array, back: Array, guess: Array, rounds: int
    ) -> tuple[Array | None, bool, Array]:
        """Solve for x, where the unknowns are those of the `ideal` plan plus ``back @ x``."""
        constraints = self._constraints
        origin = constraints.unknowns(y, ideal)
        at_zero = constraints.excess(y, origin)
        if not at_zero.max() > 0:
            return ideal, True, NO_ROWS
        x, converged, binding = least_norm(
            at_zero,
            lambda x: constraints.excess(y, origin + back.dot(x)),
            lambda rows: constraints.gradients(rows) @ back,
            guess,
            rounds,
        )
        return None if x is None else (origin + back.dot(x))[: len(ideal)], converged, binding


class Constraints:
    """The program's rows on ``[theta; peak; tail]``.

    They run through the steps for each limit, then for each peak with either sign, and end with the
    sides of a box that bounds the tail.
    """

    def __init__(self, tube: Tube) -> None:
        self._tube, bounds, prediction = tube, tube.bounds, tube.prediction
        self._size, self._limits = len(bounds.A), bounds.limits
        self._parameters = prediction.rest.shape[1] - self._size
        self._response = prediction.response

        sizes = abs(bounds.signals[bounds.limits :]).sum(axis=1)
        self.peaks = np.flatnonzero(bounds.final_per_peak.max(axis=0) * sizes > NEGLIGIBLE)
        self._of_peaks = bounds.limits + self.peaks
        on_peaks = bounds.signals[self._of_peaks]
        self._rows = np.vstack([bounds.signals[: bounds.limits], on_peaks, -on_peaks])
        self._reach = bounds.reach[np.r_[: bounds.limits, self._of_peaks, self._of_peaks]]
        # Single precision halves the time of the search's largest product, and only proposes.
        self._per_peak = tube.per_peak[:, :, self.peaks].astype(np.float32, order="C")
        self._constant = tube.base - 1 + INSIDE
        # No plan changes the present state, so those rows are left to the check.
        has_input = self._rows[: bounds.limits, self._size :].any(axis=1)
        self._constant[:, 0] = np.where(has_input, tube.base[:, 0] - 1 + INSIDE_AT_FIRST, -np.inf)

        # A box within the ball of radius `tail`, widest in the directions that decay slowest.
        axes, lengths, _ = np.linalg.svd(tube.unsettled, full_matrices=False)
        widths = np.sqrt(lengths + 1e-4 * lengths[0] + 1e-300)
        self._widths = np.tile(widths / np.linalg.norm(widths), 2)
        self._box = np.vstack([axes.T, -axes.T]) @ tube.unsettled

    def unknowns(self, y: Array, theta: Array) -> Array:
        """Complete a plan by its own peaks and tail."""
        start = np.concatenate([y, theta])
        tail = (self._box.dot(start) / self._widths).max()
        on_peaks = abs(self._tube.signals(start)[self._of_peaks])
        on_peaks[:, -1] += self._tube.bounds.reach[self._of_peaks] * tail
        return np.concatenate([theta, on_peaks.max(axis=1), [tail]])

    def excess(self, y: Array, unknowns: Array) -> Array:
        """Return each row's excess; or zeros, as soon as the plan would pass the check."""
        start = np.concatenate([y, unknowns[: self._parameters]])
        peak, tail = unknowns[self._parameters : -1], unknowns[-1]
        signals = self._tube.signals(start)
        growth = self._per_peak.reshape(self._constant.size, len(peak)).dot(peak.astype(np.float32))
        on_limits = signals[: self._limits] + self._constant + growth.reshape(self._constant.shape)
        on_peaks = signals[self._of_peaks]
        table = np.vstack([on_limits, on_peaks - peak[:, None], -on_peaks - peak[:, None]])
        table[:, -1] += self._reach * tail
        excess = np.concatenate([table.ravel(), self._box.dot(start) - self._widths * tail])
        is_close = on_limits.max() <= INSIDE and on_limits[:, 0].max() <= INSIDE_AT_FIRST / 2
        enough = 1 - INSIDE / 2
        if is_close and self._tube.usage(start, signals, enough)[:, 1:].max() <= enough:
            return np.zeros(len(excess))
        return excess

    def gradients(self, rows: Array) -> Array:
        size, steps, parameters = self._size, len(self._response), self._parameters
        gradients = np.zeros((len(rows), parameters + len(self.peaks) + 1))
        signal, step = np.divmod(rows, steps)
        k = signal < len(self._rows)
        gradients[k, :parameters] = (self._rows[signal[k], None] @ self._response[step[k]])[
            :, 0, size:
        ]
        gradients[k, -1] = self._reach[signal[k]] * (step[k] == steps - 1)
        of_limit = signal < self._limits
        gradients[of_limit, parameters:-1] = self._per_peak[signal[of_limit], step[of_limit]]
        of_peak = k & ~of_limit
        gradients[
            of_peak, parameters + (signal[of_peak] - self._limits) % max(len(self.peaks), 1)
        ] = -1
        side = rows[~k] - len(self._rows) * steps
        gradients[~k, :parameters], gradients[~k, -1] = self._box[side, size:], -self._widths[side]
        return gradients
