"""The keys in which `cadp design` stores an arm's cancellation, and the loop that they leave."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.plant.cancellation import Cancellation
from ..core.plant.frame import Frame
from ..core.plant.problem import Problem
from ..core.plant.rigid_body import BASE, BODY_WIDTH, LINK_WIDTH, Arm, RigidBodies
from ..errors import InputError
from .limit_rows import limit_rows
from .planned import OF_AN_ARM
from .urdf_keys import coordinates


def stored_cancellation(values: Mapping[str, Any]) -> Cancellation | None:
    if values["safety.bodies"] is None:
        return None
    joints, order = coordinates(values["states"], values["inputs"])
    bodies, links = values["safety.bodies"], values["safety.links"]
    is_whole = all(values[key] is not None for key in OF_AN_ARM)
    if is_whole := is_whole and not (len(bodies) % BODY_WIDTH or len(links) % LINK_WIDTH):
        bodies, links = bodies.reshape(-1, BODY_WIDTH), links.reshape(-1, LINK_WIDTH)
        is_whole = all(parent in range(BASE, k) for k, parent in enumerate(bodies[:, 0]))
        is_whole &= (
            set(bodies[:, 1]) == set(range(len(joints))) == set(range(len(values["inputs"])))
        )
    if not is_whole:
        raise InputError("safety.bodies does not fit the other keys; run `cadp design` again")
    rigid = RigidBodies(bodies, links, values["safety.damping"], values["design.rotor_inertia"])
    arm = Arm(rigid, order, values["sample_time"])
    return Cancellation(arm, values["operating_point.state"], values["safety.axes"])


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
    return replace(
        frame, input=0 * most, input_min=-most, input_max=most, input_rate=rate
    ), replace(
        problem,
        B=cancellation.linear[1],
        R=cancellation.weight(problem.R),
        limits=limit_rows({**values, **keys}, problem.actuator, problem.history),
        load=values["safety.load"],
    )
