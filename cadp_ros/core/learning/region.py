"""Where the robot may go: the ellipsoids and the tubes that the shield goes by."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..identification.identifier import Identifier
from ..law.ellipsoids import Ellipsoids
from ..law.lookahead import within_reach
from ..law.tube import Tube
from ..plant.problem import Problem
from ..safety.certificate import Certificate, noise_norms
from ..step.binding import Step
from ..step.samples import Sample
from ..step.tables import Law, Table
from .failures import Failures
from .tubes import RegionLearner, designed_tube, widened_tube

# Margins widen in steps, so that the status stays readable: once the excess has outgrown them by
# the first factor, they become the second times that excess.
OUTGROWN, HEADROOM = 1.1, 1.25
LASTING = 96  # ticks beyond the design, from which the excess is taken
RECOVERED = 20.0  # seconds within the design that undo them
REVIEW = 0.2  # seconds between two looks at the margins, and at a retired tube


class Region:
    """Plans hold for the design's set of plants, if there is one.

    If the region `grows`, they may hold for the plants that fit the data instead. Until either set
    exists the ellipsoids decide. `coverage` below 1 shrinks the design's set and the noise.
    """

    def __init__(
        self, problem: Problem, first: Certificate, coverage: float, *, grows: bool
    ) -> None:
        self._problem, self._grows = problem, grows
        self.designed: Tube | None = None
        if problem.plants:
            self.designed, coverage = designed_tube(problem, first.gain, coverage)
        self.coverage, self.ellipsoids = coverage, Ellipsoids(problem, first, coverage)
        self.widened = np.zeros(problem.n)  # the disturbance seen beyond the declared one
        self._excesses: deque[Array] = deque(maxlen=LASTING * problem.tempo)  # beyond the design
        self._contradicted = self._reviewed = 0.0  # the last time of each
        self._finder: RegionLearner | None = None
        self._use(None)

    def _use(self, learned: Tube | None) -> None:
        self.learned, self._is_retired = learned, False
        self.aimed_limits = within_reach(self._problem.limits, self.tube)

    @property
    def tube(self) -> Tube | None:
        return self.learned or self.designed

    def law(self, plant: Table) -> Law:
        """Return the part of a law that the shield reads."""
        designed, learned = (tube.table if tube else None for tube in (self.designed, self.learned))
        return Law(plant, self.ellipsoids.table, designed, learned)

    def learn_from(self, identifier: Identifier) -> None:
        """Go by other data from now on."""
        self._identifier = identifier
        if self._grows:
            self._finder = RegionLearner(self._problem.with_noise(self.coverage), identifier)
        self.distrust_data(refuted=False)

    def distrust_data(self, *, refuted: bool) -> None:
        """Give up what the data have proved. A mere suspicion must not cost the guarantee.

        So a learned tube serves until the robot can do without it, or the step refutes it.
        """
        self._is_retired = self.learned is not None
        if refuted:
            self.ellipsoids.refute_learned()
        else:
            self.ellipsoids.retire_learned()

    def note(self, sample: Sample, time: float) -> None:
        """Hear what the step made of a sample."""
        if self.learned and sample.refuted == self.learned.table.serial:
            self._use(None)
        if sample.fails_design:
            self._contradicted = time
            self._excesses.extend([sample.excess] * int(sample.excess_samples))
        elif time > self._contradicted + RECOVERED:
            self._excesses.clear()

    def update(
        self, sample: Sample, time: float, gain: Array, plant: Table, failures: Failures
    ) -> None:
        """Follow the data. No change of tube may strand the robot on its last plan."""
        present = None if self._is_retired else self.tube
        if self._finder and self._finder.has_news(present, gain):
            with failures.of("the search for a region from the data"):
                tube = self._finder.narrower(present, gain)
                if tube and (not sample.is_planned or self._holds(tube, sample.y, plant)):
                    self._use(tube)
        if time >= self._reviewed + REVIEW:
            self._reviewed = time
            self._set_margins()
            if self._is_retired and self._holds(self.designed, sample.y, plant):
                self._use(None)

    def _set_margins(self) -> None:
        """Set the margins by how far the usual disturbance exceeds the declared one.

        A plant that moves about within the design's set looks noisy to a fit, and is not.
        """
        excess = np.zeros(self._problem.n) if self.designed else self._identifier.excess
        if len(self._excesses) == self._excesses.maxlen:
            excess = np.maximum(np.quantile(np.array(self._excesses), 0.9, axis=0), 0)
        if (excess > OUTGROWN * self.widened).any():
            self.widen(np.maximum(HEADROOM * excess, self.widened))
        elif self.widened.any() and not excess.any():
            self.widen(excess)

    def widen(self, excess: Array) -> None:
        self.widened = excess
        self.ellipsoids.widen(excess)
        if self.designed:
            K = self.designed.bounds.K
            self.designed = widened_tube(self._problem, K, self.coverage, excess)
            self.aimed_limits = within_reach(self._problem.limits, self.tube)

    def _holds(self, tube: Tube | None, y: Array, plant: Table) -> bool:
        """Say whether the shield would find y safe in this tube, or else in the first ellipsoid."""
        if tube:
            return Step(Law(plant, self.ellipsoids.table, tube.table)).has_plan(y)
        first = self.ellipsoids.first
        blur = noise_norms(self._problem, first.gain, first.root)[0]
        return bool(np.linalg.norm(first.root @ y) + blur <= 1)
