"""Plausible plants around an estimate, to judge a gain by more than the best guess."""

from functools import cache

import numpy as np

from .arrays import Array
from .certificate import Certificate
from .lqr import improved_gain, value_matrix
from .problem import Problem
from .regression import Estimate

PAIRS = 4


@cache
def _normal(shape: tuple[int, ...]) -> Array:
    """The same mirrored draws every time, so that verdicts change only with the data."""
    draws = np.random.default_rng(0).standard_normal((PAIRS, *shape))
    return np.concatenate([np.zeros((1, *shape)), draws, -draws])


class Ensemble:
    """Stacks A and B of the longer state. The estimate comes first."""

    def __init__(self, estimate: Estimate, problem: Problem, first: Certificate) -> None:
        self.estimate, self.problem = estimate, problem
        A, self.B = problem.lift(*estimate.plants(_normal(estimate.spread.shape)))
        # The first certificate rules out plants that do not contract: move those to ones that do.
        root = first.root
        self._back = back = np.linalg.inv(root)
        F = root @ (A + self.B @ first.gain) @ back
        U, singular, V = np.linalg.svd(F)
        stable = np.abs(np.linalg.eigvals(F[0])).max() < 1
        most = singular[0, 0] if stable else min(np.sqrt(first.contraction), 1 - 1e-6)
        excess = np.maximum(singular - max(most, first.contraction**0.5 * stable), 0)
        self.A = A - back @ (U * excess[:, None, :]) @ V @ root
        self._first_costs = self._costs(first.gain)

    def values(self, K: Array) -> Array:
        return value_matrix(self.A, self.B, self.problem.state_weight, self.problem.R, K)

    def _costs(self, K: Array) -> Array:
        """Return each plant's mean cost from the first ellipsoid's boundary, up to a factor."""
        return ((self.values(K) @ self._back) * self._back).sum(axis=(1, 2)) + 1e-300

    def relative_cost(self, K: Array) -> float:
        """Return the mean cost of K over that of the first gain; inf if K fails on a plant."""
        fair = np.isfinite(self._first_costs)
        with np.errstate(all="ignore"):
            ratios = self._costs(K)[fair] / self._first_costs[fair]
        return float(ratios.mean()) if len(ratios) and np.isfinite(ratios).all() else np.inf

    def gain_errors(self, K: Array) -> tuple[float, float]:
        """Return how far K is from optimal, relatively: on the estimate, and across the plants."""
        P = self.values(K)
        if np.isnan(P).any():
            return np.inf, np.inf
        steps = improved_gain(self.A, self.B, self.problem.R, P) - K
        errors = np.linalg.norm(steps, axis=(1, 2)) / (np.linalg.norm(K) + 1e-6)
        return float(errors[0]), float(np.sqrt(np.mean(errors**2)))

    def predicts_rest(self, K: Array) -> bool:
        """Say whether the plants agree on where a constant input takes the state under K."""
        try:
            rest = np.linalg.solve(np.eye(self.problem.size) - self.A - self.B @ K, self.B)
        except np.linalg.LinAlgError:
            return False
        errors = np.linalg.norm(np.linalg.pinv(rest[0], 1e-6) @ (rest[1:] - rest[0]), 2, (1, 2))
        return bool(np.median(errors) < 0.3)
