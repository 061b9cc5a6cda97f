"""The change from the user's units to those in which the limits are near 1."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .limits import Limits
from .plant_set import PlantSet
from .problem import Problem

TINY_WEIGHT = 1e-13  # keeps R + B'PB invertible, however small the user's R is


@dataclass(frozen=True)
class Scaling:
    """The size of one scaled unit of each entry of the longer state, and of each input."""

    state: Array
    input: Array
    offset: float = 0.0  # the operating point's largest entry in those units, which costs digits

    @classmethod
    def of(cls, problem: Problem, state_range: Array, input_range: Array) -> "Scaling":
        remembered = (problem.size - problem.n) // problem.m
        return cls(np.concatenate([state_range, np.tile(input_range, remembered)]), input_range)

    @property
    def inverse(self) -> "Scaling":
        return Scaling(1 / self.state, 1 / self.input)

    def gain(self, K: Array) -> Array:
        return K * self.state[: K.shape[1]] / self.input[:, None]

    def dynamics(self, A: Array) -> Array:
        state = self.state[: len(A)]
        return A * state / state[:, None]

    def input_matrix(self, B: Array) -> Array:
        return B * self.input / self.state[: len(B), None]

    def form(self, P: Array) -> Array:
        state = self.state[: len(P)]
        return P * np.outer(state, state)

    def plants(self, plants: PlantSet) -> PlantSet:
        state = self.state[: len(plants.A)]
        return replace(
            plants,
            A=self.dynamics(plants.A),
            B=self.input_matrix(plants.B),
            G=plants.G / state[:, None],
            M=plants.M * np.concatenate([state, self.input]),
        )

    def cost_unit(self, problem: Problem) -> float:
        """Return the largest scaled weight. Dividing the cost by it leaves the optimum alone."""
        R = problem.R * np.outer(self.input, self.input)
        return float(max(self.form(problem.Q).max(), R.max()))

    def problem(self, problem: Problem) -> Problem:
        state, unit, limits = self.state[: problem.n], self.cost_unit(problem), problem.limits
        return replace(
            problem,
            B=self.input_matrix(problem.B),
            Q=self.form(problem.Q) / unit,
            R=problem.R * np.outer(self.input, self.input) / unit + TINY_WEIGHT * np.eye(problem.m),
            limits=Limits(limits.C * self.state, limits.D * self.input, limits.names),
            measurement=problem.measurement / state,
            disturbance=problem.disturbance / state,
            load=problem.load / self.input,
            unmodelled=problem.unmodelled / state,
            margin=problem.margin / np.concatenate([state, self.input]),
            plants=problem.plants and self.plants(problem.plants),
            rough_A=None if problem.rough_A is None else self.dynamics(problem.rough_A),
            holding=None if problem.holding is None else self.gain(problem.holding),
            offset=self.offset,
        )
