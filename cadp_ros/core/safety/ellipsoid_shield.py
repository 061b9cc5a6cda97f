"""The shield that keeps the state within invariant ellipsoids.

Norms here are those of one certificate, scaled so that its ellipsoid is the unit ball. For any
command u, and with no knowledge of A,

    |x+| <= sqrt(contraction) |x| + |B (u - K y)| + |B K v| + |w|.

So ``u = K y + s (wanted - K y)`` keeps the next state inside for the largest s in [0, 1] that holds
the right side to 1 and meets the limits on the input. docs/guarantee.md has the proof.
"""

from dataclasses import replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .certificate import Certificate, box_norm, noise_coverage, noise_norms
from .decision import Decision

ROUNDING = 1e-9  # commands aim this far inside, and a state this far outside counts as inside
MOST_CERTIFICATES = 12


class Ellipsoid:
    """One certificate, ready to judge commands."""

    def __init__(self, problem: Problem, certificate: Certificate) -> None:
        self.certificate = certificate
        self._K, self._root = certificate.gain, certificate.root
        self._rate = sqrt(certificate.contraction)
        self.allow_for(problem)

    def allow_for(self, problem: Problem) -> None:
        # Bounds on |v|, and on |B K v| + |w|.
        self.measurement_norm, self._disturbance_norm = noise_norms(problem, self._K, self._root)
        self._B = self._root @ problem.input_matrix
        B_error = np.linalg.norm(self._root @ problem.input_error, axis=0)
        self._B_error = B_error if B_error.any() else None
        # Rows without an input hold on the whole ellipsoid. The others must hold for every v.
        rows = problem.limits.D.any(axis=1)
        self._C, self._D = problem.limits.C[rows], problem.limits.D[rows]
        self._h = 1 - ROUNDING - np.abs(self._C) @ problem.pad(problem.measurement)
        self._mixed = bool(self._C.any())

    def radius(self, y: Array) -> float:
        z = self._root.dot(y)
        return sqrt(z.dot(z))

    def bound(self, y: Array) -> float:
        """Bound the norm of the true state from this sample alone; inf unless it is inside."""
        bound = self.radius(y) + self.measurement_norm
        return min(bound, 1.0) if bound <= 1 + ROUNDING else inf

    def _effort(self, change: Array) -> float:
        """Bound ``|B change|`` for every admitted B."""
        z = self._B.dot(change)
        effort = sqrt(z.dot(z))
        return effort if self._B_error is None else effort + self._B_error.dot(abs(change))

    def next_bound(self, y: Array, bound: float, u: Array) -> float:
        """Bound the norm of the state that follows the command u."""
        return self._rate * bound + self._effort(u - self._K.dot(y)) + self._disturbance_norm

    def explains(self, y: Array, u: Array, y_next: Array) -> bool:
        """Say whether a sample keeps to that bound, as it must if the certificate is true."""
        most = self.next_bound(y, self.radius(y) + self.measurement_norm, u)
        return self.radius(y_next) - self.measurement_norm <= most + ROUNDING

    def step_length(self, y: Array, bound: float, wanted: Array) -> float:
        """Return the largest safe s, given that the true state has ``|x| <= bound <= 1``."""
        certified = self._K.dot(y)
        change = wanted - certified
        effort = self._effort(change)
        room = 1 - ROUNDING - self._rate * bound - self._disturbance_norm
        if not (room > 0 and effort < inf):  # false for NaN too
            return 0.0
        s = 1.0 if effort <= room else room / effort

        allowed = self._h - self._C.dot(y) if self._mixed else self._h
        if min((allowed - self._D.dot(wanted)).tolist()) >= 0 and s == 1:
            return s
        # The certificate vouches for s = 0, so only the rows that s raises need room.
        rise, slack = self._D.dot(change), allowed - self._D.dot(certified)
        rising = rise > 0
        return max(0.0, float(np.min(slack[rising] / rise[rising], initial=s)))

    def admits(self, y: Array, u: Array) -> bool:
        """Say whether u would pass unchanged at y."""
        bound = self.radius(y) + self.measurement_norm
        return bound <= 1 and self.step_length(y, bound, u) == 1

    def command(self, y: Array, bound: float, wanted: Array) -> Array:
        """Return the safe command nearest to `wanted`: that very array, if it is safe."""
        s = self.step_length(y, bound, wanted)
        if s == 1:
            return wanted
        certified = self._K.dot(y)
        return certified + s * (wanted - certified) if s > 0 else certified

    def certified(self, y: Array) -> Array:
        return self._K.dot(y)


class Verdict(NamedTuple):
    decision: Decision
    ellipsoid: Ellipsoid
    y: Array
    bound: float  # on the true state's norm in that ellipsoid
    command: Array


