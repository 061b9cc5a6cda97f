"""The shield: every command passes through it, and safety rests on it alone.

Norms here are those of one certificate, scaled so that its ellipsoid is the unit ball. For any
command u, and with no knowledge of A,

    |x+| <= sqrt(contraction) |x| + |B (u - K y)| + |B K v| + |w|.

So ``u = K y + s (wanted - K y)`` keeps the next state inside for the largest s in [0, 1] that holds
the right side to 1 and meets the limits on the input. docs/guarantee.md has the proof.
"""

from math import inf, sqrt

import numpy as np

from .arrays import Array
from .certificate import Certificate, covered_share, noise_norms
from .problem import Problem

ROUNDING = 1e-9  # commands aim this far inside, and a state this far outside counts as inside
MOST_CERTIFICATES = 12


class Guard:
    """One certificate, ready to judge commands."""

    def __init__(self, problem: Problem, certificate: Certificate) -> None:
        self.certificate = certificate
        self._K, self._root = certificate.gain, certificate.root
        self._rate = sqrt(certificate.contraction)
        self.blur, self._drift = noise_norms(problem, self._K, self._root)  # |v|, |B K v| + |w|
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

    def share(self, y: Array, bound: float, wanted: Array) -> float:
        """Return the largest safe s, given that the true state has ``|x| <= bound <= 1``."""
        certified = self._K.dot(y)
        change = wanted - certified
        z = self._B.dot(change)
        effort = sqrt(z.dot(z))
        if self._B_error is not None:
            effort += self._B_error.dot(abs(change))
        room = 1 - ROUNDING - self._rate * bound - self._drift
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
        bound = self.radius(y) + self.blur
        return bound <= 1 and self.share(y, bound, u) == 1

    def command(self, y: Array, s: float, wanted: Array) -> Array:
        certified = self._K.dot(y)
        return certified + s * (wanted - certified) if s > 0 else certified


class Shield:
    """Keeps the state in the union of its certificates' ellipsoids.

    The state starts in the first, and while it is there the first alone decides: only that one is
    known to hold if the plant changes. The learned ones bring the state back after a push.
    """

    def __init__(self, problem: Problem, first: Certificate) -> None:
        self.noise_share = covered_share(problem, first)
        # Noise that the guarantee cannot cover is still guarded against, up to half the ellipsoid.
        taken = sum(noise_norms(problem, first.gain, first.root))
        self._problem = problem.with_noise(max(self.noise_share, 0.5 / max(taken, 0.5)))
        self.first = self.in_force = Guard(self._problem, first)
        self.guards = [self.first]  # newest first
        self.inside = True  # whether the certificate in force held the latest state
        self.share = 1.0  # the latest s

    def add(self, certificate: Certificate) -> bool:
        """Keep a verified certificate. When full, it may only replace ones that it contains."""
        kept = self.guards
        if len(kept) >= MOST_CERTIFICATES:
            kept = [g for g in kept if g is self.first or not certificate.contains(g.certificate)]
        if len(kept) >= MOST_CERTIFICATES:
            return False
        self.guards = [Guard(self._problem, certificate), *kept]
        return True

    def drop_learned(self) -> None:
        """Keep the first certificate alone. The one in force only leads the state back to it."""
        self.guards = [self.first]

    def filter(self, y: Array, wanted: Array) -> Array:
        """Return a safe command, as near to `wanted` as can be.

        Outside every ellipsoid this is the nearest one's gain, which the caller must saturate.
        """
        guard, s, inside = self.first, 0.0, True
        if (bound := self._bound(guard, y)) <= 1:
            s = guard.share(y, bound, wanted)
        elif offers := [
            (g, g.share(y, b, wanted)) for g in self.guards if (b := self._bound(g, y)) <= 1
        ]:
            guard, s = min(offers, key=lambda o: abs(o[0].command(y, o[1], wanted) - wanted).max())
        elif self._bound(self.in_force, y) <= 1:  # it was dropped, but still holds the state
            guard = self.in_force
        else:
            guard, inside = min(self.guards, key=lambda g: g.radius(y)), False
        self.in_force, self.share, self.inside = guard, s, inside
        return wanted if s == 1 else guard.command(y, s, wanted)

    def _bound(self, guard: Guard, y: Array) -> float:
        """Bound the norm of the true state."""
        radius = guard.radius(y)
        bound = radius + guard.blur
        if bound <= 1:
            return bound
        # The last command kept the state in the ellipsoid in force, unless y rules that out.
        kept_inside = guard is self.in_force and self.inside
        return 1.0 if (radius - guard.blur if kept_inside else bound) <= 1 + ROUNDING else inf
