"""From a recording's findings to a first certificate, for `safety.region: ellipsoid`."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.design.enclosure import contraction_rate
from ...core.design.synthesis import nominal_ellipsoid
from ...core.design.uncertainty import Uncertainty
from ...core.identification.recording.bounds import Bounds, stepwise
from ...core.identification.recording.likelihood import Noise
from ...core.plant.plant_set import PlantSet
from ...core.safety.certificate import Certificate, largest_certificate, noise_coverage
from ...errors import NoCertificateError
from ..design.changes import MOST_B_TOLERANCE, UNSTABLE_GAIN, Changes, initial_keys, revised
from ..design.ellipsoid import certify
from .findings import Findings
from .fitted_model import FittedModel

MOST_LMI_STATES = 16  # above this, the largest ellipsoid would take minutes
PLANS = "Plans need less margin: try safety.region: model"


def design_ellipsoid(findings: Findings, gain: Array | None) -> tuple[Changes, list[str]]:
    """Return the keys to write, and remarks for the user. `gain` is kept, if one is given."""
    if findings.doubt:
        raise NoCertificateError(findings.doubt)
    for name, effect in zip(findings.settings.inputs, findings.effects, strict=True):
        if effect.doubt > MOST_B_TOLERANCE:
            raise NoCertificateError(
                f"an ellipsoid needs the sign of each input's effect, and that of {name} is in "
                f"doubt; {findings.experiment()}"
            )
    if findings.model.structure.has_history:
        raise NoCertificateError(
            "the plant has unmeasured states, and no ellipsoid allows for those; use "
            "safety.region: model"
        )
    model = FittedModel(findings, _bounds(findings), "ellipsoid")
    K = findings.scaled_gain if gain is None else findings.scaling.gain(gain)
    assert K is not None
    rough = nominal_ellipsoid(model.problem, model.A, model.B, K)
    if rough is None:
        raise NoCertificateError(UNSTABLE_GAIN)
    plants = model.enclose(
        {}, K, lambda plants: contraction_rate(model.problem, plants, rough), False
    )
    plants = plants.with_B_tolerance(model.problem.B_tolerance)
    if model.problem.size > MOST_LMI_STATES:
        certificate = _lyapunov_certificate(model, plants, rough)
        certificate = certificate if gain is None else replace(certificate, gain=gain)
    else:
        settings = revised(model.settings, {"initial.K": gain})
        try:
            certificate = certify(
                settings, model.scaling, Uncertainty.from_set(plants), findings.experiment
            )
        except NoCertificateError as error:
            raise NoCertificateError(f"{error}. {PLANS}") from None
    return model.changes | initial_keys(certificate), model.remarks


def _bounds(findings: Findings) -> Bounds:
    """Count as disturbance a constant, an error of B across its columns, and one of timing."""
    model, frame = findings.model, findings.settings.frame
    for_timing = 2 * stepwise(model, frame.input_max - frame.input_min).margin
    centred = model.in_frame(findings.point, (np.ones(model.n), np.ones(model.m)))
    doubt = (
        model.sigmas(model.theta.size) * np.linalg.norm(centred.errors, axis=0)[:, -1 - model.m :]
    )
    largest = np.maximum(frame.input_max - frame.input, frame.input - frame.input_min)
    spill = np.abs(centred.theta[:, -1]) + doubt @ np.append(largest * (model.n > 1), 1)
    measurement, disturbance, load = model.noise
    return Bounds(Noise(measurement, disturbance + spill + for_timing, load), 0 * spill)


def _lyapunov_certificate(model: FittedModel, plants: PlantSet, rough: Certificate) -> Certificate:
    """Verify a Lyapunov ellipsoid, since the largest one would take minutes at this size."""
    if (rate := contraction_rate(model.problem, plants, rough)) < 1:
        certificate = largest_certificate(model.problem, rough.gain, rough.P, rate**2)
        if noise_coverage(model.problem, certificate) >= 1:
            return certificate.scaled(model.scaling.inverse)
    raise NoCertificateError(f"no ellipsoid contracts for every plant that fits. {PLANS}")
