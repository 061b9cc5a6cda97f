"""The exchange with the solver: one open request, and no trust in the answer."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array, is_positive_definite, symmetric
from ..solver.request import LARGEST_ENTRY, Request, Result, Status
from .certifier import Certifier
from .method import GainLearner


class SolverExchange:
    """Requests are numbered. One may outlast the plant or the cost that it was about."""

    def __init__(self) -> None:
        self.open: tuple[int, Request] | None = None
        self._count, self._asker = 0, object()

    def ask(self, asker: GainLearner, y: Array, *, certify: bool) -> None:
        if request := asker.request(y, certify=certify):
            self._count += 1
            self.open, self._asker = (self._count, request), asker

    def deliver(
        self, result: Result, learner: GainLearner, certifier: Certifier | None, y: Array
    ) -> None:
        """Let the learner judge the gain at the state y, and the certifier the ellipsoid."""
        self.open = None
        if learner is not self._asker or result.status != Status.SOLVED:
            return
        result = _well_formed(result, *learner.gain.shape)
        # What is too ill-conditioned to check is not adopted.
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            learner.accept(result, y)
            if certifier and result.gain is not None and result.P is not None:
                certifier.offer(result.gain, result.P)


def _well_formed(result: Result, inputs: int, size: int) -> Result:
    """Drop each matrix of the wrong shape or of absurd size, and a P that is not definite."""

    def checked(M: Array | None, rows: int) -> Array | None:
        if M is None or M.shape != (rows, size):
            return None
        return M if (np.abs(M) < LARGEST_ENTRY).all() else None

    P = checked(result.P, size)
    return replace(
        result,
        target_gain=checked(result.target_gain, inputs),
        gain=checked(result.gain, inputs),
        P=symmetric(P) if P is not None and is_positive_definite(symmetric(P)) else None,
    )
