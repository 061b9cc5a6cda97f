"""Which states are the position and the velocity of which joint, going by names and fields."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..errors import InputError

PARTS = ("position", "velocity")
JOINT_PART = re.compile(r"(.+)/(position|velocity)")
TOPIC = re.compile(r"^[^()]*:")
DERIVATIVE = re.compile(r"d/dt\(\s*([^()]+?)\s*\)")


class Joint(NamedTuple):
    """The indices of its states."""

    position: int | None
    velocity: int | None


def joints(states: Sequence[str], fields: Sequence[str]) -> dict[str, Joint]:
    """Return each joint by its name. Any other state is a joint too, of the state's own name."""
    fields = [TOPIC.sub("", field) for field in fields]
    parts: dict[str, dict[str, int]] = {}
    for names in (fields, states):
        for entry, name in enumerate(names):
            if (match := JOINT_PART.fullmatch(name)) and not DERIVATIVE.fullmatch(name):
                parts.setdefault(match[1], {}).setdefault(match[2], entry)
    rates = {p["position"]: p["velocity"] for p in parts.values() if len(p) == 2}
    for entry, field in enumerate(fields):
        if (match := DERIVATIVE.fullmatch(field)) and match[1] in fields:
            rates.setdefault(fields.index(match[1]), entry)

    found = {
        name: Joint(entry, rates.get(entry))
        for entry, name in enumerate(states)
        if entry not in rates.values() and not JOINT_PART.fullmatch(name)
    }
    for name, part in parts.items():
        position = part.get("position")
        found[name] = Joint(position, part["velocity"] if position is None else rates.get(position))
    return found


def velocities(states: Sequence[str], fields: Sequence[str]) -> dict[int, int]:
    """Map each state that is the velocity of another to that one."""
    pairs = joints(states, fields).values()
    return {v: position for position, v in pairs if position is not None and v is not None}


def coordinates(
    states: list[str], inputs: list[str], command: str = "effort"
) -> tuple[list[str], Array]:
    """Return a URDF's joints, those with an input first, and `Arm.order`."""
    for key, names, parts in (("states", states, PARTS), ("inputs", inputs, (command,))):
        for name in names:
            if name.rpartition("/")[2] not in parts:
                forms = " or ".join(f"JOINT/{part}" for part in parts)
                raise InputError(
                    f"{key} has {name}; with design.urdf, name each as {forms}"
                    + ", or change design.command" * (key == "inputs")
                )
    joints = list(dict.fromkeys(name.rpartition("/")[0] for name in (*inputs, *states)))
    needed = [f"{joint}/{part}" for part in PARTS for joint in joints]
    if missing := [name for name in needed if name not in states]:
        raise InputError(f"states lacks {', '.join(missing)}; give both states of each joint")
    return joints, np.array([states.index(name) for name in needed])
