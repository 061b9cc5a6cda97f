"""The test that a vehicle's dynamics are the same at every place and heading.

It is a search, and no proof.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..plant.box import Box
from ..plant.pose import Pose, short_way
from .probing import BlackBox, Prober

PROBES = 300
TOLERANCE = 1e-8  # scaled, and beside the size of the numbers; rounding stays well below it
FARTHEST = 100.0  # scaled; how far a place without limits is tried


class Asymmetry(NamedTuple):
    state: int  # whose next value differs most
    cause: int  # the place's entry or the heading, whichever was changed
    change: float  # of that
    error: float


def asymmetry(
    step: BlackBox, parameters: int, pose: Pose, box: Box, fence: Array
) -> Asymmetry | None:
    """Compare steps from within the box with the same ones elsewhere. All is in scaled units.

    The box has the states in the vehicle's own axes, and `fence` the lowest and highest place.
    """
    prober, rng = Prober(step, parameters, lambda: None), np.random.default_rng(1)
    here = prober.scattered(box, PROBES)
    ranges = np.column_stack([np.clip(fence, -FARTHEST, FARTHEST), [-np.pi, np.pi]])
    z, after = here.z, here.after
    is_defined = np.isfinite(after).all(axis=1) & (np.abs(after).max(axis=1) < FARTHEST)
    # Places come first, so that they get the blame that is theirs, and then again at all headings.
    for cause in (*pose.place, pose.heading, *pose.place):
        low, high = ranges[:, pose.entries.index(cause)]
        changes = (rng.uniform(-0.1, 1.1, PROBES).clip(0, 1) * (high - low)) + low
        if cause == pose.heading:
            z, after = pose.in_world(here.z, changes), pose.in_world(here.after, changes)
        else:
            z, after = (x + np.outer(changes, np.eye(x.shape[1])[cause]) for x in (z, after))
        errors = prober.at(z, here.parameters).after - after
        errors[:, pose.heading] = short_way(errors[:, pose.heading])
        errors = np.abs(errors) * is_defined[:, None]
        excess = errors / (1 + np.abs(z).max(axis=1, keepdims=True))
        probe, state = np.unravel_index(excess.argmax(), excess.shape)
        if excess[probe, state] > TOLERANCE:
            return Asymmetry(int(state), cause, float(changes[probe]), float(errors[probe, state]))
    return None
