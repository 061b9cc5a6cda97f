"""The design for `safety.region: model` and `data`: a set of plants, a backup gain and a margin."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from tqdm import tqdm

from ...config.plan_keys import SEARCHED, plant_keys
from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.backup_gain import (
    ROOMY,
    BackupGain,
    GainSearch,
    error_bounds,
    first_certificate,
)
from ...core.plant.plant_set import PlantSet
from ...core.plant.prediction import spectral_radius
from ...core.plant.problem import Problem
from ...core.plant.scaling import Scaling
from ...core.safety.certificate import Certificate
from ...core.safety.tube import ErrorBounds
from ...errors import NoCertificateError
from .changes import (
    NOISES,
    UNSAFE_IN_SIMULATION,
    UNSTABLE_GAIN,
    UNSTABLE_MODEL,
    Changes,
    initial_keys,
)
from .nonlinear import Cover, by_simulation, covered
from .progress import progress_bar
from .refusal import NoProofError, limited, without_room
from .rough_model import RoughModel

QUICK_SWEEPS = 3  # of the search for a gain, where a guess at its outcome is enough
HALVINGS = 5  # of a declared size in the search for a proof, so down to about a thirtieth


class Model(Protocol):
    """What a design starts from, in scaled units: a rough model, or one fitted to a recording."""

    settings: Settings
    scaling: Scaling
    problem: Problem
    A: Array
    B: Array

    @property
    def tolerance_keys(self) -> list[str]:
        """The names by which `enclose` shrinks the set."""

    def enclose(
        self, scales: dict[str, float], K: Array, score: Callable[[PlantSet], float], thorough: bool
    ) -> PlantSet: ...


class PlanDesign:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.notes: list[str] = []
        self._bar = tqdm(disable=True)
        given = model.settings.values["initial.K"]
        self._gain = None if given is None else model.scaling.gain(given)

    def changes(self, *, best_effort: bool) -> Changes:
        """Return the keys to write, and leave in `notes` what they rest on."""
        model = self.model
        with progress_bar("searching for the backup gain", "gains") as self._bar:
            search = self._search({})
            backup, coverage = self._backup(best_effort=best_effort)

        cover = Cover(model.problem.with_noise(coverage), backup, {})
        if isinstance(model, RoughModel) and model.dynamics:
            if coverage == 1:
                cover = covered(model, search, backup)
            else:
                cover = by_simulation(model, backup, coverage)
            cover.keys["safety.version"] = SEARCHED
            cover.keys["safety.rough_A"] = model.scaling.inverse.dynamics(model.A)
        problem, backup, keys, broken = cover
        if broken:
            failure = (
                f"in simulation no margin keeps the nonlinear model within the limits on "
                f"{limited([broken])}" + ", and no narrower range has a proof" * (coverage == 1)
            )
            if not best_effort:
                raise NoProofError(failure, [broken])
            self.notes.append(failure)
            coverage = min(coverage, UNSAFE_IN_SIMULATION)
        plants = backup.plants
        first = first_certificate(ErrorBounds(problem, plants.shrunk(coverage), backup.gain))
        first = self._first_certificate(first, backup).scaled(model.scaling.inverse)
        if self._gain is not None:
            first = replace(first, gain=model.settings.values["initial.K"])
        keys |= plant_keys(model.scaling.inverse.plants(plants), model.settings.values)
        return keys | initial_keys(first) | {"safety.coverage": coverage if coverage < 1 else None}

    def _backup(self, *, best_effort: bool) -> tuple[BackupGain, float]:
        """Return the gain, and the share of all that is declared for which it has a proof."""
        backup = self._stable(self._best)
        if self._search({}).proves(backup):
            return backup, 1.0
        refusal = self._refusal(backup)
        if not best_effort:
            raise refusal
        self.notes.append(f"no proof: {refusal.cause}")
        return self._best_effort(backup)

    def looks_provable(self) -> bool:
        with progress_bar("searching for the backup gain", "gains") as self._bar:
            search = self._search({})
            backup = search.start()
            for _ in range(QUICK_SWEEPS):
                if backup is None or search.proves(backup):
                    break
                backup = search.nearby(backup)
            return search.proves(backup)

    @cached_property
    def _best(self) -> BackupGain | None:
        return self._searched()

    def _searched(self) -> BackupGain | None:
        return self._improved(self._search({}), None)

    def _improved(self, search: GainSearch, start: BackupGain | None) -> BackupGain | None:
        """A design from a recording overrides this, `_first_certificate` and `_obstacle`."""
        return search.best(start)

    def _first_certificate(self, certificate: Certificate, backup: BackupGain) -> Certificate:
        return certificate

    def _search(self, scales: dict[str, float]) -> GainSearch:
        """Return the search in which the numbers named in `scales` are shrunk."""
        model, problem = self.model, self.model.problem
        noises = {
            field: scales.get(key, 1) * getattr(problem, field) for key, field in NOISES.items()
        }
        return GainSearch(
            replace(problem, **noises),
            (model.A, model.B),
            partial(model.enclose, scales),
            self._gain,
            self._bar.update,
        )

    def _stable(self, backup: BackupGain | None) -> BackupGain:
        A, B = self.model.problem.lift(self.model.A, self.model.B)
        if backup is None:
            raise NoCertificateError(UNSTABLE_MODEL)
        if spectral_radius(A + B @ backup.gain) >= 1:
            raise NoCertificateError(UNSTABLE_GAIN)
        return backup

    def _refusal(self, backup: BackupGain) -> NoProofError:
        if obstacle := self._obstacle(backup):
            return NoProofError(obstacle)
        model = self.model
        return without_room(model.settings, model.problem, backup, model.tolerance_keys)

    def _obstacle(self, backup: BackupGain) -> str:
        """Return a cause with its own advice. For a rough model, that is left to `advice.py`."""
        return ""

    def _largest_scale(self, keys: tuple[str, ...], backup: BackupGain) -> float:
        """Bisect for the factor on these numbers at which a proof is found; 0 if at none."""

        def attempt(scale: float, start: BackupGain) -> BackupGain | None:
            search = self._search(dict.fromkeys(keys, scale))
            found = self._improved(search, start)
            return found if search.proves(found) else None

        low, high = 0.5**HALVINGS, 1.0
        if not (proved := attempt(low, backup)):
            return 0.0
        for _ in range(HALVINGS - 1):
            middle = (low + high) / 2
            if found := attempt(middle, proved):
                low, proved = middle, found
            else:
                high = middle
        return low

    def _best_effort(self, backup: BackupGain) -> tuple[BackupGain, float]:
        """Shrink all that is declared until there is room to work. The set keeps its full size."""
        for coverage in 0.7 ** np.arange(1, 40):
            search = self._search(dict.fromkeys([*self.model.tolerance_keys, *NOISES], coverage))
            backup = self._improved(search, backup) or backup
            bounds = error_bounds(search.problem, backup.plants, backup.gain)
            if bounds and search.typical(bounds).max() <= ROOMY:
                return replace(backup, plants=backup.plants.shrunk(1 / coverage)), float(coverage)
        raise NoCertificateError(
            "the model is too ill-conditioned even for a best effort; check its units, the limits "
            "and sample_time"
        )
