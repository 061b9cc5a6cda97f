"""Finding named numbers in a message, and putting them there.

Messages are any objects with the attributes of their ROS type, from rclpy or from `rosbags`.
"""

import math
import re
from array import array
from collections.abc import Sequence
from typing import Any

from ..errors import InputError

JOINT_FIELD = re.compile(r"(.+)/(position|velocity|effort)")
ANGLES = ("roll", "pitch", "yaw")
Route = list[str | int]


def stamp_of(message: Any) -> float | None:
    """Return the header's time in seconds. A zero stamp is no stamp."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return None if stamp is None else stamp.sec + 1e-9 * stamp.nanosec or None


def is_joint_state(message: Any) -> bool:
    return all(hasattr(message, part) for part in ("name", "position", "velocity"))


def _follow(message: Any, route: Route) -> Any:
    for part in route:
        if isinstance(part, int):
            message = message[part]
        elif part in ANGLES and hasattr(message, "w"):
            message = _angle(message, part)
        else:
            message = getattr(message, part)
    return message


def _angle(q: Any, name: str) -> float:
    """Return an Euler angle of a quaternion, in the convention of REP 103."""
    norm = q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z
    if not norm > 0:
        return math.nan
    if name == "pitch":
        return math.asin(max(-1.0, min(1.0, 2 * (q.w * q.y - q.z * q.x) / norm)))
    a, b, c = (q.z, q.x, q.y) if name == "yaw" else (q.x, q.y, q.z)
    return math.atan2(
        2 * (q.w * a + b * c),
        q.w * q.w + (b * b - c * c if name == "yaw" else c * c - b * b) - a * a,
    )


def route_to(message: Any, field: str) -> Route | None:
    """Resolve a path such as ``pose.pose.position.x`` or ``data[2]`` to a number in the message."""
    route: Route = [int(p) if p.isdigit() else p for p in re.findall(r"[^./\[\]]+", field)]
    # `linear.x` serves Twist and TwistStamped alike, and `yaw` finds the orientation.
    routes = [route, ["twist", *route], route[1:] if route[:1] == ["twist"] else route]
    if route and route[-1] in ANGLES:
        starts: list[Route] = [route[:-1]] if route[:-1] else [[], ["pose"], ["pose", "pose"]]
        routes += [[*start, "orientation", route[-1]] for start in starts]
    for candidate in routes:
        try:
            value = _follow(message, candidate)
            if not isinstance(value, str) and not hasattr(value, "__len__"):
                float(value)
                return candidate
        except (AttributeError, IndexError, TypeError):
            continue
    return None


class Selector:
    """The entries of a vector that one topic carries. `fields` maps each entry to its field."""

    def __init__(self, topic: str, example: Any, fields: dict[int, str]) -> None:
        self.topic, self.fields = topic, fields
        self._joints: dict[int, tuple[str, str]] = {}
        self._routes: dict[int, Route] = {}
        for entry, field in fields.items():
            if is_joint_state(example) and (match := JOINT_FIELD.fullmatch(field)):
                self._joints[entry] = match[1], match[2]
            elif index := re.fullmatch(r"data[\[./](\d+)\]?", field):
                self._routes[entry] = ["data", int(index[1])]
            elif route := route_to(example, field):
                self._routes[entry] = route
        self.located = self._joints.keys() | self._routes.keys()
        self._in_order = hasattr(example, "data") and not self.located
        # A field stands once in an array, though it may serve a state and its derivative.
        order = list(dict.fromkeys(fields.values()))
        self._places = {entry: order.index(field) for entry, field in fields.items()}
        self._order = order

    def read(self, message: Any) -> list[tuple[int, float]]:
        """Return the entries that the message holds. A JointState may hold only some."""
        if self._in_order:
            return self._read_in_order(message.data)
        try:
            found = [(entry, float(_follow(message, r))) for entry, r in self._routes.items()]
        except IndexError:
            fields = ", ".join(self.fields.values())
            raise InputError(f"a message on {self.topic} is too short for {fields}") from None
        for entry, (joint, part) in self._joints.items():
            if joint in message.name:
                values, place = getattr(message, part, ()), message.name.index(joint)
                if place < len(values):
                    found.append((entry, float(values[place])))
        return found

    def _read_in_order(self, data: Any) -> list[tuple[int, float]]:
        values = data.tolist() if hasattr(data, "tolist") else data
        values = values if isinstance(values, list) else [values]
        if len(values) != len(self._order) or isinstance(values[0], str):
            names = ", ".join(self._order)
            held = "text" if isinstance(data, str) else f"{len(values)} numbers"
            raise InputError(
                f"a message on {self.topic} holds {held}, not the {len(self._order)} of {names}; "
                "send those, or pick entries with fields such as data[0]"
            )
        return [(entry, values[place]) for entry, place in self._places.items()]

    def write(self, message: Any, vector: Sequence[float]) -> Any:
        """Fill a new message with this topic's entries of the vector."""
        if self._in_order:
            by_place = {place: vector[entry] for entry, place in self._places.items()}
            message.data = array("d", by_place.values())
        if self._joints:
            message.name = list(dict.fromkeys(joint for joint, _ in self._joints.values()))
            given = {place: vector[entry] for entry, place in self._joints.items()}
            for part in {part for _, part in given}:
                setattr(message, part, array("d", [given.get((j, part), 0) for j in message.name]))
        angles = {r[-1]: vector[e] for e, r in self._routes.items() if r[-1] in ANGLES}
        for entry, (*path, last) in self._routes.items():
            holder = _follow(message, path)
            if isinstance(last, int):
                holder.extend([0.0] * (last + 1 - len(holder)))
                holder[last] = vector[entry]
            elif last in ANGLES:
                _orient(holder, *(angles.get(name, 0.0) for name in ANGLES))
            else:
                setattr(holder, last, float(vector[entry]))
        return message


def _orient(q: Any, roll: float, pitch: float, yaw: float) -> None:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    q.w, q.x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    q.y, q.z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy


def selectors(examples: dict[str, Any], fields: Sequence[str], key: str) -> list[Selector]:
    """Share the fields out among topics, given a message of each. `key` is blamed for a failure.

    A field goes to the topic that it names, else to those that have it, else to an array in order.
    """
    shares: dict[str, dict[int, str]] = {topic: {} for topic in examples}
    for entry, text in enumerate(fields):
        named, _, field = text.rpartition(":")
        topics = [t for t in examples if not named or f"/{t}".endswith(f"/{named.lstrip('/')}")]
        having = [t for t in topics if Selector(t, examples[t], {entry: field}).located]
        arrays = [t for t in topics if hasattr(examples[t], "data")]
        chosen = having or arrays
        if not chosen:
            raise InputError(
                f"no message on {', '.join(examples)} has a number at '{text}'; in {key}, give "
                "JOINT/position or JOINT/velocity for a JointState, and else a path like linear.x"
            )
        if len(chosen) > 1 and not all(is_joint_state(examples[t]) for t in chosen):
            raise InputError(f"'{text}' fits {' and '.join(chosen)}; in {key}, write TOPIC:{text}")
        for topic in chosen:
            shares[topic][entry] = field
    made = [Selector(topic, examples[topic], share) for topic, share in shares.items()]
    for selector in made:
        if not selector.fields or selector.located not in (set(), selector.fields.keys()):
            raise InputError(
                f"{key} must locate every entry that {selector.topic} carries, and at least one"
            )
    return made
