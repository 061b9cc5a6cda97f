"""Whether a recording bears the keys under `pose` out, judged by how the place moves."""

from dataclasses import replace

import numpy as np

from ...config.settings import Settings
from ...core.identification.recording.estimation import NO_LAG
from ...core.identification.recording.record import Record, Structure
from ...errors import InputError
from ..design.vehicle import advice_to_swap, mirrored

BETTER = 0.5  # of the misfit in the declared axes, from which other axes are the true ones
ROUNDING = 1e-6  # of the place's steps


def require_declared_axes(record: Record, settings: Settings) -> None:
    """Refuse a recording whose steps are explained far better in other axes."""
    if complaint := _complaint(record, settings):
        raise InputError(complaint)


def _complaint(record: Record, settings: Settings) -> str:
    if (turning := record.turning) is None:
        return ""
    pose, n = turning.pose, len(settings.states)
    place, names = list(pose.place), settings.states + settings.inputs
    plain = Structure((0,) * n)
    used = record.available(plain)

    def fit(other: Record) -> tuple[float, list[int]]:
        """Return the misfit, and the signal that moves each of the place's states most."""
        signals = other.regression(plain, NO_LAG)[0][used]
        signals = np.delete(signals, n + np.arange(other.winds), axis=1)
        steps = (other.ends[1] - other.ends[0])[used][:, place]
        signals[:, pose.entries] = 0
        theta = np.linalg.lstsq(signals, steps, rcond=1e-12)[0]
        misfit = np.linalg.norm(steps - signals @ theta) + ROUNDING * np.linalg.norm(steps)
        return float(misfit), np.abs(theta.T * signals.std(axis=0)).argmax(axis=1).tolist()

    declared, in_mirror, in_own = (
        fit(replace(record, turning=replace(turning, pose=other)))[0]
        for other in (pose, mirrored(pose), replace(pose, vectors=()))
    )
    in_world, movers = fit(replace(record, turning=None))
    if (best := min(in_mirror, in_own, in_world)) >= BETTER * declared:
        return ""
    first, second = (names[k] for k in place)
    moving = " and ".join(names[k] for k in movers)
    if best == in_mirror:
        return advice_to_swap("the recording", pose, settings.states)
    if best == in_own:
        return (
            "in the recording the speeds are in the vehicle's own axes; take them out of "
            "pose.world_vectors"
        )
    cure = "name them in pose.world_vectors"
    if max(movers) >= n:
        cure = "pose needs the inputs in the vehicle's own axes"
    return f"in the recording {moving} move {first} and {second} in the world's axes; {cure}"
