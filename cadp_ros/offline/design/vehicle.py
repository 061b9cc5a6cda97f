"""What a design asks of the rough model of a vehicle that turns."""

from dataclasses import replace

import numpy as np

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.probing import BlackBox
from ...core.design.symmetry import Asymmetry, asymmetry
from ...core.plant.box import Box
from ...core.plant.plant_set import PlantSet
from ...core.plant.pose import Pose
from ...core.plant.problem import Problem
from ...core.safety.turning import error_per_radian, largest_change, sizes
from ...errors import InputError

ROUNDED = 1e-6  # of an entry of `design.A`


def require_symmetry(
    settings: Settings, problem: Problem, step: BlackBox, parameters: int, units: Array
) -> None:
    """Test `design.dynamics`. The problem and the step are in these units."""
    pose = problem.pose
    assert pose
    sides = np.array(Box.of(problem))
    box = Box(*np.where(np.isinf(sides), np.sign(sides), sides))
    box.low[pose.entries] = box.high[pose.entries] = 0
    fence = problem.limits.state_box()[:, list(pose.place)]
    if not (found := asymmetry(step, parameters, pose, box, fence)):
        return
    if found.cause == pose.heading and not asymmetry(
        step, parameters, mirrored(pose), box, fence[:, ::-1]
    ):
        raise InputError(advice_to_swap("design.dynamics", pose, settings.states))
    raise InputError(_complaint(settings, found, units))


def mirrored(pose: Pose) -> Pose:
    """Return the pose whose heading grows the other way round."""
    return replace(pose, place=pose.place[::-1], vectors=tuple(v[::-1] for v in pose.vectors))


def advice_to_swap(source: str, pose: Pose, states: list[str]) -> str:
    """Tell the user that `source` fits the mirrored pose."""
    first, second = (states[k] for k in pose.place)
    return (
        f"in {source} the heading grows from {second} toward {first}; swap those two in "
        "pose.position, and each pair in pose.world_vectors"
    )


def _complaint(settings: Settings, found: Asymmetry, units: Array) -> str:
    state, cause = settings.states[found.state], settings.states[found.cause]
    text = (
        f"design.dynamics is not the same at every place and heading, as pose declares: where "
        f"{cause} is moved by {found.change * units[found.cause]:.3g}, the next {state} is off by "
        f"{found.error * units[found.state]:.3g}. "
    )
    if cause != settings.values["pose.heading"]:
        return text + "Leave what depends on the place out, and declare it as noise.disturbance"
    return text + (
        "Name all the states that are in world axes in pose.world_vectors, and no others. Give "
        "the inputs in the vehicle's own axes. Leave a wind or a current out, and declare it as "
        "noise.disturbance"
    )


def require_plain_columns(settings: Settings, A: Array) -> None:
    """Test `design.A`, which is taken at the operating point's heading."""
    assert settings.pose
    for cause in settings.pose.entries:
        effects = np.abs(A - np.eye(len(A)))[:, cause]
        if effects.max() > ROUNDED:
            raise InputError(
                f"design.A makes {settings.states[effects.argmax()]} depend on "
                f"{settings.states[cause]}, which pose declares to have no effect; correct that "
                "column, or remove pose"
            )


def arc_error(problem: Problem, plants: PlantSet) -> Array:
    """Bound what sampling a linear model leaves out: the vehicle turns within the sample too.

    On average it has then made at most half of the sample's turn.
    """
    assert problem.pose
    plants, size = plants.disturbed(problem.load, problem.disturbance), sizes(problem)
    turn = largest_change(plants, plants.A - np.eye(problem.n), size)[problem.pose.heading]
    error = turn / 2 * error_per_radian(plants, problem.pose, size)
    return np.asarray(np.maximum(np.abs(plants.A), np.eye(problem.n)) @ error)


def with_plain_columns(problem: Problem, A: Array) -> Array:
    """Remove what differentiating has left in the columns of the place and the heading."""
    if not problem.pose:
        return A
    is_plain = np.isin(np.arange(len(A)), problem.pose.entries)
    return np.where(is_plain, np.eye(len(A)), A)
