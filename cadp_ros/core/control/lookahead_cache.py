"""The lookaheads for the latest models and gains, each made once."""

from contextlib import suppress
from dataclasses import replace
from operator import is_

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..pacing import HasTime
from ..plant.limits import Limits
from ..plant.lqr import value_matrix
from ..plant.problem import Problem
from .lookahead import Lookahead

KEPT = 2  # one for the learned gain, and one for the way back

Key = tuple[Problem, Limits, Estimate, Array]  # with the limits to aim at, and the gain


class LookaheadCache:
    """Keys are compared by identity: a new model or gain is always a new object."""

    def __init__(self) -> None:
        self._made: list[tuple[Key, Lookahead | None]] = []
        self._prepared: Key | None = None

    def get(self, key: Key) -> Lookahead | None:
        """Return None where the gain does not stabilise the model."""
        for made_for, lookahead in self._made:
            if all(map(is_, made_for, key)):
                return lookahead
        problem, limits, model, K = key
        A, B = problem.lift(model.A, model.B)
        P = value_matrix(A, B, problem.state_weight, problem.R, K)
        is_stable = np.isfinite(P).all()
        lookahead = Lookahead(replace(problem, limits=limits), A, B, K, P) if is_stable else None
        self._made = [(key, lookahead), *self._made[: KEPT - 1]]
        return lookahead

    def prepare(self, key: Key, has_time: HasTime) -> None:
        """Make one, and its program, before a command has to."""
        if (self._prepared and all(map(is_, self._prepared, key))) or not has_time():
            return
        self._prepared = key
        with suppress(np.linalg.LinAlgError):
            if lookahead := self.get(key):
                lookahead.program()
