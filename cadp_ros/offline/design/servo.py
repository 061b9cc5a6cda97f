"""The design for an arm that takes positions or velocities. It needs no simulations."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from ...config.settings import Settings
from ...config.urdf import Urdf
from ...config.urdf_keys import require_free
from ...core.arrays import Array
from ...core.design.backup_gain import ROOMY, GainSearch
from ...core.design.servo_gain import ServoSearch, steady_speeds
from ...core.plant.plant_set import PlantSet
from ...errors import NoCertificateError
from .changes import Changes, revised
from .cures import rounded
from .plans import PlanDesign
from .refusal import joined

TOLERANCES = ("design.parameter_tolerance", "model.B_tolerance")
RATE = "limits.input_rate"
CLEARANCE = 0.005  # of a joint's range, besides the noise
SMOOTH = 0.95  # of the speed at which plans can cruise


class ServoModel:
    """`settings` is the file after `changes`, which fill in what the model implies."""

    def __init__(self, settings: Settings) -> None:
        assert settings.servos
        self.servos, frame = settings.servos, settings.frame
        urdf = Urdf(settings.values["design.urdf"])
        joints = [name.rpartition("/")[0] for name in settings.inputs]
        require_free(urdf, joints)
        self._tolerance = np.resize(settings.values[TOLERANCES[0]], len(joints))
        A, B = self.servos.linear
        self.changes: Changes = {
            "model.B": B,
            "operating_point.input": self.servos.holding @ frame.state,
            "safety.rough_A": A,
            "safety.margin": self._margin(settings),
        }
        self.notes = [f"commands go out in this order: {', '.join(joints)}"]
        if others := [joint for joint in urdf.free if joint not in joints]:
            self.notes.append(f"not commanded: {', '.join(others)}")
        self._scale(settings)
        if self.servos.takes_positions and self.problem.delay:
            # A delayed command at the edge of what is verified leaves the next sample no new plan,
            # and the last one stops every joint. So exact limits on the command bind first.
            chosen = self._smooth_rates() | self._short_of_the_stops()
            self.changes |= chosen
            self._scale(settings)
            if chosen:
                self.notes.append(f"chose {joined(chosen)}, so that the delayed arm moves smoothly")

    def _scale(self, settings: Settings) -> None:
        self.settings = settings = revised(settings, self.changes)
        self.scaling = settings.frame.scaling(settings.problem, np.ones(settings.problem.size))
        self.problem = self.scaling.problem(settings.problem)
        self.A, self.B = self.scaling.dynamics(self.servos.linear[0]), self.problem.B

    def _smooth_rates(self) -> Changes:
        """Let the commands move a little more slowly than the shield would allow."""
        values, servos = self.settings.values, self.servos
        if values[RATE] is not None or values["initial.K"] is not None:
            return {}
        speeds = steady_speeds(self.problem, self._plants({}), servos, self.scaling)
        return {RATE: rounded(SMOOTH * speeds * servos.sample_time)} if (speeds > 0).all() else {}

    def _short_of_the_stops(self) -> Changes:
        """End the commands' range inside the positions', but around the pose and the fallback."""
        values, at, changes = self.settings.values, self.servos.positions, Changes()
        frame, span = self.settings.frame, 2 * self.scaling.state[at]
        gap = CLEARANCE * span + 2 * (values["noise.measurement"][at] + values["noise.input"])
        for side, sign in (("min", -1), ("max", 1)):
            stop, given = sign * values[f"limits.state_{side}"][at], values[f"limits.input_{side}"]
            kept = np.maximum((stop + sign * frame.input) / 2, sign * frame.fallback)
            limit = sign * np.minimum(sign * given, np.maximum((stop - gap).round(6), kept))
            if (limit != given).any():
                changes[f"limits.input_{side}"] = limit
        return changes

    def _margin(self, settings: Settings) -> Array:
        """Keep so far from the limits at the samples that they hold in between too."""
        frame, velocities = settings.frame, self.servos.velocities
        limits = np.maximum(frame.state_max, -frame.state_min)[velocities]
        share = 1 - 1 / self.servos.overshoot(self._tolerance)
        if (is_stiff := (share > ROOMY) & np.isfinite(limits)).any():
            raise NoCertificateError(
                f"{settings.states[velocities[is_stiff.argmax()]]} could pass its limit unseen "
                "between two samples, since design.response_time is far shorter than sample_time"
            )
        margin = np.zeros(len(frame.state) + len(frame.input))
        margin[velocities] = share * np.where(np.isfinite(limits), limits, 0)
        if not self.servos.takes_positions:  # a joint may turn round between two samples
            period, top = settings.sample_time, np.maximum(frame.input_max, -frame.input_min)
            quickest = self.servos.response_times * (1 - self._tolerance)
            margin[self.servos.positions] = top * period * np.minimum(period / quickest / 4, 1 / 2)
        return margin

    @property
    def tolerance_keys(self) -> list[str]:
        return [key for key in TOLERANCES if np.any(self.settings.values[key])]

    def enclose(
        self, scales: dict[str, float], K: Array, score: Callable[[PlantSet], float], thorough: bool
    ) -> PlantSet:
        """The one set suits every gain."""
        return self._plants(scales)

    def _plants(self, scales: dict[str, float]) -> PlantSet:
        on_times, on_B = (scales.get(key, 1) for key in TOLERANCES)
        plants = self.scaling.plants(self.servos.plants(self._tolerance)).shrunk(on_times)
        # The search for a plan weighs each signal's peak as it does a scaled state.
        lengths = np.linalg.norm(plants.M, axis=1)
        plants = replace(plants, M=plants.M / lengths[:, None], T=plants.T * lengths)
        return plants.with_B_tolerance(on_B * self.problem.B_tolerance)


class ServoDesign(PlanDesign):
    model: ServoModel

    def _search(self, scales: dict[str, float]) -> GainSearch:
        search = super()._search(scales)
        parts = (getattr(search, field.name) for field in fields(search))
        return ServoSearch(*parts, servos=self.model.servos, scaling=self.model.scaling)
