"""The certificates that step/ellipsoid_shield.c may go by."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from ..safety.certificate import Certificate, box_norm, noise_coverage, noise_norms
from ..step.tables import Table, serial_of

MOST_CERTIFICATES = 12
MOST_NOISE = 0.5  # of the first ellipsoid goes to noise that the guarantee cannot cover


def serial(certificate: Certificate) -> int:
    return serial_of(certificate.gain.tobytes() + certificate.root.tobytes())


class Ellipsoids:
    def __init__(self, problem: Problem, first: Certificate, coverage: float = 1.0) -> None:
        """`coverage` is below 1 where the certificate is only a best effort."""
        self.first, self.coverage = first, min(noise_coverage(problem, first), coverage)
        taken = sum(noise_norms(problem, first.gain, first.root))
        self._problem = problem.with_noise(max(self.coverage, MOST_NOISE / max(taken, MOST_NOISE)))
        self._of_first = self._problem
        self._keep([], [])

    @property
    def kept(self) -> list[Certificate]:
        """Newest first."""
        return [*self.learned, self.first]

    def add(self, certificate: Certificate) -> bool:
        """Keep a verified certificate. When full, it may only replace ones that it contains."""
        learned = self.learned
        if len(self.kept) >= MOST_CERTIFICATES:
            learned = [old for old in learned if not certificate.contains(old)]
        if len(learned) + 1 >= MOST_CERTIFICATES:
            return False
        replaced = [old for old in self.learned if not any(old is new for new in learned)]
        self._keep([certificate, *learned], replaced + self.retired)
        return True

    def retire_learned(self) -> None:
        """Keep the first certificate alone. The one in force only leads the state back to it."""
        if self.learned:
            self._keep([], self.learned + self.retired)

    def refute_learned(self) -> None:
        """The data contradict what proved the learned certificates, so none may decide again."""
        if self.learned or self.retired:
            self._keep([], [])

    def widen(self, excess: Array) -> None:
        """Allow for a further disturbance, as far as there is room."""
        problem, first = self._problem, self.first
        room = max(MOST_NOISE - sum(noise_norms(problem, first.gain, first.root)), 0.0)
        share = min(room / (box_norm(first.root * problem.pad(excess)) or 1.0), 1.0)
        self._of_first = replace(problem, disturbance=problem.disturbance + share * excess)
        self._keep(self.learned, self.retired)

    def _keep(self, learned: list[Certificate], retired: list[Certificate]) -> None:
        self.learned, self.retired = learned, retired[:MOST_CERTIFICATES]
        listed = self.kept + self.retired
        self.by_serial = {serial(certificate): certificate for certificate in listed}
        entries = [_entry(self._of_first if c is self.first else self._problem, c) for c in listed]
        fields = {"all": entries, "kept": len(self.kept), "cover_noise": self.coverage >= 1}
        self.table = Table.of("cadp_certificates", fields)


def _entry(problem: Problem, certificate: Certificate) -> dict[str, Any]:
    root = certificate.root
    blur, push = noise_norms(problem, certificate.gain, root)
    return {
        "serial": serial(certificate),
        "rate": np.sqrt(certificate.contraction),
        "blur": blur,
        "push": push,
        "gain": certificate.gain,
        "root": root,
        "effect": root @ problem.input_matrix,
        "effect_error": np.linalg.norm(root @ problem.input_error, axis=0),
    }
