"""The definitions of ROS 2's standard message types, which need no ROS."""

from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_typestore


@cache
def standard_types() -> Any:
    return get_typestore(Stores.ROS2_JAZZY)
