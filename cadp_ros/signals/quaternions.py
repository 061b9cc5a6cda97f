"""Roll, pitch and yaw of a message's quaternion, in the convention of REP 103.

A quaternion has the members w, x, y and z, or is an array in that order, as PX4's are.
"""

import math
from typing import Any


def euler_angle(q: Any, name: str) -> float:
    """The quaternion need not have a length of 1. One of zero has no angles."""
    w, x, y, z = (q.w, q.x, q.y, q.z) if hasattr(q, "w") else map(float, q)
    squared_norm = w * w + x * x + y * y + z * z
    if not squared_norm > 0:
        return math.nan
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), w * w + (z * z - y * y) - x * x)
    if name == "pitch":
        return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / squared_norm)))
    return math.atan2(2 * (w * z + x * y), w * w + (x * x - y * y) - z * z)


def orient(q: Any, roll: float, pitch: float, yaw: float) -> None:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    y, z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy
    if hasattr(q, "w"):
        q.w, q.x, q.y, q.z = w, x, y, z
    else:
        q[:] = w, x, y, z


def rotation(q: Any) -> tuple[tuple[float, float, float], ...]:
    """Return the rows of the matrix that turns a vector from the body's axes into the world's."""
    w, x, y, z = (q.w, q.x, q.y, q.z) if hasattr(q, "w") else map(float, q)
    k = 2 / (w * w + x * x + y * y + z * z or math.nan)
    return (
        (1 - k * (y * y + z * z), k * (x * y - w * z), k * (x * z + w * y)),
        (k * (x * y + w * z), 1 - k * (x * x + z * z), k * (y * z - w * x)),
        (k * (x * z - w * y), k * (y * z + w * x), 1 - k * (x * x + y * y)),
    )
