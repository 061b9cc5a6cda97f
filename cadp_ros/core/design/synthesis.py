"""The search for a first certificate: over contractions, and with a margin for the noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.linalg import expm

from ..arrays import Array, is_positive_definite
from ..plant.lqr import optimal_gain, value_matrix
from ..plant.problem import Problem
from ..safety.certificate import (
    Certificate,
    box_norm,
    largest_certificate,
    limit_margins,
    noise_coverage,
    noise_norms,
)
from .ellipsoid_lmi import WIDEST, Demands, largest_ellipsoid
from .lag_margin import LAGS, radius_under_lag
from .uncertainty import Uncertainty

# One less the contraction, in the order tried.
DECAYS = (1e-5, 1e-3, 3e-3, 0.007, 0.015, 0.03, 0.05, 0.08, 0.12, 0.18, 0.27, 0.4, 0.6)
NEARLY_LARGEST = 0.98  # in volume; a faster first gain is worth this much
NOISE_BUDGET = 0.95  # of the room that the contraction makes in each step
ATTEMPTS = 4  # at reshaping an ellipsoid for the noise
INPUT_WEIGHTS = 10 ** np.arange(-1, 4.1, 0.5)  # of ever gentler LQR gains
SPARE = 1.1  # on each lag, so that the loop is not merely at the edge of stability
GENTLE_GAINS = 2  # of those that withstand a lag, the strongest are tried


def sampled(A: Array, B: Array, A_tolerance: Array, sample_time: float) -> tuple[Array, ...]:
    """Sample ``dx/dt = A x + B u`` under a held input. Return A, B and bounds on their errors.

    The bounds hold because the exponential of A's Metzler majorant dominates each term of the
    perturbation series.
    """
    n, m = B.shape

    def hold(A: Array, B: Array) -> Array:
        return expm(np.block([[A, B], [np.zeros((m, n + m))]]) * sample_time)[:n]

    majorant = np.abs(A) + np.diag(A.diagonal() - np.abs(A.diagonal()))
    error = np.maximum(hold(majorant + A_tolerance, np.abs(B)) - hold(majorant, np.abs(B)), 0)
    return (*np.hsplit(hold(A, B), [n]), *np.hsplit(error, [n]))


def nominal_ellipsoid(problem: Problem, A: Array, B: Array, K: Array | None) -> Certificate | None:
    """Return a rough admissible ellipsoid for one plant, or None if it cannot be stabilised."""
    A, B = problem.lift(A, B)
    Q, R = np.eye(problem.size), np.eye(problem.m)
    K = optimal_gain(A, B, Q, R) if K is None else K
    if K is None:
        return None
    P = value_matrix(A, B, Q, R, K)
    if not is_positive_definite(P):
        return None
    level = problem.limits.largest_level(K, P)
    return Certificate(K, P, level if level < np.inf else 1.0, 1.0)


def _log_volume(certificate: Certificate) -> float:
    return -float(np.log(certificate.root.diagonal()).sum())


@dataclass(frozen=True)
class EllipsoidSearch:
    """In scaled units. With `gain`, that gain is kept; with `contraction`, no other is tried."""

    problem: Problem
    plants: Uncertainty
    gain: Array | None = None
    contraction: float | None = None
    progress: Callable[[], object] = lambda: None

    def best(self, *, any_will_do: bool = False) -> Certificate | None:
        """Return the largest certificate that covers the noise, or None."""
        guess = nominal_ellipsoid(self.problem, self.plants.A, self.plants.B, self.gain)
        if guess is None:
            return None
        found: list[Certificate] = []
        largest = -np.inf
        decays = DECAYS if self.contraction is None else [max(1 - self.contraction, DECAYS[0])]
        for decay in decays:
            guess = self._solve(Demands(1 - decay, self.gain), guess)
            if guess is None:
                break
            certificate = self._cover_noise(guess, 1 - decay)
            if certificate and any_will_do:
                return certificate
            if certificate:
                found.append(certificate)
                largest = max(largest, _log_volume(certificate))
            if _log_volume(guess) < largest + np.log(NEARLY_LARGEST):  # and faster ones are smaller
                break
        near = [c for c in found if _log_volume(c) >= largest + np.log(NEARLY_LARGEST)]
        return near[-1] if near else None

    def best_under_lag(self) -> Certificate | None:
        """Return the best whose gain withstands an undeclared lag, if there is any such.

        The largest ellipsoid tends to have a gain that only just tolerates the sampling. This one
        withstands two samples, or one where the user's own optimum would not withstand two.
        """
        best, problem = self.best(), self.problem
        if best is None or self.gain is not None:
            return best
        A, B = problem.lift(self.plants.A, self.plants.B)
        optimum = optimal_gain(A, B, problem.state_weight, problem.R)
        is_sturdy = optimum is None or radius_under_lag(A, B, optimum, max(LAGS)) < 1
        lags = LAGS if is_sturdy else LAGS[:1]

        def withstands(K: Array) -> bool:
            factors = {1 - problem.B_tolerance, 1 + problem.B_tolerance}
            return all(
                radius_under_lag(A, f * B, K, SPARE * lag) < 1 for lag in lags for f in factors
            )

        if withstands(best.gain):
            return best
        # Weighing the state by P keeps the shape that the limits call for.
        weights = (weight * np.eye(problem.m) for weight in INPUT_WEIGHTS)
        gains = (optimal_gain(A, B, best.P / best.level, R) for R in weights)
        gentle = islice((K for K in gains if K is not None and withstands(K)), GENTLE_GAINS)
        found = []
        for K in gentle:
            blends = (K + step * (best.gain - K) for step in np.linspace(1, 0, 21))
            nearest = next(filter(withstands, blends))
            found.append(replace(self, gain=nearest).best() or replace(self, gain=K).best())
        return max(filter(None, found), key=_log_volume, default=best)

    def largest_scale(self, shrunk: Callable[[float], "EllipsoidSearch"]) -> float:
        """Bisect for the largest scale at which `shrunk` has a certificate; 0 if none is found."""
        low, high = -3.0, 0.0  # powers of ten
        for _ in range(6):
            middle = (low + high) / 2
            works = shrunk(10**middle).best(any_will_do=True)
            low, high = (middle, high) if works else (low, middle)
        return 10**low if low > -3 else 0.0

    def _solve(self, demands: Demands, guess: Certificate) -> Certificate | None:
        self.progress()
        answer = largest_ellipsoid(self.problem, self.plants, demands, np.linalg.inv(guess.root))
        if answer is None:
            return None
        certificate = largest_certificate(self.problem, *answer)
        if certificate.level == np.inf or certificate.extent.max() > 2 * WIDEST:
            return replace(certificate, level=min(certificate.level, 1.0))
        return certificate

    def _cover_noise(self, certificate: Certificate, contraction: float) -> Certificate | None:
        """Reshape an ellipsoid until it covers the noise.

        What the sensor's noise does depends on the gain, so each attempt takes the last one's gain
        for it, and the final attempt holds that gain fixed.
        """
        problem = self.problem
        for attempt in range(ATTEMPTS):
            if noise_coverage(problem, certificate) >= 1:
                return certificate
            K, root = certificate.gain, certificate.root
            pushed = np.diag(problem.pad(problem.disturbance + problem.unmodelled))
            loaded = problem.pad(problem.load_matrix)
            fed_back = problem.input_matrix @ K * problem.pad(problem.measurement)
            total, margins = noise_norms(problem, K, root)[1], limit_margins(problem, K)
            if margins.max() >= 1:
                return None
            budget = NOISE_BUDGET * (1 - np.sqrt(contraction)) / max(total, 1e-300)
            boxes = [
                (G, budget * box_norm(root @ G)) for G in (pushed, loaded, fed_back) if G.any()
            ]
            gain = K if attempt == ATTEMPTS - 1 else self.gain
            reshaped = self._solve(Demands(contraction, gain, margins, boxes), certificate)
            if reshaped is None:
                return None
            certificate = reshaped
        return certificate if noise_coverage(problem, certificate) >= 1 else None
