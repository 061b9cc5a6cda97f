"""Empty messages without ROS, of the standard types and of any whose definition is installed."""

from functools import cache
from typing import Any

from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)

from ..config.storage import read_text
from ..errors import InputError
from .catalogue import UndefinedTypeError, definition_files
from .schema import Schema, store_schema
from .standard import standard_types

LONGEST_DEFINITION = 1_000_000  # bytes; the longest standard types take 20 kB with their comments


@cache
def store_of(name: str) -> Any:
    """Return a type store with that type. An installed definition goes before the standard one."""
    store = get_typestore(Stores.EMPTY)
    definitions: dict[str, Any] = {}
    needed = [name]
    while needed:
        if (kind := needed.pop()) not in definitions:
            definitions[kind] = _definition(kind)
            for _, (node, detail) in definitions[kind][1]:
                inner = detail[0][1] if node.name in ("ARRAY", "SEQUENCE") else detail
                if isinstance(inner, str):  # a message type, and no number or string
                    needed.append(inner)
    store.register(definitions)
    return store


def _definition(name: str) -> Any:
    file = definition_files(name.partition("/")[0]).get(name)
    if file is None:
        if name not in standard_types().fielddefs:
            raise UndefinedTypeError(
                f"no definition of {name} is installed; source the workspace that has it"
            )
        return standard_types().fielddefs[name]
    text = read_text(file, LONGEST_DEFINITION)
    try:
        if file.suffix == ".msg":
            return get_types_from_msg(text, name)[name]
        lines = [line for line in text.splitlines() if not line.startswith("#include")]
        return get_types_from_idl("\n".join(lines))[name]
    except (TypesysError, KeyError):
        raise InputError(f"{file} does not define {name}; build its package again") from None


def schema(name: str) -> Schema:
    return store_schema(name, store_of(name))


def blank(name: str) -> Any:
    return schema(name).blank(name)
