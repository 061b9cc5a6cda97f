"""The keys of an arm that takes positions or velocities: their defaults, and their checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.plant.servos import Servos
from ..errors import InputError
from .joints import coordinates
from .parameters import CONTROLLER

CALM = 4  # response times in the time constant of a velocity loop that does not overshoot
# The weight on a position command: the servo does the work, and little noise gets to it.
MILD = 10.0
SLOWEST = 1000  # samples in a response time; more is taken for a slip in its unit


def command_of(given: Mapping[str, Any]) -> str:
    return str(CONTROLLER["design.command"].read(given, {}))


def has_servos(values: Mapping[str, Any]) -> bool:
    return bool(values["design.command"] != "effort")


def require_pairs(given: Mapping[str, Any]) -> None:
    """Refuse a key without the one that gives it a meaning, before anything else is missed."""
    if command_of(given) == "effort" and "design.response_time" in given:
        raise InputError(
            "design.response_time describes a servo; set design.command to position or velocity, "
            "or remove it"
        )
    if command_of(given) != "effort" and "design.urdf" not in given:
        raise InputError(
            "design.command says what a URDF's joints take; give design.urdf, or remove it"
        )


def for_each_joint(key: str, numbers: Array, inputs: list[str]) -> Array:
    if len(numbers) not in (1, len(inputs)):
        joints = ", ".join(name.rpartition("/")[0] for name in inputs)
        raise InputError(
            f"{key} has {len(numbers)} numbers; give one for all, or one for each of {joints}"
        )
    return np.resize(numbers, len(inputs))


def _response_times(given: Mapping[str, Any], inputs: list[str]) -> Array:
    key = "design.response_time"
    if (times := CONTROLLER[key].read(given, {})) is None:
        share = "26" if command_of(given) == "position" else "63"
        raise InputError(
            f"{key} is missing, and design.command: {command_of(given)} needs it; give the seconds "
            f"in which a joint covers {share} % of a small step of its command"
        )
    if times.max() > SLOWEST * CONTROLLER["sample_time"].read(given, {}):
        raise InputError(f"{key} is over {SLOWEST} samples; give it in seconds")
    return for_each_joint(key, times, inputs)


def servo_defaults(
    given: Mapping[str, Any], states: list[str], inputs: list[str], of_states: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keys that follow from the pose and the limits in `of_states`."""
    commanded, times = [states.index(name) for name in inputs], _response_times(given, inputs)
    pose, low, high = (
        np.array(of_states[key])[commanded]
        for key in ("operating_point.state", "limits.state_min", "limits.state_max")
    )
    if "limits.input_max" in given:  # as for the states
        high = CONTROLLER["limits.input_max"].read(given, {"inputs": len(inputs)})
        low = np.where((low < -high) & (-high < pose), -high, low)
    for key, limits in (("limits.input_max", high), ("limits.input_min", low)):
        if key not in given and np.isinf(limits).any():
            name = inputs[np.isinf(limits).argmax()]
            raise InputError(f"{name} has no limit, and its command needs one; give {key}")
    R = (CALM * times) ** 2 if command_of(given) == "velocity" else np.full(len(inputs), MILD)
    return {
        "operating_point.input": pose.tolist(),
        "limits.input_min": low.tolist(),
        "limits.input_max": high.tolist(),
        "cost.Q": [float(name.endswith("/position")) for name in states],
        "cost.R": R.tolist(),
    }


def servos_of(values: Mapping[str, Any], given: Mapping[str, Any]) -> Servos | None:
    """Return the rough model, after checking the keys that bear on it."""
    command, inputs = values["design.command"], values["inputs"]
    if not has_servos(values):
        return None
    joints, order = coordinates(values["states"], inputs, command)
    if passive := joints[len(inputs) :]:
        raise InputError(
            f"{passive[0]} has states and no input, which takes design.command: effort; add "
            f"{passive[0]}/{command} to inputs, or leave the joint out of states"
        )
    if values["design.rotor_inertia"].any():
        raise InputError(
            f"design.rotor_inertia has no effect with design.command: {command}, since "
            "design.response_time stands for all inertias; remove it"
        )
    if values["model.input_lag"]:
        raise InputError(
            f"model.input_lag does not work with design.command: {command}; add the lag to "
            "design.response_time, and whole samples to model.input_delay"
        )
    if command == "position" and values["state.angles"]:
        raise InputError(
            "state.angles would let a command be a whole turn from its joint; remove it, and let "
            "the readings count whole turns"
        )
    if values["safety.region"] == "ellipsoid":
        raise InputError(
            f"safety.region: ellipsoid does not work with design.command: {command}; remove it"
        )
    for_each_joint("design.parameter_tolerance", values["design.parameter_tolerance"], inputs)
    times = _response_times(given, inputs)
    servos = Servos(command == "position", times, order, values["sample_time"])
    if values["operating_point.state"][servos.velocities].any():
        raise InputError("operating_point.state has a velocity; give the positions alone")
    return servos
