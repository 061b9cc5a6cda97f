"""The search for the backup plans' gain: among LQR gains, the one that needs the least margin."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..plant.lqr import optimal_gain
from ..plant.plant_set import PlantSet
from ..plant.prediction import powers, settling_steps
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..safety.tube import ErrorBounds, NoTubeError
from .lag_margin import LAGS, radius_under_lag

MOST_MARGIN = 0.97  # of a limit, at rest; the remainder is where the robot may start
TYPICAL_MOTION = 0.3  # of the limits; the margins are judged for plans of this size
ROOMY = 0.8  # of a limit; such margins up to this let the robot move
PER_DECADE_OF_SETTLING = 0.15  # a slower gain makes longer plans, and must save this much margin
PER_UNSTABLE_LAG = 0.3  # of margin, for each undeclared lag that the gain would not withstand
LONGEST_TRANSIENT = 256  # steps in which the peak after a noisy start is looked for
WEIGHT_RANGE = 5  # powers of ten, either way
STRIDES = (1.0, 0.5, 0.25)  # powers of ten
SWEEPS = 5  # for each stride, at most
WORTH_A_SWEEP = 0.003  # the gain in score that earns another
NO_TUBE = 1e3  # the score of a gain without bounds, before what says how far off it is


def rest_margin(bounds: ErrorBounds) -> float:
    """Return how much of a limit a robot needs that starts at rest, but is measured with noise."""
    F = bounds.A + bounds.B @ bounds.K
    on_state, on_input = np.hsplit(bounds.turning.parts, [len(F)])
    responses = (on_state + on_input @ bounds.K) @ powers(
        F, min(settling_steps(F), LONGEST_TRANSIENT)
    )
    peaks = bounds.turning.in_any_axes((abs(responses) @ bounds.measurement).max(axis=0))
    on_limits, on_M = np.split(peaks, [bounds.limits])
    return float((bounds.final + on_limits + bounds.final_per_peak @ on_M).max())


def is_proof(bounds: ErrorBounds | None) -> bool:
    return bounds is not None and rest_margin(bounds) <= MOST_MARGIN


def error_bounds(problem: Problem, plants: PlantSet, K: Array) -> ErrorBounds | None:
    try:
        return ErrorBounds(problem, plants, K)
    except NoTubeError:
        return None


@dataclass(frozen=True)
class BackupGain:
    """A gain for the backup plans, and the set of plants that was enclosed to suit it."""

    plants: PlantSet
    gain: Array
    weights: Array  # the powers of ten of the diagonals of Q and R that gave the gain
    score: float


@dataclass(frozen=True)
class GainSearch:
    """In scaled units."""

    problem: Problem
    nominal: tuple[Array, Array]
    # From a gain, a score and whether to be thorough, to a set that holds the plant.
    enclose: Callable[[Array, Callable[[PlantSet], float], bool], PlantSet]
    gain: Array | None = None  # the user's, which is then kept
    progress: Callable[[], object] = lambda: None

    def best(self, start: BackupGain | None = None) -> BackupGain | None:
        """Return the best that was found, proof or not; None if no gain stabilises the model."""
        best = self._fitted(start.weights, thorough=False) if start else self.start()
        for thorough in (False, True):
            if best is None:
                break
            refitted = self._fitted(best.weights, thorough=thorough)
            best = refitted if refitted and refitted.score < best.score else best
            for stride in STRIDES if self.gain is None else ():
                for _ in range(SWEEPS):
                    before, best = best.score, self.sweep(best, stride)
                    if best.score > before - WORTH_A_SWEEP:
                        break
        return best

    def nearby(self, start: BackupGain) -> BackupGain:
        """Return the best of the starting points and of one sweep from `start`. This is quick."""
        known = self._fitted(start.weights, thorough=False), self.start()
        best = min(filter(None, known), key=lambda backup: backup.score, default=start)
        return best if self.gain is not None else self.sweep(best, STRIDES[0] / 2)

    def enclosed_for(self, other: BackupGain) -> BackupGain:
        """Return the gain of another search, with this one's set and score. This is quickest."""
        return self._enclosed(other.gain, other.weights, thorough=False)

    def start(self) -> BackupGain | None:
        """Return the best of the search's starting points. This is quick."""
        starts = self.starts if self.gain is None else self.starts[:1]
        tried = filter(None, (self._fitted(weights, thorough=False) for weights in starts))
        return min(tried, key=lambda backup: backup.score, default=None)

    @property
    def starts(self) -> list[Array]:
        return [power * self._on_inputs for power in range(-2, 3)]

    @property
    def directions(self) -> Array:
        """Each weight, and then all those of the inputs together."""
        return np.vstack([np.eye(len(self._on_inputs)), self._on_inputs])

    def typical(self, bounds: ErrorBounds) -> Array:
        """Return each limit's margin for the plans that a gain is judged by."""
        return bounds.typical(TYPICAL_MOTION)

    @property
    def _on_inputs(self) -> Array:
        return np.repeat([0.0, 1.0], [self.problem.size, self.problem.m])

    def proves(self, backup: BackupGain | None) -> bool:
        return backup is not None and is_proof(
            error_bounds(self.problem, backup.plants, backup.gain)
        )

    def sweep(self, best: BackupGain, stride: float) -> BackupGain:
        """Try each direction, a stride up and down."""
        for direction in self.directions:
            for sign in (1, -1):
                weights = np.clip(
                    best.weights + sign * stride * direction, -WEIGHT_RANGE, WEIGHT_RANGE
                )
                K = self.gain_for(weights)
                if K is not None and (score := self.score(best.plants, K)) < best.score:
                    best = BackupGain(best.plants, K, weights, score)
                    break
        return best

    def _fitted(self, weights: Array, *, thorough: bool) -> BackupGain | None:
        K = self.gain_for(weights)
        return None if K is None else self._enclosed(K, weights, thorough=thorough)

    def _enclosed(self, K: Array, weights: Array, *, thorough: bool) -> BackupGain:
        plants = self.enclose(K, lambda plants: self.score(plants, K), thorough)
        return BackupGain(plants, K, weights, self.score(plants, K))

    def gain_for(self, weights: Array) -> Array | None:
        if self.gain is not None:
            return self.gain
        Q, R = map(np.diag, np.split(10**weights, [self.problem.size]))
        return optimal_gain(*self.problem.lift(*self.nominal), Q, R)

    def score(self, plants: PlantSet, K: Array) -> float:
        """Lower is better. Any gain with a proof scores below any gain without."""
        self.progress()
        try:
            bounds = ErrorBounds(self.problem, plants, K)
        except NoTubeError as error:
            return NO_TUBE + min(error.loop_gain, NO_TUBE / 2)
        # The fourth powers make it nearly the worst limit's margin, yet every limit counts.
        margin = float(np.mean(self.typical(bounds) ** 4) ** 0.25)
        slowness = PER_DECADE_OF_SETTLING * np.log10(settling_steps(bounds.A + bounds.B @ K))
        if (needed := rest_margin(bounds)) > MOST_MARGIN:
            return NO_TUBE * (1 - 0.5 / needed)
        radii = np.array([radius_under_lag(bounds.A, bounds.B, K, lag) for lag in LAGS])
        fragility = PER_UNSTABLE_LAG * (radii**4)[radii >= 1].sum()
        return min(margin + slowness + fragility, NO_TUBE / 4)


def best_of_few(problem: Problem, plants: PlantSet, gains: list[Array]) -> Array:
    """Return the best of these gains and of the search's starting points. This is quick."""
    search = GainSearch(problem, (plants.A, plants.B), lambda *_: plants)
    starts = [search.gain_for(weights) for weights in search.starts]
    return min([*gains, *(K for K in starts if K is not None)], key=partial(search.score, plants))


def first_certificate(bounds: ErrorBounds) -> Certificate:
    """Return an ellipsoid from which the gain alone is a verified plan.

    In it, each signal on the model's trajectory is at most its reach times the radius.
    """
    on_limits, on_M = np.split(bounds.reach, [bounds.limits])
    radius = 1 / ((on_limits + bounds.final_per_peak @ on_M) / (1 - bounds.final)).max()
    P = bounds.root.T @ bounds.root / radius**2
    return Certificate(bounds.K, P, 1 - 1e-6, bounds.rate**2)
