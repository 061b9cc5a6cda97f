"""`command.constants`: the fields that are the same in each command."""

import re
from collections.abc import Iterator, Sequence
from functools import reduce
from math import isfinite
from operator import or_
from typing import Any, NamedTuple

from ..errors import InputError
from .fields import Selector, named_topics, offer
from .paths import Path, as_number, holders, path_to
from .rounding import RANGES
from .schema import TEXTS, Schema

CONSTANT_NAME = re.compile(r"[A-Z][A-Z0-9_]*")
TRUTHS = {"true": True, "1": True, "false": False, "0": False}


class Constant(NamedTuple):
    path: Path
    value: Any
    text: str  # as the user wrote it
    is_filler: bool = False  # it came with a whole array, and gives way to any other value


def constants_by_topic(
    texts: Sequence[str], schemas: dict[str, Schema]
) -> dict[str, list[Constant]]:
    """Return each topic's constants, in the order in which to write them."""
    found: dict[str, list[Constant]] = {topic: [] for topic in schemas}
    for text in texts:
        try:
            for topic, constant in _read(text, schemas):
                found[topic].append(constant)
        except InputError as error:
            raise InputError(f"command.constants has '{text}'{error}") from None
    return {topic: sorted(own, key=lambda c: not c.is_filler) for topic, own in found.items()}


def check_overlaps(constants: Sequence[Constant], selector: Selector) -> None:
    """Refuse constants that the inputs, or other constants, would overwrite."""
    for place, constant in enumerate(constants):
        path, field = constant.path, constant.path.steps[0].name
        rivals = [
            f"'{other.text}'"
            for other in constants[:place]
            if other.is_filler == constant.is_filler and path.overlaps(other.path)
        ]
        rivals += [
            f"the input at {selector.fields[entry]}"
            for entry, target in selector.targets.items()
            if (path.overlaps(target) and (target.angle or not constant.is_filler))
            or (field == "name" and entry in selector.joints)
        ]
        if rivals:
            raise InputError(
                f"command.constants has '{constant.text}', but {rivals[0]} sets that on "
                f"{selector.topic}; remove one of them"
            )
        if field == "data" and selector.fields and not selector.located:
            raise InputError(
                f"command.constants has '{constant.text}', but the inputs fill data on "
                f"{selector.topic}; give their places in command.fields, as in data[0]"
            )


def _read(text: str, schemas: dict[str, Schema]) -> Iterator[tuple[str, Constant]]:
    """Errors go on from the constant's own text."""
    target, equals, value = (part.strip() for part in text.partition("="))
    named, _, field = target.rpartition(":")
    if not (equals and field):
        raise InputError("; write FIELD=VALUE or TOPIC:FIELD=VALUE")
    if not (topics := named_topics(named, schemas)):
        raise InputError(f", but command.topics has no {named}; name one of {', '.join(schemas)}")
    paths = {t: path for t in topics if (path := path_to(schemas[t], field, any_value=True))}
    if not paths:
        offers = "; ".join(offer(t, schemas[t], any_value=True) for t in topics)
        raise InputError(f", but no message has a value at '{field}'; correct it: {offers}")
    if len({path.kind for path in paths.values()}) > 1:
        raise InputError(f", which fits {' and '.join(paths)}; write TOPIC:{text}")
    for topic, path in paths.items():
        owners = list(holders(schemas[topic], path))
        for leaf, word in _entries(path, owners[-1], value):
            yield topic, Constant(leaf, _value(word, leaf, owners), text, is_filler=leaf != path)


def _entries(path: Path, holder: Schema, value: str) -> list[tuple[Path, str]]:
    """Share a list, or one value for all, out among the entries of a whole array."""
    *way, last = path.steps
    _, length, fixed = holder.members[last.name]
    if path.angle or length is None or last.place is not None:
        return [(path, value)]
    if value.startswith("[") and value.endswith("]"):
        words = [word.strip() for word in value[1:-1].split(",")] if value[1:-1].strip() else []
    elif fixed:
        words = [value] * length
    else:
        raise InputError(f", but {last.name} has no fixed length; write {last.name}=[A, B, ...]")
    if 0 < length < len(words) or (fixed and len(words) < length):
        raise InputError(f", but {last.name} holds {length} values; give that many")
    return [(Path((*way, last._replace(place=k))), word) for k, word in enumerate(words)]


def _value(word: str, path: Path, owners: list[Schema]) -> Any:
    kind, name = path.kind, path.angle or path.steps[-1].name
    if kind in TEXTS:
        return word[1:-1] if re.fullmatch(r"'.*'|\".*\"", word) else word
    if kind == "bool":
        if word.lower() not in TRUTHS:
            raise InputError(f", but {name} is a bool; give true or false")
        return TRUTHS[word.lower()]
    number = _number(word, owners)
    least, most = RANGES["octet" if kind == "byte" else kind]
    if kind.startswith("float"):
        if path.angle and not isfinite(number):
            raise InputError(f", but {name} is an angle; give a finite one, in radians")
        if not isfinite(number) or least <= number <= most:
            return float(number)
        raise InputError(f", but {name} is a {kind}; give a number from {least:g} to {most:g}")
    if not (least <= number <= most and number == int(number)):
        raise InputError(f", but {name} is a {kind}; give a whole number from {least} to {most}")
    return bytes([int(number)]) if kind == "bytes" else int(number)


def _number(text: str, owners: list[Schema]) -> float:
    """Read a number or a named constant of the message, or a mask of several with `|`."""
    named = _named_numbers(owners)
    terms: list[Any] = [named.get(word.strip(), _literal(word.strip())) for word in text.split("|")]
    if len(terms) == 1 and (number := terms[0]) is not None:
        return number
    bits = [term for term in terms if isinstance(term, int)]
    if len(bits) == len(terms):
        return reduce(or_, bits)
    names = f", or any of {', '.join(named)} with | between them" if named else ""
    raise InputError(f", but '{text}' is no number; give one{names}")


def _literal(word: str) -> float | None:
    if re.fullmatch(r"[-+]?([0-9]{1,20}|0x[0-9a-f]{1,16}|0b[01]{1,64})", word := word.lower()):
        return int(word, 0 if "x" in word or "0b" in word[:3] else 10)
    try:
        return float(re.sub(r"\.(nan|inf)", r"\1", word))  # YAML's spelling
    except ValueError:
        return None


def _named_numbers(owners: list[Schema]) -> dict[str, float]:
    """An inner message's names go before those of the messages around it."""
    named = {}
    for message in (owner.blank(owner.name) for owner in owners):
        for name in filter(CONSTANT_NAME.fullmatch, dir(message)):
            value = getattr(message, name)
            if isinstance(value, int | float | bytes) and not name.endswith("__DEFAULT"):
                named[name] = int(as_number(value)) if isinstance(value, bytes) else value
    return named
