"""What forms the wanted command: a gain, and the equilibria of a model under it."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..identification.regression import Estimate
from ..plant.limits import Limits
from ..plant.prediction import spectral_radius
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..step.tables import Table
from .lookahead import lookahead

UNWEIGHTED = 1e-6  # of the largest weight, for a state that the cost leaves out
TIE_BREAK = 1e-7  # the weight on the input, which only chooses among equally near equilibria
# The load is averaged over twice the loop's time constant, so that the two do not fight; but over
# enough samples to smooth the noise, and not for ever.
FEWEST_AVERAGED, LONGEST_AVERAGE = 25, 20.0  # samples, and seconds
FIRST_AVERAGE = 1.0  # seconds, before there is a model
INTEGRAL = 1 / 8  # of what the loop contracts by in one sample
SMOOTHING = 0.2  # of that time goes to the second of two means


class Guide:
    """`to_goal` and `to_origin` give the rest ``[x; u]`` for a setpoint and for a disturbance.

    The loop follows a ramp at a distance of `lead` times its slope. With no model to go by, that
    is taken as zero, and a setpoint to need no input of its own.
    """

    def __init__(self, problem: Problem, model: Estimate | None, K: Array, period: float) -> None:
        self.problem, self.model, self.gain, self._period = problem, model, K, period
        n, m, size = problem.history.states, problem.m, problem.size
        self.to_goal, self.to_origin = np.eye(size + m, n), np.zeros((size + m, problem.n))
        self.lead, rate = np.zeros((n, n)), period / FIRST_AVERAGE
        if model is not None:
            A, B = problem.lift(model.A, model.B)
            self._find_rests(A + B @ K, B)
            rate = max((1 - spectral_radius(A + B @ K)) / 2, period / LONGEST_AVERAGE)
        self._load_rate = min(rate, 1 / FEWEST_AVERAGED)

    def _find_rests(self, F: Array, B: Array) -> None:
        """Nearest in the cost's own weights; among equally near ones, with the least input."""
        problem, K, n = self.problem, self.gain, self.problem.history.states
        settle = np.linalg.pinv(np.eye(len(F)) - F)
        by_f = np.vstack([settle @ B, np.eye(problem.m) + K @ settle @ B])
        unforced = np.vstack([settle, K @ settle])[:, : problem.n]
        Q = problem.Q[:n, :n] / (problem.Q.max() or 1.0) + UNWEIGHTED * np.eye(n)
        entries = np.eye(len(by_f))
        weight = np.vstack([np.linalg.cholesky(Q).T @ entries[:n], TIE_BREAK * entries[len(F) :]])
        nearest = by_f @ np.linalg.pinv(weight @ by_f) @ weight
        self.to_goal, self.to_origin = nearest[:, :n], unforced - nearest @ unforced
        self.lead = (settle @ self.to_goal[: len(F)])[:n]

    def fields(self, usual: Array | None) -> dict[str, Any]:
        """A residual beyond `usual` is a surprise."""
        problem, model, n = self.problem, self.model, self.problem.n
        return {
            "has_model": model is not None,
            "hides_load": False,
            "counts_exploration": False,
            "load_rate": self._load_rate / (1 - SMOOTHING),
            "smoothing": self._load_rate / SMOOTHING,
            "gain": self.gain,
            "model": np.hstack([model.A, model.B]) if model else np.zeros((n, n + problem.m)),
            "offset": model.load if model else np.zeros(n),
            "usual": usual if model and usual is not None else np.full(n, np.inf),
            "to_origin": self.to_origin,
            "to_goal": self.to_goal,
            "to_integral": None,
        }

    def integrating(self, first: Certificate) -> Table:
        """For a loop that will never have a model, with integral action along ``B' P``.

        In the norm of P the loop contracts by r, so each pole s solves ``(s - 1)(s - f) + e = 0``
        for some ``|f| <= r`` and ``0 < e <= rate``. None reaches the unit circle while
        ``rate < 2 (1 - r) / 3``. Commands in a longer state would need a rest of their own.
        """
        fields, problem = self.fields(None), self.problem
        if problem.size == problem.history.states:
            rate = INTEGRAL * (1 - np.sqrt(first.contraction))
            fields["to_integral"] = -rate * np.linalg.pinv(first.root @ problem.B) @ first.root
        return Table.of("cadp_guide", fields)

    def table(self, usual: Array | None, limits: Limits | None) -> Table:
        """With limits, the step looks ahead within them."""
        fields, problem = self.fields(usual), self.problem
        if self.model and limits:
            A, B = problem.lift(self.model.A, self.model.B)
            fields["lookahead"] = lookahead(problem, limits, A, B, self.gain, self._period)
        return Table.of("cadp_guide", fields)
