"""Fields written ``world(FIELD)``: an entry of a vector, turned by its message's orientation.

An `Odometry` has its twist in the vehicle's axes, and a drone's model often in the world's.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .paths import Path, Step, path_to, reach
from .quaternions import rotation
from .schema import Blank, Schema

WORLD = re.compile(r"world\(\s*([^()]+?)\s*\)")
AXES = ("x", "y", "z")


class WorldComponent(NamedTuple):
    axis: int
    parts: tuple[Path, ...]  # the vector's three entries
    orientation: tuple[Step, ...]
    blank: Blank

    @property
    def path(self) -> Path:
        return self.parts[self.axis]

    def read(self, message: Any) -> float:
        row = rotation(reach(message, self.orientation, self.blank))[self.axis]
        return sum(
            factor * part.read(message) for factor, part in zip(row, self.parts, strict=True)
        )


def world_component(schema: Schema, field: str) -> WorldComponent | None:
    match, yaw = WORLD.fullmatch(field), path_to(schema, "yaw")
    if not (match and yaw and yaw.angle and match[1].endswith(AXES)):
        return None
    parts = tuple(filter(None, (path_to(schema, match[1][:-1] + axis) for axis in AXES)))
    if len(parts) < len(AXES):
        return None
    return WorldComponent(AXES.index(match[1][-1]), parts, yaw.steps, schema.blank)


def write_turned(message: Any, values: Mapping[WorldComponent, float]) -> None:
    """Write whole vectors, by the orientation that the message has. What is not given is zero."""
    sums: dict[Path, float] = {}
    for component, value in values.items():
        row = rotation(reach(message, component.orientation, component.blank))[component.axis]
        for factor, part in zip(row, component.parts, strict=True):
            sums[part] = sums.get(part, 0.0) + factor * value
            part.write(message, sums[part], component.blank)
