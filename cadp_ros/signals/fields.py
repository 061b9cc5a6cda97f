"""Finding named numbers in messages, and putting them there."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import Any

from ..config.wording import counted
from ..errors import InputError
from .absence import ABSENT, AbsentFieldError, mark_of
from .paths import Path, Step, as_number, path_to, reach
from .quaternions import orient
from .rounding import Rounder
from .schema import ANGLES, Schema
from .world_axes import WorldComponent, world_component, write_turned

JOINT_FIELD = re.compile(r"(.+)/(position|velocity|effort)")
MOST_LISTED = 60  # fields of one type in an error


def stamp_of(message: Any) -> float | None:
    """Return the header's time in seconds. A zero stamp is no stamp."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return None if stamp is None else (stamp.sec + 1e-9 * stamp.nanosec) or None


def _px4_stamp_of(message: Any) -> float | None:
    """PX4 has no headers. It counts microseconds, to the measurement where it knows that."""
    return 1e-6 * (getattr(message, "timestamp_sample", 0) or message.timestamp) or None


class Selector:
    """The entries of a vector that one topic carries. `fields` maps each entry to its field."""

    def __init__(self, topic: str, schema: Schema, fields: dict[int, str]) -> None:
        self.topic, self.fields, self._blank = topic, fields, schema.blank
        self.joints: dict[int, tuple[str, str]] = {}
        self._paths: dict[int, Path] = {}
        self.turned: dict[int, WorldComponent] = {}
        for entry, field in fields.items():
            if (match := JOINT_FIELD.fullmatch(field)) and match[2] in schema.joint_parts:
                self.joints[entry] = match[1], match[2]
            elif path := path_to(schema, field):
                self._paths[entry] = path
            elif component := world_component(schema, field):
                self._paths[entry], self.turned[entry] = component.path, component
        self._readers = self._paths | self.turned
        self.located = self.joints.keys() | self._paths.keys()
        marks = (mark_of(topic, schema, path) for path in self._paths.values())
        self._marks = list(dict.fromkeys(filter(None, marks)))
        is_px4 = schema.name.startswith("px4_msgs/") and "timestamp" in schema.members
        self.stamp = _px4_stamp_of if is_px4 else stamp_of
        data = schema.data if fields and not self.located else None
        self._in_order = data is not None
        # A field stands once in an array, though it may serve a state and its derivative.
        self._order = list(dict.fromkeys(fields.values()))
        self._places = {entry: self._order.index(field) for entry, field in fields.items()}
        self._names = list(dict.fromkeys(joint for joint, _ in self.joints.values()))

        self.targets = dict(self._paths)  # where each entry is written
        for entry, (joint, part) in self.joints.items():
            step = Step(part, self._names.index(joint), schema.members[part].kind)
            self.targets[entry] = Path((step,))
        if data:
            for entry, place in self._places.items():
                step = Step("data", None if data.length is None else place, data.kind)
                self.targets[entry] = Path((step,))
        self.rounders = {entry: Rounder(path.kind) for entry, path in self.targets.items()}
        self.fixed_angles: dict[Path, float] = {}  # written beside those that are entries

    def read(self, message: Any) -> list[tuple[int, float]]:
        """Return the entries that the message holds. A JointState may hold only some."""
        if self._in_order:
            return self._read_in_order(message.data)
        try:
            found = [(entry, reader.read(message)) for entry, reader in self._readers.items()]
        except IndexError:
            fields = ", ".join(self.fields.values())
            raise InputError(
                f"a message on {self.topic} is too short for {fields}; send all of those, or "
                "correct the indices in the parameter file"
            ) from None
        for mark, complaint in self._marks:
            if mark.read(message) == ABSENT:
                raise AbsentFieldError(complaint)
        for entry, (joint, part) in self.joints.items():
            if joint in message.name:
                values, place = getattr(message, part, ()), message.name.index(joint)
                if place < len(values):
                    found.append((entry, float(values[place])))
        return found

    def _read_in_order(self, data: Any) -> list[tuple[int, float]]:
        values = data.tolist() if hasattr(data, "tolist") else data
        values = values if isinstance(values, list) else [values]
        if len(values) != len(self._order):
            raise InputError(
                f"a message on {self.topic} holds {counted(len(values), 'number')}, not the "
                f"{len(self._order)} of {', '.join(self._order)}; send those, or pick entries with "
                "fields such as data[0]"
            )
        return [(entry, as_number(values[place])) for entry, place in self._places.items()]

    def write(self, message: Any, vector: Sequence[float]) -> Any:
        """Fill a message with this topic's entries of the vector."""
        if self.joints:
            message.name = list(self._names)
            for part in {part for _, part in self.joints.values()}:
                values = getattr(message, part)
                values.extend([0] * (len(self._names) - len(values)))
        quaternions: dict[tuple[Step, ...], dict[str, float]] = {}
        for path, angle in self.fixed_angles.items():
            quaternions.setdefault(path.steps, {})[path.angle] = angle
        for entry, path in self.targets.items():
            if path.angle:
                quaternions.setdefault(path.steps, {})[path.angle] = vector[entry]
            else:
                path.write(message, self.rounders[entry](vector[entry]), self._blank)
        for steps, angles in quaternions.items():
            orient(reach(message, steps, self._blank), *(angles.get(a, 0.0) for a in ANGLES))
        if self.turned:
            write_turned(message, {part: vector[entry] for entry, part in self.turned.items()})
        return message


