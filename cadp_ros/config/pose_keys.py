"""The keys under `pose`, and what they ask of the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.plant.pose import Pose
from ..errors import InputError

KEYS = "pose.position", "pose.heading", "pose.world_vectors"
WRAPPED = 3.14, 3.2  # limits of this size only say that the heading arrives wrapped


def pose_of(values: dict[str, Any], given: Mapping[str, Any]) -> Pose | None:
    """Check the keys, and fill in the defaults that follow from them."""
    if not any(values[key] for key in KEYS):
        return None
    pose = _indices(values)
    if "safety.region" not in given:
        values["safety.region"] = "model"
    _require_plans(values)
    _free_heading(values, pose.heading)
    for pair in pose.vectors:
        if values["operating_point.state"][list(pair)].any():
            names = " and ".join(values["states"][k] for k in pair)
            raise InputError(f"operating_point.state must be zero for {names}, since those turn")
    return pose


def in_the_same_axes(pose: Pose | None, velocities: dict[int, int]) -> dict[int, int]:
    """A speed in the vehicle's own axes is not the slope of its place, whatever the names say."""
    turning = np.ravel(pose.pairs).tolist() if pose else []
    return {v: place for v, place in velocities.items() if (v in turning) == (place in turning)}


def _indices(values: Mapping[str, Any]) -> Pose:
    states, heading = values["states"], values["pose.heading"]
    place, vectors = values["pose.position"] or [], values["pose.world_vectors"] or []
    if len(place) != 2:
        raise InputError("pose.position needs two states: the place in the world's plane")
    if not heading:
        raise InputError("pose.heading is missing; name the state that is the heading")
    if len(vectors) % 2:
        raise InputError(
            "pose.world_vectors needs pairs of states, each in the order of pose.position"
        )
    named = dict.fromkeys(place, KEYS[0])
    for key, names in zip(KEYS, (place, [heading], vectors), strict=True):
        for name in names:
            if name not in states:
                raise InputError(f"{key} has {name}; use names from states")
            if named.setdefault(name, key) != key:
                raise InputError(f"{named[name]} and {key} both have {name}; name it once")
    first, *others = zip(*[map(states.index, place + vectors)] * 2, strict=True)
    return Pose(first, states.index(heading), tuple(others))


def _require_plans(values: Mapping[str, Any]) -> None:
    if (region := values["safety.region"]) != "model":
        raise InputError(f"pose does not work with safety.region: {region}; set it to model")
    if values["design.urdf"]:
        raise InputError("pose is for vehicles, and design.urdf for fixed bases; remove one")
    if values["model.past_states"] or values["model.past_inputs"]:
        raise InputError(
            "pose does not work with model.past_states or model.past_inputs; make the speeds "
            "states, if need be as d/dt(FIELD) in state.fields"
        )


def _free_heading(values: dict[str, Any], k: int) -> None:
    name = values["states"][k]
    for key, sign in (("limits.state_max", 1), ("limits.state_min", -1)):
        size = sign * values[key][k]
        if not (size == np.inf or WRAPPED[0] <= size <= WRAPPED[1]):
            raise InputError(
                f"{key} is {values[key][k]:g} for {name}, but pose.heading is free; set it to "
                f"{'-' * (sign < 0)}.inf"
            )
        values[key] = np.where(np.arange(len(values[key])) == k, sign * np.inf, values[key])
    if values["limits.C"] is not None and values["limits.C"][:, k].any():
        raise InputError(f"limits.C has an entry for {name}, but pose.heading is free; remove it")
    if name not in values["state.angles"]:
        values["state.angles"] = [*values["state.angles"], name]
