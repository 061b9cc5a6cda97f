"""The marks by which a message says that one of its fields holds no measurement."""

from typing import NamedTuple

from ..errors import InputError
from .paths import Path, holders, path_to
from .schema import Schema

ABSENT = -1
NO_FIX = "status.status", "wait for a fix"
# For each field of a type: where its mark stands, and the cure.
MARKS = {
    "sensor_msgs/msg/Imu": {
        "orientation": (
            "orientation_covariance[0]",
            "take the output of a filter such as imu_filter_madgwick, or change state.fields",
        ),
        **{
            field: (f"{field}_covariance[0]", "enable it in the driver, or change state.fields")
            for field in ("angular_velocity", "linear_acceleration")
        },
    },
    "sensor_msgs/msg/NavSatFix": dict.fromkeys(("latitude", "longitude", "altitude"), NO_FIX),
}


class AbsentFieldError(InputError):
    """The message is sound, and a later one may well have the field."""


class Mark(NamedTuple):
    path: Path
    complaint: str


def mark_of(topic: str, schema: Schema, path: Path) -> Mark | None:
    """Return the mark that is `ABSENT` while the number at `path` means nothing."""
    for depth, (holder, step) in enumerate(zip(holders(schema, path), path.steps, strict=True)):
        field, cure = MARKS.get(holder.name, {}).get(step.name, ("", ""))
        if field and (inner := path_to(holder, field)):
            return Mark(
                Path(path.steps[:depth] + inner.steps),
                f"{step.name} is absent from a message on {topic}, whose {field} is {ABSENT}; "
                + cure,
            )
    return None
