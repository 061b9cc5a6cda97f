"""Bags written from a true plant, and the time and memory that replaying a long one takes."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from tqdm import tqdm

from cadp_ros.core.arrays import Array
from cadp_ros.signals.blanks import blank
from cadp_ros.signals.standard import standard_types

from .plants import Case, random_plant

ARRAY = "std_msgs/msg/Float64MultiArray"
REPORTING_MEMORY = (
    "from cadp_ros.cli.main import main; main(); print(open('/proc/self/status').read())"
)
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


def _children_seconds() -> float:
    return os.times().children_user + os.times().children_system


def long_bags(folder: Path) -> dict[str, Any]:
    case = random_plant(np.random.default_rng(0)).with_keys({"noise.measurement": 1e-4})
    config = folder / "long.yaml"
    config.write_text(yaml.safe_dump({"cadp_controller": {"ros__parameters": case.keys}}))
    rows: dict[str, Any] = {}
    for storage in ("MCAP", "SQLITE3"):
        shortest = None
        for steps in (100_000, 1_000_000):
            samples = tqdm(recorded(case, steps, noise=1e-4), "writing", steps, leave=False)
            bag = write_bag(folder / f"{storage}_{steps}", samples, storage)
            command = [
                sys.executable,
                "-c",
                REPORTING_MEMORY,
                "replay",
                bag,
                "--config",
                config,
                "--out",
                folder / "out",
            ]
            start = _children_seconds()
            output = subprocess.run(
                list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True
            ).stdout
            seconds = _children_seconds() - start
            shortest = shortest or seconds
            assert "gain:" in output
            peak = int(output.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            rows[f"{storage}, {steps} samples"] = {
                "processor seconds": seconds,
                "ratio": seconds / shortest,
                "peak MB": peak,
            }
    return rows
