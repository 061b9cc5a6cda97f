"""The plant that a recording shows, and how well it fits."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from ...core.arrays import Array
from ...core.identification.regression import Estimate, Moments, fit
from ...core.identification.screening import Screen, sift
from ...core.identification.set_membership import (
    ConsistentPlants,
    consistent_plants,
    most_informative,
)
from .dataset import Dataset

SIFTED = 400  # samples that are searched for outliers, to get a first fit
EXTREMES = 200  # samples that each state adds to the search for the smallest bounds


class Fit:
    """Samples five standard deviations off, and beyond the declared bounds, count as pushes."""

    def __init__(self, data: Dataset) -> None:
        self.data, self.problem, self._columns = data, data.problem, data.columns
        stride = max(data.count // max(SIFTED, 6 * self._columns.unknowns), 1)
        rows = np.vstack([rows[::stride].copy() for rows, _ in data])
        rows = rows[sift(rows, self.problem)[0]]
        lone = self._columns.extend(rows, np.zeros(len(rows)), rows[0])
        # These samples have no predecessors for instruments, so start with plain least squares.
        plain = replace(
            self.problem,
            measurement=0 * self.problem.measurement,
            disturbance=self.problem.disturbance + 1e-300,
        )
        self.estimate: Estimate = fit(Moments.empty(self._columns).including(lone), plain)
        for _ in range(3):
            self._screen = Screen(self.estimate, self.problem, noisier=True)
            self.moments = Moments.empty(self._columns)
            for rows, linked in self._kept():
                self.moments = self.moments.including(self._columns.extend(rows, linked, rows[0]))
            if self.moments.count > self._columns.unknowns:
                self.estimate = fit(self.moments, self.problem)
        self.rejected = data.count - self.moments.count

    def _kept(self) -> Iterator[tuple[Array, Array]]:
        for rows, linked in self.data:
            keep = self._screen.passing(rows)
            if keep.any():
                yield rows[keep], (linked & np.append(False, keep[:-1]))[keep]

    @property
    def explained(self) -> Array:
        """For each state, the share of the variance of its change that the fit predicts."""
        factor, columns = self.moments.factor, self._columns
        residuals = factor[:, : columns.width] @ self.estimate.residual_map.T
        changes = (factor[:, columns.next] - factor[:, columns.state])[1:]  # row 0 holds the mean
        return 1 - np.minimum((residuals**2).sum(axis=0) / ((changes**2).sum(axis=0) + 1e-20), 1)

    @cached_property
    def other_B(self) -> Array | None:
        """The B that the data show, if that explains them far better than `model.B` can."""
        problem, estimate = self.problem, self.estimate
        wide = replace(problem, B_tolerance=100.0)
        if (estimate.exact and not problem.B_tolerance) or self.moments.count < 2 * (
            problem.n + problem.m + 2
        ):
            return None
        free = fit(self.moments, wide)
        error = np.sqrt(free.spread**2 @ free.directions[:, 1 + problem.n :] ** 2)
        allowed = (problem.B_tolerance + 0.25) * np.abs(problem.B).max(axis=0) + 6 * error
        return free.B if (np.abs(free.B - problem.B) > allowed).any() else None

    @cached_property
    def smallest_residuals(self) -> Array:
        """For each state, the smallest bound on ``y+ - A y - B u`` that some plant meets."""
        columns, estimate = self._columns, self.estimate
        regressors = slice(1, columns.unknowns)
        theta = np.hstack([estimate.A, estimate.B - self.problem.B])[:, : columns.unknowns - 1]
        best, extremes = np.full(self.problem.n, np.inf), np.zeros((0, columns.width))
        for rounds_left in range(3, -1, -1):
            worst, found = np.zeros(self.problem.n), extremes[:0]
            for rows, _ in self._kept():
                rows = np.vstack([found, rows])
                residuals = np.abs(columns.targets(rows) - rows[:, regressors] @ theta.T)
                worst = np.maximum(worst, residuals.max(axis=0))
                found = rows[np.unique(np.argsort(-residuals, axis=0)[:EXTREMES])]
            best, extremes = np.minimum(best, worst), np.vstack([extremes, found])
            if best.max() < 1e-9 or not rounds_left:
                break
            Z, T = extremes[:, regressors], columns.targets(extremes)
            theta = theta + [_minimax(Z, t) for t in (T - Z @ theta.T).T]
        return best

    @property
    def smallest_measurement(self) -> Array:
        """The smallest sensor bounds that could account for those residuals on their own."""
        n, residuals = self.problem.n, self.smallest_residuals
        spread = np.eye(n) + np.abs(self.estimate.A)
        even = residuals / spread.sum(axis=1)
        return even * np.max(residuals / (spread @ even + 1e-300))

    @property
    def within_bounds(self) -> bool:
        """Whether the declared noise accounts for the data, but for a few pushes."""
        pushes = self.rejected / self.data.count <= (0.25 if self.estimate.exact else 0.05)
        bound = self.problem.residual_bound(self.estimate.A) + 1e-9
        return pushes and bool((self.smallest_residuals <= bound).all())

    @cached_property
    def plants(self) -> ConsistentPlants | None:
        """Every plant that fits the data and the declared bounds, where they enclose any."""
        support = np.zeros((0, self._columns.width))
        for rows, _ in self._kept():
            support = most_informative(np.vstack([support, rows]), self.problem)
        plants = consistent_plants(support, self.problem) if self.within_bounds else None
        return (
            plants
            if plants and all(plants.explains(rows).all() for rows, _ in self._kept())
            else None
        )


def _minimax(Z: Array, t: Array) -> Array:
    """Return the coefficients that minimise the largest residual."""
    unit, ones = np.abs(t).max() + 1e-300, np.ones((len(Z), 1))
    objective = np.append(np.zeros(Z.shape[1]), 1)
    answer = linprog(
        objective, np.block([[Z, -ones], [-Z, -ones]]), np.append(t, -t) / unit, bounds=(None, None)
    )
    return answer.x[:-1] * unit if answer.success else np.zeros(Z.shape[1])
