"""The keys in which `cadp design` stores an arm's cancellation, and the loop that they leave."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.plant.cancellation import Cancellation
from ..core.plant.frame import Frame
from ..core.plant.problem import Problem
from ..core.plant.rigid_body import BASE, BODY_WIDTH, LINK_WIDTH, Arm, RigidBodies
from ..errors import InputError
from .joints import coordinates
from .limit_rows import limit_rows
from .plan_keys import OF_AN_ARM


def stored_cancellation(values: Mapping[str, Any]) -> Cancellation | None:
    if values["safety.bodies"] is None:
        return None
    joints, order = coordinates(values["states"], values["inputs"])
    if not _fits(values, len(joints)):
        raise InputError("safety.bodies does not fit the other keys; run `cadp design` again")
    rigid = RigidBodies(
        values["safety.bodies"].reshape(-1, BODY_WIDTH),
        values["safety.links"].reshape(-1, LINK_WIDTH),
        values["safety.damping"],
        values["design.rotor_inertia"],
    )
    arm = Arm(rigid, order, values["sample_time"])
    return Cancellation(arm, values["operating_point.state"], values["safety.axes"])


def _fits(values: Mapping[str, Any], joint_count: int) -> bool:
    """Say whether the keys hold a whole tree of bodies, with an input on each joint."""
    if any(values[key] is None for key in OF_AN_ARM):
        return False
    if len(values["safety.bodies"]) % BODY_WIDTH or len(values["safety.links"]) % LINK_WIDTH:
        return False
    parents, joints = values["safety.bodies"].reshape(-1, BODY_WIDTH)[:, :2].T
    is_tree = all(parent in range(BASE, k) for k, parent in enumerate(parents))
    return (
        is_tree and joint_count == len(values["inputs"]) and set(joints) == set(range(joint_count))
    )


def virtual(
    values: Mapping[str, Any], cancellation: Cancellation, frame: Frame, problem: Problem
) -> tuple[Frame, Problem]:
    """Return the frame and the problem with the virtual input in place of the efforts."""
    most, rate = values["safety.acceleration"], values["safety.acceleration_rate"]
    keys = {
        "operating_point.input": 0 * most,
        "limits.input_min": -most,
        "limits.input_max": most,
        "limits.input_rate": rate,
    }
    frame = replace(frame, input=0 * most, input_min=-most, input_max=most, input_rate=rate)
    return frame, replace(
        problem,
        B=cancellation.linear[1],
        R=cancellation.weight(problem.R),
        limits=limit_rows({**values, **keys}, problem.actuator, problem.history),
        load=values["safety.load"],
    )
