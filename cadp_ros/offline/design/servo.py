"""The design for an arm that takes positions or velocities. Its model is linear, so all is proved."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np

from ...config.settings import Settings
from ...config.urdf import Urdf
from ...config.urdf_keys import require_free
from ...core.arrays import Array
from ...core.design.backup_gain import GainSearch
from ...core.design.servo_gain import ServoSearch
from ...core.plant.plant_set import PlantSet
from .changes import Changes, revised
from .plans import PlanDesign

TOLERANCES = ("design.parameter_tolerance", "model.B_tolerance")


class ServoModel:
    """`settings` is the file after `changes`, which fill in what the model implies."""

    def __init__(self, settings: Settings) -> None:
        assert settings.servos
        self.servos, frame = settings.servos, settings.frame
        self._urdf = Urdf(settings.values["design.urdf"])
        self._joints = [name.rpartition("/")[0] for name in settings.inputs]
        require_free(self._urdf, self._joints)
        self._tolerance = np.resize(settings.values[TOLERANCES[0]], len(self._joints))
        A, B = self.servos.linear
        self.changes: Changes = {
            "model.B": B,
            "operating_point.input": self.servos.holding @ frame.state,
            "safety.rough_A": A,
            "safety.margin": self._margin(settings),
        }
        self.settings = settings = revised(settings, self.changes)
        self.scaling = settings.frame.scaling(settings.problem, np.ones(len(A)))
        self.problem = self.scaling.problem(settings.problem)
        self.A, self.B = self.scaling.dynamics(A), self.problem.B

    def _margin(self, settings: Settings) -> Array:
        """Keep so far from the speed limits at the samples that they hold in between too."""
        frame, velocities = settings.frame, self.servos.velocities
        limits = np.maximum(frame.state_max, -frame.state_min)[velocities]
        share = 1 - 1 / self.servos.overshoot(self._tolerance)
        margin = np.zeros(len(frame.state) + len(frame.input))
        margin[velocities] = share * np.where(np.isfinite(limits), limits, 0)
        return margin

    @property
    def notes(self) -> list[str]:
        notes = [f"commands go out in this order: {', '.join(self._joints)}"]
        others = [joint for joint in self._urdf.free if joint not in self._joints]
        return notes + [f"not commanded: {', '.join(others)}"] * bool(others)

    @property
    def tolerance_keys(self) -> list[str]:
        return [key for key in TOLERANCES if np.any(self.settings.values[key])]

    def enclose(
        self, scales: dict[str, float], K: Array, score: Callable[[PlantSet], float], thorough: bool
    ) -> PlantSet:
        """The one set suits every gain."""
        on_times, on_B = (scales.get(key, 1) for key in TOLERANCES)
        plants = self.scaling.plants(self.servos.plants(self._tolerance)).shrunk(on_times)
        return plants.with_B_tolerance(on_B * self.problem.B_tolerance)


class ServoDesign(PlanDesign):
    model: ServoModel

    def _search(self, scales: dict[str, float]) -> GainSearch:
        search = super()._search(scales)
        parts = (getattr(search, field.name) for field in fields(search))
        return ServoSearch(*parts, servos=self.model.servos, scaling=self.model.scaling)
