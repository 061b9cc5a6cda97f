"""The lookaheads for the latest models and gains, each made once."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.limits import Limits
from ..plant.lqr import value_matrix
from ..plant.problem import Problem
from .lookahead import Lookahead

KEPT = 2  # one for the learned gain, and one for the way back


class Lookaheads:
    def __init__(self) -> None:
        self._made: list[tuple[Problem, Limits, Estimate, Array, Lookahead | None]] = []

    def get(self, problem: Problem, limits: Limits, model: Estimate, K: Array) -> Lookahead | None:
        """Return None where K does not stabilise the model. `limits` are those to aim at."""
        for made in self._made:
            if made[2] is model and made[3] is K and made[1] is limits and made[0] is problem:
                return made[4]
        A, B = problem.lift(model.A, model.B)
        P = value_matrix(A, B, problem.state_weight, problem.R, K)
        is_stable = np.isfinite(P).all()
        lookahead = Lookahead(replace(problem, limits=limits), A, B, K, P) if is_stable else None
        self._made = [(problem, limits, model, K, lookahead), *self._made[: KEPT - 1]]
        return lookahead
