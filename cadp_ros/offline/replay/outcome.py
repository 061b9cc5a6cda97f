"""Which controller a recording yields: the data's own, else the user's, else none."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...config.settings import Settings
from ...core.identification.recording.likelihood import Noise
from ...errors import InputError, NoCertificateError
from ..design.changes import BEST_EFFORT, OTHER_GAIN, Changes, revised
from .ellipsoid import design_ellipsoid
from .findings import Findings
from .plans import design_plans

ALLOWANCE = 1.05  # on declared noise bounds, for the fit's own error
ROUNDING = 1e-9  # of a limit


class Outcome(NamedTuple):
    changes: Changes | None  # to the file; None where there is no controller
    origin: str | None  # "verified", "own" or "best effort"
    remark: str
    notes: tuple[str, ...] = ()


def for_replay(findings: Findings, *, best_effort: bool) -> Outcome:
    """Design for plans, unless the file asks for ellipsoids or for the paper's method."""
    if obstacle := findings.refusal or _unconfirmed_rest(findings):
        return Outcome(None, None, obstacle)
    given, values = findings.draft.given, findings.draft.settings.values
    is_chosen = "safety.region" in given or values["learning.method"] == "paper"
    try:
        if is_chosen and values["safety.region"] == "ellipsoid":
            return _ellipsoid(findings, best_effort=best_effort)
        return _plans(findings, best_effort=best_effort)
    except NoCertificateError as error:
        reason = str(error)
    if (own := _own_design(findings)) is None:
        return Outcome(None, None, reason)
    if _is_contradicted(own, findings):
        return Outcome(None, None, f"{reason}; the data also contradict initial.*")
    reason = reason.removesuffix(f". {BEST_EFFORT}")
    if own.values["safety.coverage"] < 1:
        remark = f"your best effort, which is not guaranteed. The data give no proof: {reason}"
        return Outcome({}, "best effort", remark)
    return Outcome({}, "own", f"your own certificate. The data alone give none: {reason}")


def for_design(findings: Findings, *, best_effort: bool) -> Outcome:
    """A file with model.B and no region gets an ellipsoid if one holds, as from a rough model."""
    if obstacle := findings.refusal or _unconfirmed_rest(findings):
        raise NoCertificateError(obstacle)
    draft = findings.draft
    is_chosen = "safety.region" in draft.given or not draft.settings.values["learning.shield"]
    if draft.settings.values["safety.region"] == "ellipsoid" and (is_chosen or draft.has_B):
        try:
            return _verified(
                *design_ellipsoid(findings, _own_gain(findings)), "a first certificate"
            )
        except NoCertificateError:
            if is_chosen:
                raise
    return _plans(findings, best_effort=best_effort)


def _unconfirmed_rest(findings: Findings) -> str:
    """A load would bend the whole model of such a step test, so a default will not do."""
    if not (findings.data.began_with_step and findings.draft.may_move("input")):
        return ""
    return (
        "the recording begins with its step, so it cannot show which input held the robot before. "
        "Give that as operating_point.input, or start recording before the step"
    )


def _plans(findings: Findings, *, best_effort: bool) -> Outcome:
    changes, notes = design_plans(findings, best_effort=best_effort)
    if changes["safety.coverage"] is None:
        return _verified(changes, notes, "plans")
    return Outcome(changes, "best effort", "a best effort, which is not guaranteed", tuple(notes))


def _ellipsoid(findings: Findings, *, best_effort: bool) -> Outcome:
    with suppress(NoCertificateError):
        if findings.gain is not None:
            design = design_ellipsoid(findings, findings.gain)
            return _verified(*design, "a certificate for the learned gain")
    try:
        return _verified(*design_ellipsoid(findings, None), "a certificate for another gain")
    except NoCertificateError as error:
        advice = ". --best-effort needs safety.region: model" * best_effort
        raise NoCertificateError(str(error).replace(OTHER_GAIN, "") + advice) from None


def _verified(changes: Changes, notes: list[str], what: str) -> Outcome:
    remark = f"{what}, verified for every plant that fits the recording"
    return Outcome(changes, "verified", remark, tuple(notes))


def _own_gain(findings: Findings) -> np.ndarray | None:
    """Return the file's initial.K, unless an earlier design for plans wrote it."""
    given = findings.draft.given
    if "initial.K" not in given or "safety.A" in given:
        return None
    return revised(findings.settings, {"initial.K": given["initial.K"]}).values["initial.K"]


def _own_design(findings: Findings) -> Settings | None:
    try:
        return Settings(findings.draft.given)
    except InputError:  # the file has no complete one
        return None


def _is_contradicted(own: Settings, findings: Findings) -> bool:
    """Say whether the data deny what the file's own design rests on."""
    declared, fitted = own.problem, findings.problem
    is_alike = (declared.size, declared.delay) == (fitted.size, fitted.delay)
    if not (is_alike and findings.B_verdict[0]) or (declared.plants and not noise_fits(findings)):
        return True
    first = own.first.scaled(findings.scaling)
    A, B = map(np.array, zip(*map(findings.dynamics, findings.plausible), strict=True))
    F = A + B @ first.gain
    if declared.plants:
        return bool(np.abs(np.linalg.eigvals(F)).max(axis=1).min() >= 1)
    rates = np.linalg.norm(first.root @ F @ np.linalg.inv(first.root), 2, axis=(1, 2))
    return bool(rates.min() > np.sqrt(first.contraction) + 1e-6)


def noise_fits(findings: Findings) -> bool:
    """Say whether the declared bounds account for the residuals."""
    model, problem = findings.model, findings.draft.settings.problem
    declared = Noise(problem.measurement, problem.disturbance, problem.load)
    bound = ALLOWANCE * model.residual_bound(declared) + ROUNDING * findings.units[0]
    return bool((findings.residuals.largest + model.wind_range[0] <= bound).all())
