"""Turns the solver's ellipsoids into certificates, if the controller's own data prove them."""

import numpy as np

from ..arrays import Array
from ..identification.identifier import Identifier
from ..law.ellipsoids import MOST_CERTIFICATES, Ellipsoids
from ..plant.problem import Problem
from ..safety.certificate import Certificate, largest_certificate, noise_coverage
from ..step.samples import Sample
from .backoff import Backoff
from .method import is_near

WORST_CONDITION = 1e12  # of P; beyond it, rounding could forge a proof
HARDLY_LARGER = 0.05  # an ellipsoid that juts out of a kept one by less than this adds nothing


class Certifier:
    def __init__(self, problem: Problem, shield: Ellipsoids, identifier: Identifier) -> None:
        self._problem, self._shield, self._identifier = problem, shield, identifier
        self._backoff = Backoff()
        self.restored: list[Certificate] = []  # newest first; they count once new samples agree

    def admit_restored(self) -> None:
        if self._identifier.distrusted:
            self.restored = []
        while self.restored and self._identifier.trusted:
            self._shield.add(self.restored.pop())

    def asks(self, K: Array, sample: Sample, time: float) -> bool:
        """Say whether to ask for a certificate: K has none, or the shield is holding it back."""
        kept, identifier = self._shield.kept, self._identifier
        if self.restored or len(kept) >= MOST_CERTIFICATES:
            return False
        if identifier.distrusted or not identifier.membership.bounded or not sample.is_inside:
            return False
        is_needed = sample.acted or not any(is_near(K, certificate.gain) for certificate in kept)
        return bool(is_needed) and self._backoff.allows(time)

    def offer(self, K: Array, P: Array) -> bool:
        """Adopt the ellipsoid if it is proved and adds something.

        The solver's word counts for nothing: the level and the contraction are computed here.
        """
        problem, shield, identifier = self._problem, self._shield, self._identifier
        if identifier.distrusted or not np.linalg.cond(P) < WORST_CONDITION:
            return False
        contraction = identifier.membership.contraction(K, P)
        if not contraction < 1 or not problem.limits.under(K).any():
            return False
        certificate = largest_certificate(problem, K, P, contraction)
        if not noise_coverage(problem, certificate) >= shield.coverage:
            return False
        kept = shield.kept
        if any(is_near(K, old.gain) and old.contains(certificate, HARDLY_LARGER) for old in kept):
            return False
        self._backoff.succeeded()
        return shield.add(certificate)
