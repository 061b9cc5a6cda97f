"""The summary of a replay, as data."""

from typing import Any

import numpy as np

from ...core.identification.recording.model import CONFIDENCE
from . import vehicle
from .comparison import comparison
from .findings import Findings
from .outcome import noise_fits

OF_RESPONSE = "samples", "values", "bounds"


def summarise(findings: Findings) -> dict[str, Any]:
    model, residuals, states = findings.model, findings.residuals, findings.settings.states
    sample_file, gain, simulation = findings.data.sample_file, findings.gain, findings.simulation
    recorded, saving = comparison(findings)
    parts = dict(zip(("A", "B", "offset"), model.polynomials(), strict=True))
    largest_error = np.linalg.norm(
        findings.scaled.errors[..., :-1].reshape(len(model.errors), -1), 2
    )
    fitted = {
        "model": {key: part.tolist() for key, part in parts.items()}
        | {"input_delay": model.structure.delay, "simulation_fit": simulation.fit.tolist()},
        "model_uncertainty": _uncertainty(findings, parts),
        "step_response": {key: getattr(findings.response, key).tolist() for key in OF_RESPONSE},
    }
    return {
        "steps": sample_file.count,
        "violations": sum(entry["count"] for entry in sample_file.audit.broken),
        **(fitted if findings.has_model else dict.fromkeys(fitted)),
        "simulation": {"horizon": simulation.horizon, "left_out": simulation.left_out},
        "sample_time": findings.settings.sample_time,
        "input_lag": findings.settings.values["model.input_lag"],
        "operating_point": {key: part.tolist() for key, part in findings.point._asdict().items()},
        "B_borne_out": findings.B_is_borne_out,
        "gain": None if gain is None else gain.tolist(),
        "refusal": findings.refusal or None,
        "gain_uncertainty": None if gain is None else findings.gain_error,
        "recorded_gain": recorded.tolist(),
        "predicted_saving": saving,
        "samples_used": residuals.count,
        "samples_rejected": residuals.rejected,
        "gaps": sample_file.gaps,
        "fit": dict(zip(states, residuals.explained.tolist(), strict=True)),
        "excitation": float(1 / largest_error),
        "excitation_sufficient": bool(findings.excited),
        "experiment": None if findings.excited else findings.experiment(),
        "limits_broken": sample_file.audit.broken,
        "smallest_noise": {
            "disturbance": residuals.largest.tolist(),
            "measurement": residuals.smallest_measurement.tolist(),
        },
        "declared_noise_fits": noise_fits(findings),
        "pose": vehicle.summary(findings),
    }


def _uncertainty(findings: Findings, parts: dict[str, np.ndarray]) -> dict[str, Any]:
    """Bound each entry's error, so that all the bounds hold together at the fit's confidence."""
    model = findings.stated
    sigmas = model.sigmas(sum(part.size for part in parts.values()))
    moved = [other.polynomials() for other in model.principal(sigmas)]
    bounds: dict[str, Any] = {
        key: np.linalg.norm(np.array(stack) - part, axis=0).tolist()
        for (key, part), stack in zip(parts.items(), zip(*moved, strict=True), strict=True)
    }
    return bounds | {"timing": model.timing, "confidence": CONFIDENCE}
