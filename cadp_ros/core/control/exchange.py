"""The loop's side of its exchange with the solver: one open request, and no trust in the answer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..arrays import Array, is_positive_definite, symmetric
from ..learning.certifier import Certifier
from ..learning.learner import Learner
from ..plant.problem import Problem
from ..solver.request import LARGEST_ENTRY, Request, Result

ANCHOR_MARGIN = 1.1  # a requested ellipsoid holds the state with this much to spare


class Evaluation(Enum):
    """Where the loop stands with the solver."""

    IDLE = auto()
    AWAITED = auto()
    OBSOLETE = auto()  # awaited, but about another plant or cost


class Event(Enum):
    ASKED = auto()
    RESTARTED = auto()
    ANSWERED = auto()


def transition(state: Evaluation, event: Event) -> Evaluation:
    if event is Event.ASKED:
        return Evaluation.AWAITED
    if event is Event.RESTARTED and state is not Evaluation.IDLE:
        return Evaluation.OBSOLETE
    return Evaluation.IDLE


class SolverExchange:
    """Asks for a learner and a certifier, which `restart` names. A request may outlast both."""

    def __init__(self, problem: Problem, method: str) -> None:
        self.state = Evaluation.IDLE
        self._size, self._inputs = problem.size, problem.m
        self._takes_ellipsoids = not problem.plants  # a design's plans have no use for them
        self._anchor = ANCHOR_MARGIN if method == "robust" else 1

    def restart(self, learner: Learner, certifier: Certifier) -> None:
        self._learner, self._certifier = learner, certifier
        self.state = transition(self.state, Event.RESTARTED)

    def request(self, y: Array, steps: int, *, certify: bool) -> Request | None:
        """Open a request at the state y, if either has something to ask. None may be open."""
        if not (certify or self._learner.wants_request):
            return None
        if certify:
            self._certifier.asked(steps)
        request = self._learner.request(y * self._anchor, certify=certify)
        if request:
            self.state = transition(self.state, Event.ASKED)
        return request

    def close(self) -> bool:
        """Note that the answer has come, and say whether it is about the present plant and cost."""
        is_current = self.state is not Evaluation.OBSOLETE
        self.state = transition(self.state, Event.ANSWERED)
        return is_current

    def deliver(self, result: Result, y: Array, on_new_gain: Callable[[], None]) -> None:
        """Let the learner judge the gain at the state y, and the certifier the ellipsoid."""
        result = self._well_formed(result)
        # What is too ill-conditioned to check is not adopted.
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if self._learner.accept(result, y):
                on_new_gain()
            if self._takes_ellipsoids and result.gain is not None and result.P is not None:
                self._certifier.offer(result.gain, result.P)

    def _well_formed(self, result: Result) -> Result:
        """Drop each matrix of the wrong shape or of absurd size, and a P that is not definite."""

        def checked(M: Array | None, rows: int) -> Array | None:
            if M is None or M.shape != (rows, self._size):
                return None
            return M if (np.abs(M) < LARGEST_ENTRY).all() else None

        P = checked(result.P, self._size)
        return replace(
            result,
            target_gain=checked(result.target_gain, self._inputs),
            gain=checked(result.gain, self._inputs),
            P=symmetric(P) if P is not None and is_positive_definite(symmetric(P)) else None,
        )
