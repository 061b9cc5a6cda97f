"""When to look for a lag that nobody declared."""

from collections.abc import Generator

import numpy as np

from ..identification.lag import WINDOW, LagDetector
from ..identification.outliers import MORE_THAN_A_PUSH
from ..pacing import HasTime
from ..plant.actuator import Actuator
from .loop import Loop


class LagWatch:
    """Starts the detector's search when it is due, and spreads it over samples."""

    def __init__(self) -> None:
        self.detector = LagDetector()
        self._surprises = 0  # the identifier's, at the last look
        self._search: Generator[None, None, Actuator | None] | None = None

    def advance(self, loop: Loop, declared: Actuator, has_time: HasTime) -> Actuator | None:
        """Search for as long as there is time, and return a better actuator once one is found."""
        identifier, found = loop.identifier, None
        if self._search is None and self._is_due(loop):
            self._surprises = identifier.surprises
            self._search = self.detector.search(
                loop.problem, declared, loop.disproves, lambda: loop.contradicted
            )
        while self._search and has_time():
            try:
                next(self._search)
            except StopIteration as end:
                self._search, found = None, end.value
            except np.linalg.LinAlgError:  # then it goes on as it is
                self._search = None
        if self.detector.suspected and not (loop.misdeclared or found):
            identifier.lagging = identifier.outliers.timing_in_doubt = True
        return found

    def _is_due(self, loop: Loop) -> bool:
        """A lag that no sample betrays is looked for only at first, or under widened bounds."""
        identifier, estimate = loop.identifier, loop.identifier.estimate
        if identifier.confirmed and estimate and estimate.exact:
            return identifier.suspicion >= MORE_THAN_A_PUSH and self.detector.is_due(alarmed=True)
        if identifier.surprises != self._surprises:
            return self.detector.is_due(alarmed=True)
        is_unsure = identifier.moments.count < WINDOW or identifier.noisier or loop.misdeclared
        return bool(is_unsure) and self.detector.is_due(alarmed=False)
