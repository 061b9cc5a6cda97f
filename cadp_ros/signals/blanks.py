"""Empty messages of the standard types, without ROS. They come from the `rosbags` library."""

from functools import cache
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore


@cache
def standard_types() -> Any:
    return get_typestore(Stores.ROS2_JAZZY)


def blank(name: str) -> Any:
    store = standard_types()
    return store.types[name](**{key: _empty(*kind) for key, kind in store.fielddefs[name][1]})


def _empty(node: Nodetype, detail: Any) -> Any:
    if node == Nodetype.NAME:
        return blank(detail)
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    return [_empty(*detail[0]) for _ in range(detail[1] if node == Nodetype.ARRAY else 0)]
