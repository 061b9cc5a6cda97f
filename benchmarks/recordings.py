"""Bags written from a true plant."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from cadp_ros.core.arrays import Array
from cadp_ros.signals.blanks import blank
from cadp_ros.signals.standard import standard_types

from .plants import Case

ARRAY = "std_msgs/msg/Float64MultiArray"
Row = tuple[float, Array, Array]  # time, state, command


def recorded(
    case: Case, steps: int, *, dither: float = 0.05, noise: float = 0.0, start: float = 0.05
) -> Iterator[Row]:
    """Run the first gain, with noise on its command and on the sensor."""
    rng, x = np.random.default_rng(0), np.full(case.n, start)
    for step in range(steps):
        y = x + noise * rng.uniform(-1, 1, case.n)
        u = case.K0 @ y + dither * rng.uniform(-1, 1, case.m)
        yield 100 + 0.02 * step, y, u
        x = case.A @ x + case.B @ u


def write_bag(
    folder: Path, rows: Iterable[Row], storage: str = "MCAP", compression: str = "NONE"
) -> Path:
    store, message = standard_types(), blank(ARRAY)
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        topics = [
            writer.add_connection(topic, ARRAY, typestore=store) for topic in ("/state", "/command")
        ]
        for time, *vectors in rows:
            for topic, lag, message.data in zip(topics, (0, 1e-3), vectors, strict=True):
                writer.write(topic, round((time + lag) * 1e9), store.serialize_cdr(message, ARRAY))
    return folder
