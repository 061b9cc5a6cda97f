"""A fitted model as a design takes it: a set of plants, noise bounds and margins."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...config.wording import counted, listed
from ...core.arrays import Array
from ...core.design.enclosure import enclose_estimate
from ...core.identification.recording.bounds import Bounds
from ...core.plant.plant_set import PlantSet
from ..design.changes import MOST_B_TOLERANCE, NOISES, Changes, revised
from .findings import Findings
from .vehicle import at_any_heading, limits_for_turning

UNCERTAINTY = "the model's uncertainty"
UNVISITED = 0.05  # of a limit, times the share of the way to it that the recording never went
NOISELESS = 1e-6  # of a limit; residuals below this show no trace of a nonlinearity
LEAST_MARGIN = 1e-6  # of a limit, for the errors that the set drops as rounding


class FittedModel:
    """In scaled units, but for `changes`, which give `settings`. Declared noise only ever grows."""

    def __init__(self, findings: Findings, bounds: Bounds, region: str) -> None:
        disturbance = bounds.noise.disturbance + findings.residuals.lasting
        bounds = bounds._replace(noise=bounds.noise._replace(disturbance=disturbance))
        bounds = at_any_heading(bounds, findings)
        self.findings, self.bounds, self.scaling = findings, bounds, findings.scaling
        self.tolerance_keys = [UNCERTAINTY]
        declared, model = findings.draft.settings.values, findings.scaled
        self.changes: Changes = findings.changes | {
            key: _rounded_up(bound, declared[key])
            for key, field in NOISES.items()
            if ((bound := getattr(bounds.noise, field)) > declared[key]).any()
        }
        doubt = max(effect.doubt for effect in findings.effects)
        self.changes["model.B_tolerance"] = min(float(_rounded_up(doubt, 0)), MOST_B_TOLERANCE)
        if region != "ellipsoid":
            margin = np.pad(bounds.margin + self._unvisited(), (0, model.m))
            margin = _rounded_up(margin, findings.draft.own_margin)
            self.changes |= {"safety.region": region, "safety.margin": margin}
        if findings.settings.pose:
            self.changes["safety.inner_limits"] = limits_for_turning(findings)
        self.settings = revised(findings.draft.settings, self.changes)
        self.problem = self.scaling.problem(self.settings.problem)
        self.A, self.B = self.problem.history.lift(model.A, model.B)

    @property
    def remarks(self) -> list[str]:
        """Say what the design does not allow for, though the file or the recording had it."""
        residuals, values, remarks = self.findings.residuals, self.settings.values, []
        if (residuals.largest_push > self.findings.model.residual_bound(self.bounds.noise)).any():
            remarks.append(
                f"the noise bounds leave out {counted(residuals.rejected, 'sample')} taken for "
                f"pushes, of up to {listed(residuals.largest_push)} in one step. Such a push may "
                "break a limit; to cover it, raise noise.disturbance"
            )
        declared = self.findings.draft.settings.values["model.B_tolerance"]
        if declared > values["model.B_tolerance"] and "safety.A" not in self.findings.draft.given:
            remarks.append(
                f"model.B_tolerance goes from {declared:g} to the {values['model.B_tolerance']:g} "
                "that was measured, so it no longer covers another payload"
            )
        return remarks

    def _unvisited(self) -> Array:
        """A real robot is less linear where the recording has not been. No proof covers that."""
        findings, frame = self.findings, self.findings.settings.frame
        unit, y = findings.units[0], findings.data.record.for_feedback.y
        visited = np.minimum(np.nanmax(y, axis=0) - frame.state, frame.state - np.nanmin(y, axis=0))
        visited[findings.data.record.symmetries] = np.inf  # one place is like another
        is_noisy = (findings.residuals.largest / unit).max() > NOISELESS
        return np.asarray(
            unit * (UNVISITED * np.clip(1 - visited / unit, 0, 1) * is_noisy + LEAST_MARGIN)
        )

    def enclose(
        self, scales: dict[str, float], K: Array, score: Callable[[PlantSet], float], thorough: bool
    ) -> PlantSet:
        """Return a set that holds the plant at the fit's confidence, shrunk as `scales` says."""
        model, scale = self.findings.scaled, scales.get(UNCERTAINTY, 1)
        claims = model.n * int(model.structure.used(model.m).sum())
        # The proof follows x less the part that the margin covers, but the model errs on all of x.
        apart = self.problem.history.spread(self.bounds.margin / self.findings.units[0])

        def finished(plants: PlantSet) -> PlantSet:
            offset = plants.offset + plants.T @ np.abs(plants.M[:, : len(apart)]) @ apart
            return replace(plants, offset=offset).shrunk(scale)

        def judge(plants: PlantSet) -> float:
            return score(finished(plants))

        errors = model.sigmas(claims) * model.errors
        return finished(
            enclose_estimate(self.problem, model.theta, errors, K, judge, thorough=thorough)
        )


def _rounded_up(bound: Array | float, least: Array | float) -> Array:
    """Round up to two digits, for people to read."""
    digit = 10.0 ** (np.floor(np.log10(np.maximum(bound, 1e-300))) - 1)
    rounded = np.vectorize(lambda value: float(f"{value:.3g}"))(np.ceil(bound / digit) * digit)
    return np.asarray(np.where(np.less(least, bound), rounded, least))
