"""A set that holds a nonlinear plant within a box, and as wide a box as leaves room for plans.

Plans keep to the box as they keep to any limit. So, by induction, the plant never leaves the set.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..plant.box import Box
from ..plant.plant_set import PlantSet
from ..safety.tube import ErrorBounds, NoTubeError
from .backup_gain import (
    MOST_MARGIN,
    NO_TUBE,
    ROOMY,
    TYPICAL_MOTION,
    BackupGain,
    GainSearch,
    rest_margin,
)
from .covering import basis, completed, covering
from .probing import Prober, Probes

NARROWER = 0.75  # the factor on an entry's range in one move
MOST_MOVES, MOST_ENTRIES = 30, 10
WORTH_A_MOVE = 0.8  # the factor by which it must cut margins that are not roomy
QUICK, THOROUGH = 120, 800  # probes in each half of one search
MOST_SEARCHES = 12


@dataclass(frozen=True)
class Attempt:
    box: Box
    probes: Probes
    witnesses: Probes  # those of them that decided on the set
    plants: PlantSet  # G is square, and the tolerance on B is left out
    backup: BackupGain
    strain: float  # on the limits, for a typical plan; `NO_TUBE` / 2 or more without a proof
    is_settled: bool = False  # the latest search found nothing beyond the set

    @property
    def is_proof(self) -> bool:
        return self.strain < NO_TUBE / 2

    @property
    def is_roomy(self) -> bool:
        return self.strain <= ROOMY


class Narrowing:
    """`search` and `linear` are those of the linear models, whose set leaves out B's tolerance."""

    def __init__(self, search: GainSearch, linear: BackupGain, prober: Prober, whole: Box) -> None:
        self._search, self._linear, self._prober, self._whole = search, linear, prober, whole
        self._searched = np.eye(len(whole.size))[whole.size > 0]
        # Trying each entry by itself would take minutes on a large plant.
        self.is_coarse = len(self._searched) > MOST_ENTRIES
        self._moves = (
            self._searched.sum(axis=0, keepdims=True) if self.is_coarse else self._searched
        )

    def attempts(self) -> Iterator[Attempt]:
        """Yield ever narrower ones, until a proof is roomy or gains little by another move."""
        attempt = self._ripened(self._first())
        for _ in range(MOST_MOVES):
            yield attempt
            if attempt.is_roomy:
                return
            boxes = [Box(*(attempt.box * NARROWER**entries)) for entries in self._moves]
            moves = [self._within(attempt, b) for b in boxes if b.has_room(self._search.problem)]
            if not moves:
                return
            narrower = self._ripened(min(moves, key=lambda move: move.strain))
            if attempt.is_proof and narrower.strain > WORTH_A_MOVE * attempt.strain:
                return
            attempt = narrower

    def _ripened(self, attempt: Attempt) -> Attempt:
        """Search and choose a gain, and search thoroughly if that gives a proof."""
        attempt = self._with_new_gain(self._settled(attempt, QUICK, 2))
        return self._settled(attempt, THOROUGH, MOST_SEARCHES) if attempt.is_proof else attempt

    def best_of(self, attempts: list[Attempt]) -> tuple[Box, BackupGain] | None:
        """Return the roomiest proof's box, and the best gain with its whole set."""
        proofs = [attempt for attempt in attempts if attempt.is_proof and attempt.is_settled]
        if not proofs:
            return None
        best = self._widened(min(proofs, key=lambda attempt: attempt.strain))
        search = self._search_in(best.box, best.plants)
        backup = search.best(best.backup)
        return (best.box, backup) if backup and search.proves(backup) else None

    def _widened(self, attempt: Attempt) -> Attempt:
        """Take back the moves that bought nothing. Far from a proof, each was nearly a guess."""
        for entries in self._moves:
            box = Box(*np.where(entries > 0, self._whole, attempt.box))
            if box.share_of(attempt.box) > 1:
                probes = self._prober.searched(box, attempt.plants, attempt.probes, QUICK)
                wider = self._fitted(box, probes, attempt.plants, attempt.backup)
                if wider.strain <= attempt.strain:
                    wider = self._ripened(wider)
                if wider.is_settled and wider.strain <= attempt.strain:
                    attempt = wider
        return attempt

    def _first(self) -> Attempt:
        """Keep the linear models' set if it holds. Otherwise try a few bases, and its own."""
        box, linear, plain = self._whole, self._linear, np.eye(self._search.problem.n)
        plants = completed(linear.plants)
        probes = self._prober.searched(box, plants, None, QUICK)
        if probes.usage(plants).max() <= 1:
            return Attempt(
                box, probes, probes, plants, linear, self._strain(box, plants, linear.gain)
            )
        likes = [
            replace(
                plants, G=basis(G, plants.B.T, within=plain).T, M=basis(M, within=self._searched)
            )
            for G in (linear.plants.G.T, plants.B.T, plain)
            for M in (plants.M, self._searched)
        ]
        return min(
            (self._fitted(box, probes, like, linear) for like in likes), key=lambda a: a.strain
        )

    def _fitted(self, box: Box, probes: Probes, like: PlantSet, backup: BackupGain) -> Attempt:
        like = replace(like, M=basis(like.M, within=self._searched))
        plants, witnesses = covering(like, box, probes)
        return Attempt(
            box, probes, witnesses, plants, backup, self._strain(box, plants, backup.gain)
        )

    def _within(self, attempt: Attempt, box: Box) -> Attempt:
        probes = self._prober.moved_into(box, attempt.witnesses)
        return self._fitted(box, probes, attempt.plants, attempt.backup)

    def _settled(self, attempt: Attempt, count: int, searches: int) -> Attempt:
        """Search and fit in turns, until a search finds nothing beyond the set."""
        for _ in range(searches):
            probes = self._prober.searched(attempt.box, attempt.plants, attempt.probes, count)
            if probes.usage(attempt.plants).max() <= 1:
                return replace(attempt, probes=probes, is_settled=count >= THOROUGH)
            attempt = self._fitted(attempt.box, probes, attempt.plants, attempt.backup)
        return attempt

    def _search_in(self, box: Box, plants: PlantSet) -> GainSearch:
        problem = box.confining(self._search.problem)
        whole = plants.with_B_tolerance(problem.B_tolerance)
        return replace(
            self._search, problem=problem, nominal=(plants.A, plants.B), enclose=lambda *_: whole
        )

    def _with_new_gain(self, attempt: Attempt) -> Attempt:
        backup = self._search_in(attempt.box, attempt.plants).nearby(attempt.backup)
        strain = self._strain(attempt.box, attempt.plants, backup.gain)
        return replace(attempt, backup=backup, strain=strain)

    def _strain(self, box: Box, plants: PlantSet, K: Array) -> float:
        problem = box.confining(self._search.problem)
        plants = plants.with_B_tolerance(problem.B_tolerance)
        try:
            bounds = ErrorBounds(problem, plants, K)
        except NoTubeError as error:
            return NO_TUBE + min(error.loop_gain, NO_TUBE)
        if (needed := rest_margin(bounds)) > MOST_MARGIN:
            return NO_TUBE * (1 - MOST_MARGIN / 2 / needed)
        motion = TYPICAL_MOTION * np.minimum(box.size, 1)
        peaks = np.linalg.norm(bounds.plants.M * motion, axis=1)
        return float((bounds.final + bounds.final_per_peak @ peaks).max())
