"""What `design.urdf` stands for: the defaults of other keys, and the rigid bodies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.arrays import Array
from ..core.plant.rigid_body import BASE, Body, Link, RigidBodies
from ..errors import InputError
from .joints import PARTS, coordinates
from .kinds import BadValueError, numbers
from .parameters import CONTROLLER
from .plan_keys import NO_DESIGN, NotDesignedError
from .servo_keys import command_of, require_pairs, servo_defaults
from .urdf import MOVABLE, Joint, Urdf

URDF_ONLY = "design.joints", "design.rotor_inertia"
TURN = 2 * np.pi  # either way from the pose, for a continuous joint that takes positions
# A design's memory grows with the square of the joints, and Pinocchio's with the cube.
MOST_MOVING = 128


def _is_zero(value: Any) -> bool:
    try:
        return not numbers(value).any()
    except BadValueError:
        return False


def urdf_defaults(given: Mapping[str, Any], *, draft: bool) -> dict[str, Any]:
    """Return the keys that the URDF fills in or completes. A designed file needs it no more."""
    require_pairs(given)
    if "design.urdf" not in given:
        # A node's dump holds every default, such as rotors of 0.
        if stray := [key for key in URDF_ONLY if key in given and not _is_zero(given[key])]:
            raise InputError(f"{stray[0]} describes a URDF; give design.urdf, or remove it")
        return {}
    for key in ("design.A", "design.dynamics", "design.parameters"):
        if key in given:
            raise InputError(f"design.urdf is the rough model; remove {key}")
    is_designed = {"model.B", "initial.P"} <= given.keys()
    if not draft and not is_designed:
        raise NotDesignedError(NO_DESIGN)
    if is_designed and "states" in given:
        return {}
    urdf = Urdf(CONTROLLER["design.urdf"].read(given, {}))
    states, inputs = _names(urdf, given)
    keys: dict[str, Any] = {
        "states": states,
        "inputs": inputs,
        "state.type": "JointState",
        "safety.region": "model",
    }
    of_states = _state_keys(urdf, given, states, is_designed=is_designed)
    if command_of(given) == "effort":
        keys |= _effort_defaults(urdf, given, inputs)
    else:
        keys |= servo_defaults(given, states, inputs, of_states)
    return {key: value for key, value in keys.items() if key not in given} | of_states


def _effort_defaults(urdf: Urdf, given: Mapping[str, Any], inputs: list[str]) -> dict[str, Any]:
    joints = [urdf.joints[name.rpartition("/")[0]] for name in inputs]
    keys = {"noise.input": [joint.friction for joint in joints]}
    if "limits.input_max" not in given:
        efforts = np.array([joint.effort for joint in joints])
        keys["limits.input_max"] = _usable("limits.input_max", efforts, inputs)
    return keys


def require_free(urdf: Urdf, joints: list[str]) -> None:
    for name in joints:
        if name not in urdf.free:
            raise InputError(
                f"design.urdf has no joint '{name}' that moves by itself; in design.joints, states "
                f"and inputs, choose from {', '.join(urdf.free)}"
            )


def _names(urdf: Urdf, given: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    chosen, states, inputs = (
        CONTROLLER[key].read(given, {}) if key in given else None
        for key in ("design.joints", "states", "inputs")
    )
    named = [name.rpartition("/")[0] for name in states or inputs or []]
    joints = chosen or list(dict.fromkeys(named)) or urdf.free
    states = states or [f"{joint}/{part}" for part in PARTS for joint in joints]
    inputs = inputs or [f"{joint}/{command_of(given)}" for joint in joints]
    used = coordinates(states, inputs, command_of(given))[0]
    require_free(urdf, used)
    if set(used) != set(joints):
        raise InputError("design.joints and states name different joints; keep one of the two")
    return states, inputs


def _state_keys(
    urdf: Urdf, given: Mapping[str, Any], states: list[str], *, is_designed: bool
) -> dict[str, Any]:
    """The pose and the limits may each be given for the positions alone."""
    is_position = np.array([name.endswith("/position") for name in states])
    low, high = np.transpose([_range(urdf, *name.rsplit("/", 1)) for name in states])

    def completed(key: str, default: Array) -> Array:
        if key not in given:
            return default
        try:
            value = numbers(given[key], finite=False).ravel()
        except BadValueError as error:
            raise InputError(f"{key} {error}") from None
        if len(value) != is_position.sum():
            return np.asarray(CONTROLLER[key].read(given, {"states": len(states)}))
        whole = default.copy()
        whole[is_position] = value
        return whole

    pose = completed("operating_point.state", np.zeros(len(states)))
    high = completed("limits.state_max", high)
    if "limits.state_max" in given and not is_designed:  # a certificate keeps its own limits
        # As without a URDF, but never past the joint's stop, nor so as to shut out the pose.
        low = np.where((low < -high) & (-high < pose), -high, low)
    low = completed("limits.state_min", np.where(is_position & np.isfinite(low), low, -high))
    if command_of(given) == "position" and not {"limits.state_max", "limits.input_max"} & {*given}:
        high = np.where(np.isinf(high), pose + TURN, high)
        low = low if "limits.state_min" in given else np.where(np.isinf(low), pose - TURN, low)
    if command_of(given) != "effort" and "operating_point.state" not in given:
        # A servo is the same everywhere, and zero is often at a limit.
        is_bounded = is_position & np.isfinite(low) & np.isfinite(high)
        pose[is_bounded] = (low[is_bounded] + high[is_bounded]) / 2
    return {
        "operating_point.state": pose.tolist(),
        "limits.state_max": _usable("limits.state_max", high, states),
        "limits.state_min": _usable("limits.state_min", low, states),
    }


def _range(urdf: Urdf, name: str, part: str) -> tuple[float, float]:
    """Return a joint's limits, narrowed by those of the joints that mimic it."""

    def own(joint: Joint) -> Array:
        if part == "velocity":
            return np.array([-1, 1]) * joint.velocity / abs(joint.multiplier)
        return np.sort((np.array([joint.lower, joint.upper]) - joint.offset) / joint.multiplier)

    low, high = own(urdf.joints[name])
    for joint in urdf.joints.values():
        if joint.leader == name and joint.multiplier and joint.kind in MOVABLE:
            low, high = np.fmax(low, own(joint)[0]), np.fmin(high, own(joint)[1])
    return low, high