def named_topics(name: str, topics: Iterable[str]) -> list[str]:
    """Return those that the TOPIC of `TOPIC:FIELD` means. Without one, that is all."""
    return [t for t in topics if not name or f"/{t}".endswith(f"/{name.lstrip('/')}")]


def selectors(
    schemas: dict[str, Schema], fields: Sequence[str], key: str, spare: Collection[str] = ()
) -> list[Selector]:
    """Share the fields out among topics, given the type of each. `key` is blamed for a failure.

    A field goes to the topic that it names, else to those that have it, else in order to an array
    or to the topics of a single number. Only the topics in `spare` may be left without any.
    """
    shares: dict[str, dict[int, str]] = {topic: {} for topic in schemas}
    in_order: dict[int, str] = {}
    for entry, text in enumerate(fields):
        named, _, field = text.rpartition(":")
        topics = named_topics(named, schemas)
        having = [t for t in topics if Selector(t, schemas[t], {entry: field}).located]
        chosen = having or [t for t in topics if schemas[t].data]
        if not chosen:
            raise _unknown_field({t: schemas[t] for t in topics} or schemas, text, key)
        if not (having or named):
            in_order[entry] = field
            continue
        if len(chosen) > 1 and not all(schemas[t].joint_parts for t in chosen):
            raise InputError(f"'{text}' fits {' and '.join(chosen)}; in {key}, write TOPIC:{field}")
        for topic in chosen:
            shares[topic][entry] = field
    if in_order:
        _share_in_order(schemas, in_order, shares, key, spare)
    made = [Selector(t, schemas[t], dict(sorted(share.items()))) for t, share in shares.items()]
    for selector in made:
        if not selector.fields and selector.topic in spare:
            continue
        if not selector.fields or selector.located not in (set(), selector.fields.keys()):
            raise InputError(
                f"{key} must locate every entry that {selector.topic} carries, and at least one; "
                + offer(selector.topic, schemas[selector.topic])
            )
        _check_room(selector, schemas, key)
    return made


def _share_in_order(
    schemas: dict[str, Schema],
    fields: dict[int, str],
    shares: dict[str, dict[int, str]],
    key: str,
    spare: Collection[str],
) -> None:
    topics = {topic: schema.data for topic, schema in schemas.items() if schema.data}
    free = [topic for topic in topics if not shares[topic]] or list(topics)
    order = list(dict.fromkeys(fields.values()))
    if len(free) != len(order):
        free = [topic for topic in free if topic not in spare] or free
    if len(free) == 1:
        shares[free[0]].update(fields)
    elif len(free) == len(order) and all(topics[topic].length is None for topic in free):
        for entry, field in fields.items():
            shares[free[order.index(field)]][entry] = field
    else:
        raise InputError(
            f"{', '.join(order)} cannot go to {', '.join(free)} in order; give a topic of one "
            f"number for each, or in {key}, write TOPIC:{order[0]}"
        )


def _check_room(selector: Selector, schemas: dict[str, Schema], key: str) -> None:
    data, names = schemas[selector.topic].data, list(dict.fromkeys(selector.fields.values()))
    if data and not selector.located and data.length != 0:
        room = data.length or 1
        if len(names) > room or (data.fixed and len(names) < room):
            raise InputError(
                f"a message on {selector.topic} holds {room}, not the {len(names)} numbers of "
                f"{', '.join(names)}; correct the topics, their types or {key}: "
                + "; ".join(offer(*pair) for pair in schemas.items())
            )


def _unknown_field(schemas: dict[str, Schema], text: str, key: str) -> InputError:
    return InputError(
        f"no message on {', '.join(schemas)} has a number at '{text}'; correct {key}: "
        + "; ".join(offer(*pair) for pair in schemas.items())
    )


def offer(topic: str, schema: Schema, *, any_value: bool = False) -> str:
    fields = list(islice(schema.numeric_fields(texts=any_value), MOST_LISTED + 1))
    listed = ", ".join(fields[:MOST_LISTED]) + " and more" * (len(fields) > MOST_LISTED)
    return f"{topic} ({schema.name}) has {listed or 'no numbers'}"
