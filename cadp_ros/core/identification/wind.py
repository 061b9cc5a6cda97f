"""A vehicle's samples from every heading, as data for one fit.

Each sample is in the axes of its start. There a wind or a current, which is fixed in the world, is
a load that is linear in the heading's cosine and sine. Left out, it would bend the model. The place
has no effect, so the cosine and the sine take its two columns, and the fit finds the wind there.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..plant.pose import Pose
from .regression import Estimate


def for_fit(pose: Pose, before: Array, after: Array, heading: float) -> tuple[Array, Array]:
    """Return both ends of a sample that started at this heading, moved to those two numbers."""
    shift = np.zeros(len(before))
    shift[list(pose.place)] = [np.cos(heading), np.sin(heading)] - before[list(pose.place)]
    return before + shift, after + shift


def without_wind(estimate: Estimate, pose: Pose | None) -> Estimate:
    """Return the vehicle's own model. The step estimates the wind by itself."""
    if not pose:
        return estimate
    A, directions = estimate.A.copy(), estimate.directions.copy()
    A[:, pose.entries] = np.eye(len(A))[:, pose.entries]
    directions[..., 1 + np.array(pose.entries)] = 0
    return replace(estimate, A=A, directions=directions)
