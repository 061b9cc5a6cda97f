"""What the replay of a vehicle that turns adds: its wind, and bounds that hold at any heading."""

from typing import Any

import numpy as np

from ...config.wording import listed
from ...core.arrays import Array
from ...core.design.inner_limits import inner_limits
from ...core.identification.recording.bounds import Bounds
from ...core.safety.turning import sizes
from ..design.changes import revised
from .findings import Findings

ROUNDING = 1e-9  # of a limit


def at_any_heading(bounds: Bounds, findings: Findings) -> Bounds:
    """The wind is a disturbance from any side, and margins apply to limits in the world's axes."""
    if (pose := findings.settings.pose) is None:
        return bounds
    margin = pose.in_any_axes(bounds.margin)
    more = findings.model.wind_range[1] + _turned_margin(margin, findings)
    noise = bounds.noise._replace(disturbance=bounds.noise.disturbance + more)
    return bounds._replace(noise=noise, margin=margin)


def _turned_margin(margin: Array, findings: Findings) -> Array:
    """Bound what turning adds to a step of ``x - e``, where e is the part within the margin.

    The axes turn under the pairs of e, and its heading turns the whole step.
    """
    model, pose = findings.model, findings.settings.pose
    assert pose
    limited = revised(findings.settings, {"safety.inner_limits": limits_for_turning(findings)})
    size = np.nan_to_num(sizes(limited.problem), posinf=0)  # what has no limit moves nothing
    motion, states = np.abs(model.A - np.eye(model.n)), np.arange(model.n)
    step = np.hstack([motion, np.abs(model.B)]) @ size + model.residual_bound(model.noise)
    in_pair, in_vector = np.isin(states, pose.pairs), np.isin(states, pose.vectors)
    per_radian = pose.in_any_axes(step) * in_pair + motion @ (size[: model.n] * in_vector)
    of_pairs = step[pose.heading] * np.abs(model.A) @ (margin * in_pair)
    return np.asarray(of_pairs + margin[pose.heading] * per_radian)


def limits_for_turning(findings: Findings) -> Array | None:
    """Return `safety.inner_limits`. No state of a fitted model is known to move nothing."""
    model = findings.scaled
    doubt = model.sigmas(model.theta.size) * np.linalg.norm(model.errors, axis=0)[:, : model.n]
    limits = inner_limits(findings.problem, model.A, model.B, doubt) * findings.units[0]
    return limits if np.isfinite(limits).any() else None


def summary(findings: Findings) -> dict[str, Any] | None:
    if (turning := findings.data.record.turning) is None:
        return None
    model = findings.model
    return {
        "wind": (model.wind @ turning.sides).tolist(),
        "wind_bound": model.wind_range[1].tolist(),
        "wind_is_known": len(turning.sides) == 2,
    }


def wind_in_words(findings: Findings) -> list[str]:
    if not findings.settings.pose:
        return []
    model = findings.model
    lines = []
    # Exact data show even their rounding.
    is_pushed = model.wind_range[0] > ROUNDING * findings.units[0]
    if is_pushed.any():
        names = ", ".join(np.array(findings.settings.states)[is_pushed])
        pushes = listed(np.linalg.norm(model.wind, axis=1)[is_pushed])
        lines.append(
            f"something fixed in the world, such as a wind or a current, moves {names} by up to "
            f"{pushes} in a step. It is left out of the model, and counted as noise.disturbance"
        )
    return lines