def _usable(key: str, limits: Array, names: list[str]) -> list[float]:
    if missing := [name for name, limit in zip(names, limits, strict=True) if np.isnan(limit)]:
        raise InputError(
            f"design.urdf has no limit, or one of zero, for {', '.join(missing)}; give {key}, or "
            "complete the joint's <limit>"
        )
    return [float(limit) for limit in limits]


def rigid_bodies(urdf: Urdf, joints: list[str], rotors: Array) -> RigidBodies:
    """Return the robot with these joints as its coordinates, and all others locked."""
    base = next(iter(urdf.joints.values())).parent
    frames = {base: (BASE, np.eye(4))}  # of each link: its body, and its place on that
    bodies: list[Body] = []
    damping = np.zeros(len(joints))
    for joint in urdf.joints.values():
        parent, placement = frames[joint.parent]
        placement = placement @ joint.origin
        twist = np.pad(joint.axis, (3, 0) if joint.kind == "prismatic" else (0, 3))
        if joint.kind == "fixed":
            frames[joint.child] = parent, placement
        elif joint.leader in joints:
            k = joints.index(joint.leader)
            frames[joint.child] = len(bodies), np.eye(4)
            bodies.append(Body(parent, k, joint.multiplier, joint.offset, twist, placement))
            damping[k] += joint.multiplier**2 * joint.damping
        else:
            motion, locked = np.eye(4), twist * locked_position(urdf, joint)
            motion[:3, :3], motion[:3, 3] = Rotation.from_rotvec(locked[:3]).as_matrix(), locked[3:]
            frames[joint.child] = parent, placement @ motion
    links = []
    for name, mass in urdf.masses.items():
        body, placement = frames[name]
        turn, centre = np.hsplit((placement @ mass.origin)[:3], [3])
        links.append(Link(body, mass.mass, centre.ravel(), turn @ mass.inertia @ turn.T))
    if len(bodies) > MOST_MOVING:
        raise InputError(
            f"design.urdf has {len(bodies)} joints that move, mimic joints included, and the limit "
            f"is {MOST_MOVING}; make some fixed, or choose fewer in design.joints"
        )
    if not links:
        raise InputError(
            "design.urdf has no masses; give each moving link an <inertial>, or set design.command "
            "if the joints take positions or velocities"
        )
    body_rows = np.array([body.row() for body in bodies])
    link_rows = np.array([link.row() for link in links])
    return RigidBodies(body_rows, link_rows, damping, rotors)


def locked_position(urdf: Urdf, joint: Joint) -> float:
    return joint.multiplier * urdf.joints[joint.leader].locked_at + joint.offset


def for_each_link(key: str, values: Array, urdf: Urdf, *, default: float) -> Array:
    """A list may leave out the links that have an inertia alone. Those then get `default`."""
    if len(values) in (1, len(urdf.masses)):
        return np.resize(values, len(urdf.masses))
    has_mass = np.array([link.mass > 0 for link in urdf.masses.values()], bool)
    if len(values) != has_mass.sum():
        raise InputError(
            f"{key} has {len(values)} numbers; give one for all, or one for each link with a mass "
            f"or an inertia: {', '.join(urdf.masses)}"
        )
    whole = np.full(len(has_mass), default)
    whole[has_mass] = values
    return whole
