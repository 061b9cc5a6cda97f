"""The keys in which `cadp design` stores a set of plants."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.plant.box import Box
from ..core.plant.history import History
from ..core.plant.plant_set import PlantSet
from ..errors import InputError

OF_THE_SET = ("safety.A", "safety.B", "safety.G", "safety.M", "safety.T", "safety.offset")
OF_THE_BOX = ("safety.box_min", "safety.box_max")
# fmt: off
OF_AN_ARM = (
    "safety.bodies", "safety.links", "safety.damping", "safety.axes", "safety.acceleration",
    "safety.acceleration_rate", "safety.load",
)
# An arm's set and its virtual limits follow from these too.
ARM_SOURCES = (
    *OF_AN_ARM, "design.rotor_inertia", "limits.state_min", "limits.state_max", "limits.input_min",
    "limits.input_max", "limits.input_rate", "limits.D", "noise.measurement", "noise.input",
    "model.input_delay", "model.input_lag",
)
DESIGNED = (
    *OF_AN_ARM,
    *OF_THE_SET, "safety.margin", "safety.coverage", "safety.confidence", "safety.digest",
    *OF_THE_BOX, "safety.rough_A", "safety.version", "safety.inner_limits", "model.residual",
)
# What the set was derived from. Noise and limits are not: margins follow from them at start-up.
SOURCES = (
    "sample_time", "operating_point.state", "operating_point.input", "model.B", "model.B_tolerance",
    "design.A", "design.A_tolerance", "design.parameters", "design.parameter_tolerance",
    "design.response_time",
)
# fmt: on
HISTORY = ("model.past_states", "model.past_inputs")  # sources too, where they are used
SEARCHED = 2  # the `safety.version` from which a design searches the nonlinear model
NO_DESIGN = "the file has no design yet; run `cadp design`, and use the file that it writes"


class NotDesignedError(InputError):
    """`cadp design` would complete the file."""


def nonlinear_source(values: Mapping[str, Any]) -> str:
    """Return the key that names a nonlinear rough model, if there is one."""
    return next((key for key in ("design.dynamics", "design.urdf") if values[key]), "")


def digest(values: Mapping[str, Any]) -> str:
    sources = SOURCES if values["safety.bodies"] is None else SOURCES + ARM_SOURCES
    # Adding 0.0 turns -0.0, which prints differently, into 0.0.
    numbers = [np.ravel(values[key]) + 0.0 for key in sources if values[key] is not None]
    if any(orders := [values[key] for key in HISTORY]):
        numbers.append(np.array(orders))
    if values["pose.heading"]:
        names = [*values["pose.position"], values["pose.heading"]]
        names += values["pose.world_vectors"] or []
        numbers.append(np.array([values["states"].index(name) for name in names]))
    text = " ".join(f"{number:.9e}" for number in np.concatenate(numbers))
    return "sha256-" + hashlib.sha256(text.encode()).hexdigest()[:16]


def plant_keys(plants: PlantSet, values: Mapping[str, Any]) -> dict[str, Any]:
    """Files hold the measured states' rows alone, as the others only shift."""
    n = len(values["states"])
    arrays = plants.A[:n], plants.B[:n], plants.G[:n].T, plants.M, plants.T, plants.offset
    keys = {key: M if M.size else None for key, M in zip(OF_THE_SET, arrays, strict=True)}
    return keys | {"safety.digest": digest(values)}


def stored_box(values: Mapping[str, Any]) -> Box | None:
    """Return the box within which the set holds the nonlinear model, if the design found one."""
    sides = [values[key] for key in OF_THE_BOX]
    if all(side is None for side in sides):
        return None
    point = np.concatenate([values["operating_point.state"], values["operating_point.input"]])
    if any(side is None for side in sides) or not ((sides[0] < point) & (point < sides[1])).all():
        raise NotDesignedError(
            "safety.box_min and safety.box_max must lie on either side of the operating point; run "
            "`cadp design` again"
        )
    return Box(*(sides - point))


def plant_set(values: Mapping[str, Any], history: History, *, draft: bool) -> PlantSet | None:
    """Return the designed set, where the region uses one. A draft may lack it."""
    try:
        plants = _plant_set(values)
        return plants and history.lift_plants(plants)
    except InputError:
        if draft:
            return None
        raise


def _plant_set(values: Mapping[str, Any]) -> PlantSet | None:
    region, (A, B, G, M, T, offset) = values["safety.region"], map(values.get, OF_THE_SET)
    has_model = nonlinear_source(values) or values["design.A"] is not None
    if region == "ellipsoid" and A is not None:
        raise NotDesignedError(
            "initial.* was designed for plans, and is no invariant ellipsoid; set safety.region "
            "back, or run `cadp design` again"
        )
    if A is None or B is None:
        if region == "model" or (region == "data" and has_model and values["initial.P"] is None):
            raise NotDesignedError(
                f"safety.region is {region}, and the file has no design yet; run `cadp design`, "
                "and use the file that it writes"
            )
        return None
    if values["safety.digest"] != digest(values):
        command = "`cadp design`"
        if values["safety.confidence"] is not None:
            command = "`cadp replay` or `cadp design --log`"
        sources = "sample_time, operating_point, model.B"
        if any(values[key] for key in HISTORY):
            sources += ", model.past_*"
        if values["pose.heading"]:
            sources += ", pose"
        if values["safety.bodies"] is not None:
            sources += ", limits, noise, model.input_*"
        raise NotDesignedError(
            f"{sources} or design.* has changed since the design; run {command} again"
        )
    n, m = B.shape
    G = np.zeros((0, n)) if G is None else G
    M = np.zeros((0, A.shape[1] + m)) if M is None else M
    T, offset = (np.zeros(0) if flat is None else flat for flat in (T, offset))
    if (len(offset), len(T)) != (len(G), len(G) * len(M)):
        raise InputError(
            "safety.G, safety.M, safety.T and safety.offset differ in size; run `cadp design` again"
        )
    return PlantSet(A, B, G.T, M, T.reshape(len(G), len(M)), offset)
