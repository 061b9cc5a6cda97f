"""The paper's Algorithm 2: a window of samples, the SDP, and recursive least squares."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..plant.lqr import bellman_rows, is_exciting, unit_samples
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..solver.constrained import backtrack, backtracking_level
from ..solver.request import MOST_SAMPLES, Request, Result
from .ensemble import Ensemble
from .failures import PERSISTENT
from .method import LearningOptions

KEPT_WINDOWS = 4  # of samples, while they do not excite enough or an answer is awaited


class RecursiveImprovement:
    """Minimises ``|K x|_R^2 + |A x + B K x|_P^2`` over K, one sample at a time."""

    def __init__(self, B: Array, R: Array, P: Array, K: Array, hessian: float) -> None:
        self.gain = K
        self._B, self._R, self._BP = B, R, B.T @ P
        self._curvature_root = np.linalg.cholesky(R + self._BP @ B)
        self._inverse_hessian = np.eye(K.size) / hessian

    def update(self, x: Array, free_response: Array, step_size: float) -> float:
        """Take the sample x, with ``free_response = A x``. Return the norm of its gradient."""
        u = self.gain @ x
        gradient = np.outer(x, self._R @ u + self._BP @ (free_response + self._B @ u)).ravel()
        for column in self._curvature_root.T:  # m Sherman-Morrison updates
            direction = np.outer(x, column).ravel()
            moved = self._inverse_hessian @ direction
            self._inverse_hessian -= np.outer(moved, moved) / (1 + direction @ moved)
        step = (self._inverse_hessian @ gradient).reshape(self.gain.T.shape).T
        self.gain = self.gain - step_size * step
        return float(np.linalg.norm(gradient))


class PaperLearner:
    def __init__(self, problem: Problem, first: Certificate, options: LearningOptions) -> None:
        self.gain = self._first_gain = first.gain
        self.value: Array | None = None
        self.settled = False  # the paper explores for ever, unless its gains keep turning unstable
        self.regret = 1.0
        self.dropped = 0
        self.wants_request = False
        self._problem, self._options, self._B = problem, options, problem.input_matrix
        self._level = 0.0
        self._improvement: RecursiveImprovement | None = None
        self._window: deque[tuple[Array, Array]] = deque(
            maxlen=min(KEPT_WINDOWS * options.window, MOST_SAMPLES)
        )

    def observe(self, y: Array, u: Array, y_next: Array) -> bool:
        norm, options = np.linalg.norm(y), self._options
        if norm < 1e-100:
            return False
        x, free_response = y / norm, (y_next - self._B @ u) / norm
        converged, before = True, self.gain
        if self._improvement and self.value is not None:
            gradient = self._improvement.update(x, free_response, options.step_size)
            converged = gradient <= options.gradient_tolerance
            level = backtracking_level(self.value, self._level, y_next, options.level_margin)
            target, limits = self._improvement.gain, self._problem.limits
            if np.isfinite(target).all():
                self.gain = backtrack(
                    self.gain, target, limits, self.value, level, options.backtracking
                )
        if converged:
            self._window.append((x, free_response))
            self.wants_request = len(self._window) >= options.window
        return self.gain is not before

    def review(self, ensemble: Ensemble) -> None:
        """The paper's learner uses no fit."""

    def request(self, y: Array, *, certify: bool) -> Request | None:
        self.wants_request = False
        if self.settled or len(self._window) < self._options.window:
            return None
        problem, K = self._problem, self.gain
        X, free_responses = map(np.array, zip(*self._window, strict=True))
        successors = free_responses + X @ K.T @ self._B.T
        rows, _ = bellman_rows(*unit_samples(X, successors), problem.state_weight)
        if not is_exciting(rows, self._options.excitation_threshold):
            return None
        self._window.clear()
        if spectral_radius(np.linalg.lstsq(X, successors, rcond=None)[0]) >= 1:
            # Noise or a wrong answer has led here, and no evaluation could lead back.
            self.gain, self.value, self._improvement = self._first_gain, None, None
            self.dropped += 1
            self.settled = self.dropped >= PERSISTENT
            return None
        weights = problem.state_weight, problem.R
        return Request(
            "paper", self._B, *weights, K, problem.limits, y, X, successors, self._options.sdp
        )

    def accept(self, result: Result, y: Array) -> bool:
        """Restart the improvement from the new value matrix. The gain moves with later samples."""
        if result.P is None:
            return False
        level = self._problem.limits.largest_level(self.gain, result.P)
        if y @ result.P @ y > level * (1 + 1e-4):  # the state or the gain has moved on
            return False
        self.value, self._level = result.P, level
        self._improvement = RecursiveImprovement(
            self._B, self._problem.R, result.P, self.gain, self._options.hessian
        )
        # Algorithm 2 improves the gain while a window fills. A late answer finds the window full,
        # and the next evaluation would be of a gain in mid-step, which need not even be stable.
        while len(self._window) > self._options.window // 2:
            self._window.popleft()
        self.wants_request = False
        return False
