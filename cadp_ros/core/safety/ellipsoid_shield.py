"""The shield that keeps the state within invariant ellipsoids.

Norms here are those of one certificate, scaled so that its ellipsoid is the unit ball. For any
command u, and with no knowledge of A,

    |x+| <= sqrt(contraction) |x| + |B (u - K y)| + |B K v| + |w|.

So ``u = K y + s (wanted - K y)`` keeps the next state inside for the largest s in [0, 1] that holds
the right side to 1 and meets the limits on the input. docs/guarantee.md has the proof.
"""

from math import inf, sqrt

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem
from .certificate import Certificate, noise_coverage, noise_norms
from .decision import Decision

ROUNDING = 1e-9  # commands aim this far inside, and a state this far outside counts as inside
MOST_CERTIFICATES = 12


class Ellipsoid:
    """One certificate, ready to judge commands."""

    def __init__(self, problem: Problem, certificate: Certificate) -> None:
        self.certificate = certificate
        self._K, self._root = certificate.gain, certificate.root
        self._rate = sqrt(certificate.contraction)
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

    def step_length(self, y: Array, bound: float, wanted: Array) -> float:
        """Return the largest safe s, given that the true state has ``|x| <= bound <= 1``."""
        certified = self._K.dot(y)
        change = wanted - certified
        z = self._B.dot(change)
        effort = sqrt(z.dot(z))
        if self._B_error is not None:
            effort += self._B_error.dot(abs(change))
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

    def command(self, y: Array, s: float, wanted: Array) -> Array:
        certified = self._K.dot(y)
        return certified + s * (wanted - certified) if s > 0 else certified


class EllipsoidShield:
    """Keeps the state in the union of its certificates' ellipsoids.

    The state starts in the first, and while it is there the first alone decides: only that one is
    known to hold if the plant changes. The learned ones bring the state back after a push.
    """

    def __init__(self, problem: Problem, first: Certificate) -> None:
        self.coverage = noise_coverage(problem, first)
        # Noise that the guarantee cannot cover is still guarded against, up to half the ellipsoid.
        taken = sum(noise_norms(problem, first.gain, first.root))
        self._problem = problem.with_noise(max(self.coverage, 0.5 / max(taken, 0.5)))
        self.first = self.in_force = Ellipsoid(self._problem, first)
        self.ellipsoids = [self.first]  # newest first
        self.decision = Decision.FIRST_CERTIFICATE  # of the latest command
        self.step_length = 1.0  # the latest s

    def add(self, certificate: Certificate) -> bool:
        """Keep a verified certificate. When full, it may only replace ones that it contains."""
        kept = self.ellipsoids
        if len(kept) >= MOST_CERTIFICATES:
            kept = [g for g in kept if g is self.first or not certificate.contains(g.certificate)]
        if len(kept) >= MOST_CERTIFICATES:
            return False
        self.ellipsoids = [Ellipsoid(self._problem, certificate), *kept]
        return True

    def drop_learned(self) -> None:
        """Keep the first certificate alone. The one in force only leads the state back to it."""
        self.ellipsoids = [self.first]

    @property
    def inside(self) -> bool:
        return self.decision is not Decision.OUTSIDE

    def filter(self, y: Array, wanted: Array) -> Array:
        """Return a safe command, as near to `wanted` as can be.

        Outside every ellipsoid this is the nearest one's gain, which the caller must saturate.
        """
        self.decision, self.in_force, self.step_length = self._decide(y, wanted)
        return (
            wanted if self.step_length == 1 else self.in_force.command(y, self.step_length, wanted)
        )

    def _decide(self, y: Array, wanted: Array) -> tuple[Decision, Ellipsoid, float]:
        """Hold every transition: return who decides at y, and the step toward `wanted`."""
        first, in_force = self.first, self.in_force
        if (bound := self._bound(first, y)) <= 1:
            return Decision.FIRST_CERTIFICATE, first, first.step_length(y, bound, wanted)
        bounds = [(ellipsoid, self._bound(ellipsoid, y)) for ellipsoid in self.ellipsoids]
        offers = [(e, e.step_length(y, bound, wanted)) for e, bound in bounds if bound <= 1]
        if offers:
            misses = [abs(e.command(y, s, wanted) - wanted).max() for e, s in offers]
            return Decision.LEARNED_CERTIFICATE, *offers[misses.index(min(misses))]
        if self._bound(in_force, y) <= 1:
            return Decision.RETIRED_CERTIFICATE, in_force, 0.0
        return Decision.OUTSIDE, min(self.ellipsoids, key=lambda e: e.radius(y)), 0.0

    def _bound(self, ellipsoid: Ellipsoid, y: Array) -> float:
        """Bound the norm of the true state."""
        radius, noise = ellipsoid.radius(y), ellipsoid.measurement_norm
        if radius + noise <= 1:
            return radius + noise
        # The last command kept the state in the ellipsoid in force, unless y rules that out.
        kept_inside = ellipsoid is self.in_force and self.inside
        return 1.0 if (radius - noise if kept_inside else radius + noise) <= 1 + ROUNDING else inf
