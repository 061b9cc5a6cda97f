"""Every plant that fits the data and the declared bounds, enclosed by a few telling samples.

Take as many samples as there are unknowns in a row of the plant, with regressors Z and targets T.
The true plant satisfies ``T = Theta Z + E`` with ``|E_ij| <= bound_i``, so it is

    Theta = T Z^-1 - E Z^-1.

That is worst-case arithmetic, and assumes nothing about how the noise is distributed. The samples
kept are those of the largest volume, which makes ``Z^-1`` small.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..arrays import Array
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..safety.certificate import box_norm
from .regression import Columns

SINGULAR = 1e-12  # a relative singular value of Z whose inverse would be mostly rounding


@dataclass(frozen=True)
class ConsistentPlants:
    """The plants ``[A, B] + E @ weights`` with ``|E_ij| <= bound_i``."""

    A: Array
    B: Array
    bound: Array  # (n,)
    weights: Array  # (samples, n + m)

    def explains(self, rows: Array) -> Array:
        """Say of each sample whether some plant of the set could have made it."""
        n = len(self.A)
        z, after = rows[:, 1:-n], rows[:, -n:]
        residuals = np.abs(after - z @ np.hstack([self.A, self.B]).T)
        leverage = np.abs(z @ self.weights.T).sum(axis=1, keepdims=True)
        return (residuals <= self.bound * (1 + leverage) + 1e-9).all(axis=1)

    def contraction(self, problem: Problem, K: Array, P: Array) -> float:
        """Bound the factor on ``x'Px`` in one step under ``u = K x``, over the whole set."""
        root = np.linalg.cholesky(P).T
        back = np.linalg.inv(root)
        A, B = problem.lift(self.A, self.B)
        regressors = np.vstack([np.eye(problem.n, problem.size), problem.acting_input(K)])
        # The error moves x by E M x, whose entry i is at most bound_i times the 1-norm of M x.
        M = self.weights @ regressors @ back
        error = box_norm(root * problem.pad(self.bound)) * box_norm(M.T)
        return float(np.linalg.norm(root @ (A + B @ K) @ back, 2) + error) ** 2 * (1 + 1e-10)


def most_informative(rows: Array, problem: Problem) -> Array:
    """Pick, greedily by volume, as many samples as a `ConsistentPlants` takes."""
    Z = rows[:, 1 : Columns(problem).unknowns]
    if len(Z) <= Z.shape[1]:
        return rows
    return rows[qr(Z.T, mode="r", pivoting=True, check_finite=False)[1][: Z.shape[1]]]


def consistent_plants(support: Array, problem: Problem) -> ConsistentPlants | None:
    """Enclose the plant, or return None where these samples leave it unbounded."""
    columns, n, m = Columns(problem), problem.n, problem.m
    Z = support[:, 1 : columns.unknowns].T
    if Z.shape[0] != Z.shape[1]:
        return None
    if np.linalg.svd(Z, compute_uv=False)[-1] < SINGULAR * max(abs(Z).max(), 1):
        return None
    weights = np.pad(np.linalg.inv(Z), ((0, 0), (0, n + m - len(Z))))
    targets, samples = columns.targets(support).T, support[:, 1 : columns.input.stop].T
    theta = targets @ weights
    theta += (targets - theta @ samples) @ weights  # the inverse of a poor Z loses digits
    A, B = theta[:, :n], problem.B + theta[:, n:]
    # The residual holds A v, and the true |A| exceeds this one by at most bound_i * |weights|.
    feedback = float(np.abs(weights[:, :n]).sum(axis=0) @ problem.measurement)
    if feedback >= 1:
        return None
    # What rounding may have done to each sample, and what it has left of the fit's residual.
    sizes = np.abs(support[:, 1:]).max(axis=0) + problem.offset
    terms = np.abs(np.hstack([A, B, np.eye(n)])) @ sizes
    rounding = (n + m + 8) * np.finfo(float).eps / 2 * terms
    rounding += np.abs(targets - theta @ samples).max(axis=1)
    return ConsistentPlants(A, B, (problem.residual_bound(A) + rounding) / (1 - feedback), weights)


class SetMembership:
    """Two enclosures from disjoint samples, so that one unnoticed push cannot forge a proof."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.halves = [np.zeros((0, Columns(problem).width))] * 2
        self._sets: list[ConsistentPlants | None] = [None, None]
        self._turn = 0
        self.revision = 0  # grows with each change of the samples kept

    def add(self, rows: Array) -> bool:
        """Take samples in. If they contradict the earlier ones, forget all and return False."""
        shares = rows[self._turn :: 2], rows[1 - self._turn :: 2]
        self._turn = (self._turn + len(rows)) % 2
        seen = np.vstack([*self.halves, rows])
        self.keep([np.vstack(pair) for pair in zip(self.halves, shares, strict=True)])
        if self.explains(seen):
            return True
        self.forget()
        return False

    def forget(self) -> None:
        self.keep([half[:0] for half in self.halves])

    def explains(self, rows: Array) -> bool:
        return all(plants.explains(rows).all() for plants in self._sets if plants)

    def keep(self, halves: list[Array]) -> None:
        """Replace the samples by the most telling of these."""
        for k, rows in enumerate(halves):
            chosen = most_informative(rows, self._problem)
            if not np.array_equal(chosen, self.halves[k]):
                self.halves[k], self._sets[k] = chosen, consistent_plants(chosen, self._problem)
                self.revision += 1

    @property
    def bounded(self) -> bool:
        return all(self._sets)

    def contraction(self, K: Array, P: Array) -> float:
        """Return a contraction factor that holds for every plant that fits; inf if none does."""
        return max(s.contraction(self._problem, K, P) if s else np.inf for s in self._sets)

    def enclosure(self) -> PlantSet:
        """Return one set that holds both enclosures, which must be `bounded`.

        Its signals are the data's own axes V. Since ``z = V'V z``, each ``|weights z|`` is at most
        ``|weights V'| |V z|``.
        """
        sets, n = [plants for plants in self._sets if plants], self._problem.n
        centres = [np.hstack([plants.A, plants.B]) for plants in sets]
        centre, unknowns = np.mean(centres, axis=0), len(sets[0].weights)
        axes = np.zeros_like(sets[0].weights)
        axes[:, :unknowns] = np.linalg.svd(np.vstack([s.weights[:, :unknowns] for s in sets]))[2]
        bounds = [
            np.abs((own - centre) @ axes.T)
            + np.outer(s.bound, np.abs(s.weights @ axes.T).sum(axis=0))
            for own, s in zip(centres, sets, strict=True)
        ]
        A, B = np.hsplit(centre, [n])
        return PlantSet(A, B, np.eye(n), axes, np.maximum(*bounds), np.zeros(n))
