"""No learning: the baseline that a learner must beat."""

from ..arrays import Array
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..solver.request import Request, Result
from .ensemble import Ensemble
from .method import LearningOptions


class FixedGain:
    def __init__(self, problem: Problem, first: Certificate, options: LearningOptions) -> None:
        self.gain = first.gain
        self.value: Array | None = None
        self.settled = True
        self.regret = 0.0
        self.dropped = 0
        self.wants_request = False

    def observe(self, y: Array, u: Array, y_next: Array) -> bool:
        return False

    def review(self, ensemble: Ensemble) -> None:
        """The gain stays."""

    def request(self, y: Array, *, certify: bool) -> Request | None:
        return None

    def accept(self, result: Result, y: Array) -> bool:
        return False