class EllipsoidShield:
    """Keeps the state in the union of its certificates' ellipsoids.

    The state starts in the first, and while it is there the first alone decides: only that one is
    known to hold if the plant changes. The learned ones bring the state back after a push.
    """

    def __init__(self, problem: Problem, first: Certificate, coverage: float = 1.0) -> None:
        """`coverage` is below 1 where the certificate is only a best effort."""
        self.coverage = min(noise_coverage(problem, first), coverage)
        # Noise that the guarantee cannot cover is still guarded against, up to half the ellipsoid.
        taken = sum(noise_norms(problem, first.gain, first.root))
        self._problem = problem.with_noise(max(self.coverage, 0.5 / max(taken, 0.5)))
        self.first = Ellipsoid(self._problem, first)
        self.ellipsoids = [self.first]  # newest first
        self._latest: Verdict | None = None  # before the first command, the state is in the first

    @property
    def decision(self) -> Decision:
        return self._latest.decision if self._latest else Decision.FIRST_CERTIFICATE

    @property
    def in_force(self) -> Ellipsoid:
        return self._latest.ellipsoid if self._latest else self.first

    @property
    def inside(self) -> bool:
        return self.decision is not Decision.OUTSIDE

    def widen(self, excess: Array) -> None:
        """Allow for a further disturbance, up to half the first ellipsoid in all."""
        problem, first = self._problem, self.first.certificate
        room = max(0.5 - sum(noise_norms(problem, first.gain, first.root)), 0.0)
        needed = box_norm(first.root * problem.pad(excess))
        excess = excess * min(room / (needed or 1.0), 1.0)
        self.first.allow_for(replace(problem, disturbance=problem.disturbance + excess))

    def add(self, certificate: Certificate) -> bool:
        """Keep a verified certificate. When full, it may only replace ones that it contains."""
        kept = self.ellipsoids
        if len(kept) >= MOST_CERTIFICATES:
            kept = [g for g in kept if g is self.first or not certificate.contains(g.certificate)]
        if len(kept) >= MOST_CERTIFICATES:
            return False
        self.ellipsoids = [Ellipsoid(self._problem, certificate), *kept]
        return True

    def retire_learned(self) -> None:
        """Keep the first certificate alone. The one in force only leads the state back to it."""
        self.ellipsoids = [self.first]

    def refute_learned(self) -> None:
        """The data contradict what proved the learned certificates, so none may decide again."""
        self.retire_learned()
        if self.in_force is not self.first:
            self.release()

    def release(self) -> None:
        """Stop assuming that the last command kept the state in any ellipsoid."""
        nothing = np.zeros(0)
        self._latest = Verdict(Decision.OUTSIDE, self.first, nothing, inf, nothing)

    def filter(self, y: Array, wanted: Array) -> Array:
        """Return a safe command, as near to `wanted` as can be.

        Outside every ellipsoid this is the nearest one's gain, which the caller must saturate.
        """
        self._latest = verdict = self._decide(y, wanted)
        return verdict.command

    def is_safe(self, y: Array) -> bool:
        """Say whether the next command would be safe at y, however the state got there."""
        if self.coverage < 1 or self.first.bound(y) <= 1:
            return self.coverage >= 1
        if not (holders := self._holders(y)):
            return False
        return not self._kept_inside(self.first, y) or self._safe_for_both(y, holders) is not None

    def admits(self, x: Array, u: Array) -> bool:
        """Say whether the state may rest at x under u."""
        return self.first.admits(x, u)

    def _decide(self, y: Array, wanted: Array) -> Verdict:
        """Hold every transition: who decides at y, and on which command."""
        first, in_force = self.first, self.in_force
        if (bound := first.bound(y)) <= 1:
            command = first.command(y, bound, wanted)
            return Verdict(Decision.FIRST_CERTIFICATE, first, y, bound, command)

        holders = self._holders(y)
        if self._kept_inside(first, y):
            # A small push would look the same, so satisfy a learned certificate too, if possible.
            own = first.command(y, 1.0, wanted)
            shared = self._safe_for_both(y, holders, own)
            command = own if shared is None else shared
            return Verdict(Decision.FIRST_CERTIFICATE, first, y, 1.0, command)

        kept_inside = self._kept_inside(in_force, y)
        if not holders and kept_inside and in_force in self.ellipsoids:
            holders = {in_force: 1.0}
        if holders:
            offers = [
                Verdict(Decision.LEARNED_CERTIFICATE, e, y, bound, e.command(y, bound, wanted))
                for e, bound in holders.items()
            ]
            return min(offers, key=lambda offer: abs(offer.command - wanted).max())
        if kept_inside:
            bound = min(in_force.bound(y), 1.0)
            return Verdict(Decision.RETIRED_CERTIFICATE, in_force, y, bound, in_force.certified(y))
        nearest = min(self.ellipsoids, key=lambda ellipsoid: ellipsoid.radius(y))
        return Verdict(Decision.OUTSIDE, nearest, y, inf, nearest.certified(y))

    def _holders(self, y: Array) -> dict[Ellipsoid, float]:
        """Return the ellipsoids that hold every state which y allows, with its bound in each."""
        bounds = {ellipsoid: ellipsoid.bound(y) for ellipsoid in self.ellipsoids}
        return {ellipsoid: bound for ellipsoid, bound in bounds.items() if bound <= 1}

    def _kept_inside(self, ellipsoid: Ellipsoid, y: Array) -> bool:
        """Say whether the last command kept the state in it, and y shows no push since."""
        if ellipsoid is not self.in_force or not self.inside:
            return False
        promised, latest = 1.0, self._latest
        if latest and self.coverage >= 1:
            promised = min(ellipsoid.next_bound(latest.y, latest.bound, latest.command), 1.0)
        return ellipsoid.radius(y) - ellipsoid.measurement_norm <= promised + ROUNDING

    def _safe_for_both(
        self, y: Array, holders: dict[Ellipsoid, float], *preferred: Array
    ) -> Array | None:
        """Find a command that the first certificate and a learned one both vouch for."""
        for target in (*preferred, self.first.certified(y)):
            for ellipsoid, bound in holders.items():
                u = ellipsoid.command(y, bound, target)
                if u is target or self.first.step_length(y, 1.0, u) == 1:
                    return u
        return None
