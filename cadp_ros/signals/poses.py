"""The numbers in a `PoseStamped`, and in the bytes of a `nav_msgs/Path`.

rclpy would make six objects of each pose of a path, and no state would be answered meanwhile.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array
from ..errors import InputError

BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # of plain CDR, which every ROS 2 middleware sends
PREAMBLE, STAMP, LENGTH, POSE = 4, 8, 4, 56  # bytes
BLOCK = 1000  # poses


class Poses(NamedTuple):
    frames: set[str]  # that the headers name
    rows: Array  # the position's x, y and z, and the orientation's x, y, z and w


def of_pose(message: Any) -> Poses:
    p, q = message.pose.position, message.pose.orientation
    return Poses({message.header.frame_id}, np.array([[p.x, p.y, p.z, q.x, q.y, q.z, q.w]]))


def of_path(serialized: bytes) -> Iterator[Poses]:
    """Yield its poses in blocks, and at least one block."""
    try:
        order, data = BYTE_ORDERS[serialized[:2]], serialized[PREAMBLE:]
        length_at = struct.Struct(f"{order}I").unpack_from
        end = STAMP + LENGTH + length_at(data, STAMP)[0]
        frames, end = {data[STAMP + LENGTH : end]}, end + -end % LENGTH
        count, end = length_at(data, end)[0], end + LENGTH
        for first in range(0, max(count, 1), BLOCK):
            numbers = []
            for _ in range(min(BLOCK, count - first)):
                start = end + STAMP + LENGTH
                end = start + length_at(data, start - LENGTH)[0]
                frames.add(data[start:end])
                end += -end % 8 + POSE
                numbers.append(data[end - POSE : end])
            rows = np.frombuffer(b"".join(numbers), f"{order}f8").reshape(len(numbers), 7)
            yield Poses({name.rstrip(b"\0").decode(errors="replace") for name in frames}, rows)
    except (KeyError, ValueError, struct.error):
        raise InputError("it is no nav_msgs/msg/Path in plain CDR; check its publisher") from None
