"""From a recording's findings to a design for plans."""

from dataclasses import replace

import numpy as np

from ...config.wording import listed
from ...core.design.backup_gain import (
    NO_TUBE,
    STRIDES,
    TYPICAL_MOTION,
    BackupGain,
    GainSearch,
    error_bounds,
)
from ...core.design.enclosure import contraction_rate
from ...core.identification.recording.bounds import Bounds, averaged, stepwise
from ...core.identification.recording.model import CONFIDENCE
from ...core.safety.certificate import Certificate
from ..design.changes import NOISES, Changes
from ..design.plans import PlanDesign
from ..design.refusal import NoProofError, as_declared
from .findings import Findings
from .fitted_model import UNCERTAINTY, FittedModel

SLOWNESSES = 30.0, 1e3, 3e4  # of `averaged`
ROOMY = 0.25  # of a limit: a design whose margins stay below this is not improved upon
WORKABLE = 0.7  # of a limit: the most that is given up to cover recurring pushes
LARGE = 10  # entries of the state, beyond which a whole search for a gain takes too long
PUSH_HEADROOM = 1.1  # over the largest push in the recording
AVERAGED = (
    "the noise bounds take the disturbance to keep averaging out as it did in the recording, since "
    "one that stayed at its peak would leave too little room. For a lasting load, raise noise.input"
)


def design_plans(findings: Findings, *, best_effort: bool) -> tuple[Changes, list[str]]:
    """Return the keys to write, and remarks for the user."""
    try:
        if findings.doubt:
            raise NoProofError(findings.doubt)
        design = _roomiest(findings)
        changes = design.changes(best_effort=False)
    except NoProofError as refusal:
        if not best_effort:
            raise
        design = BestEffort(findings, refusal.cause)
        changes = design.changes(best_effort=True)
    notes = design.notes + [AVERAGED] * design.model.bounds.averaged + design.model.remarks
    return design.model.changes | changes | {"safety.confidence": CONFIDENCE}, notes


def _roomiest(findings: Findings) -> "LogDesign":
    model, frame = findings.model, findings.settings.frame
    span = frame.input_max - frame.input_min
    bounds = stepwise(model, span)
    if findings.residuals.pushes_recur:
        pushes = bounds.noise.disturbance + PUSH_HEADROOM * findings.residuals.largest_push
        noise = bounds.noise._replace(disturbance=pushes)
        if (whole := LogDesign(findings, bounds._replace(noise=noise))).rough_margin() <= WORKABLE:
            return whole
    plain = LogDesign(findings, bounds)
    if plain.rough_margin() <= ROOMY or frame.pose:  # the filter of `averaged` does not turn
        return plain
    slownesses = SLOWNESSES if findings.problem.size <= LARGE else SLOWNESSES[1:2]
    forms = (averaged(model, span, findings.residuals.fitted, s) for s in slownesses)
    others = [LogDesign(findings, bounds) for bounds in forms if bounds]
    best = min(others, key=LogDesign.rough_margin, default=plain)
    return best if best.rough_margin() < plain.rough_margin() - ROOMY / 5 else plain


class LogDesign(PlanDesign):
    """Keeps the learned gain as the backup gain, where that leaves room enough."""

    model: FittedModel

    def __init__(self, findings: Findings, bounds: Bounds) -> None:
        declared = findings.settings.values["safety.region"]
        super().__init__(FittedModel(findings, bounds, "data" if declared == "data" else "model"))
        self._findings = findings
        search = self._search({})
        learned = replace(search, gain=findings.scaled_gain).start()
        self._rough = learned
        if self._margin(learned) > ROOMY:
            self._rough = min(learned, search.start(), key=self._margin)

    def rough_margin(self) -> float:
        return self._margin(self._rough)

    def _margin(self, backup: BackupGain | None) -> float:
        """Where the set is too wide for any tube, the noise alone still ranks the designs."""
        if backup is None:
            return np.inf
        for scale, handicap in ((1, 0), (0, NO_TUBE)):
            if bounds := error_bounds(self.model.problem, backup.plants.shrunk(scale), backup.gain):
                return handicap + float(bounds.typical(TYPICAL_MOTION).max())
        return np.inf

    def _searched(self) -> BackupGain | None:
        is_learned = self._rough and self._rough.gain is self._findings.scaled_gain
        return self._rough if is_learned and self.rough_margin() <= ROOMY else super()._searched()

    def _improved(self, search: GainSearch, start: BackupGain | None) -> BackupGain | None:
        """After a failed search, the others only size an experiment or a best effort: be brief."""
        if search.problem.size <= LARGE:
            return search.nearby(start) if start else search.best()
        best = start or self._rough
        for stride in STRIDES if best and not start and search.gain is None else ():
            best = best and search.sweep(best, stride)
        return best and search.enclosed_for(best)

    def _first_certificate(self, certificate: Certificate, backup: BackupGain) -> Certificate:
        """State the contraction for the whole set, if it has one, and not only for its centre."""
        rate = contraction_rate(self.model.problem, backup.plants, certificate)
        return replace(certificate, contraction=rate**2) if rate < 1 else certificate

    def _obstacle(self, backup: BackupGain) -> str:
        """Name only remedies that the data allow: never less noise than they show."""
        findings, values = self._findings, self.model.settings.values
        needed = {key: getattr(self.model.bounds.noise, field) for key, field in NOISES.items()}
        for key, bound in needed.items():
            share = float(np.max(bound / (values[key] + 1e-300)))
            if share < 1 and (scale := self._largest_scale((key,), backup)) > share:
                return (
                    f"no safe controller exists for this much {key}, but one does for {scale:.0%} "
                    f"of it. The log shows only {listed(bound)}; declare that if it is typical"
                )
        if scale := self._largest_scale((UNCERTAINTY,), backup):
            return (
                f"the recording leaves the model too uncertain: a proof exists at {scale:.0%} of "
                f"its uncertainty; {findings.experiment(scale)}"
            )
        model, frame = findings.model, findings.settings.frame
        for_timing = stepwise(model, frame.input_max - frame.input_min).margin
        if (for_timing > ROOMY * findings.units[0]).any():
            return (
                f"the recording leaves the actuator's timing in doubt by {model.timing:.2g} "
                f"samples; {findings.experiment(0.2)}"
            )
        noises = ", ".join(f"{key} {listed(values[key])}" for key in NOISES if values[key].any())
        advice = "" if findings.excited else f". The model is in doubt too; {findings.experiment()}"
        return (
            f"the noise that the recording shows ({noises}) leaves no room within the limits; "
            f"widen {self._binding(backup)}, or make the robot and its sensors quieter{advice}"
        )

    def _binding(self, backup: BackupGain) -> str:
        problem = self.model.problem
        bounds = error_bounds(problem, backup.plants.shrunk(0), backup.gain)
        if bounds is None:
            return "the limits"
        worst = np.flatnonzero(bounds.final >= 0.9 * min(bounds.final.max(), 1))
        return ", ".join(as_declared(problem.limits.names[k] for k in worst))


class BestEffort(LogDesign):
    """It leaves out the margins, which would not shrink with the noise. So it is never a proof."""

    def __init__(self, findings: Findings, cause: str) -> None:
        super().__init__(findings, Bounds(findings.model.noise, 0 * findings.point.state))
        self.notes.append(f"no proof: {cause}")

    def _backup(self, *, best_effort: bool) -> tuple[BackupGain, float]:
        return self._best_effort(self._stable(self._rough))
