"""How long `cadp replay` takes on a wide log and on a long one, from its start to its exit."""

import subprocess
import sys
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import yaml

from cadp_ros.core.arrays import Array

from .made_up import SAMPLE_TIME, Truth, plain_keys, random_dynamics, record

AXIS = np.array([[1, 0.02], [0, 0.97]]), np.array([[0.0005], [0.05]])


def _logged(truth: Truth, K: Array, rows: int, hold: int, size: float) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    signal = np.repeat(rng.uniform(-size, size, (rows // hold, truth.m)), hold, axis=0)
    return record(truth, K, signal, rng)


def _seconds(folder: Path, y: Array, u: Array, *options: str) -> float:
    keys, log, file = plain_keys(y.shape[1], u.shape[1]), folder / "log.csv", folder / "log.yaml"
    rows = np.column_stack([SAMPLE_TIME * np.arange(len(y)), y, u])
    header = ",".join(["time", *keys["states"], *keys["inputs"]])
    np.savetxt(log, rows, "%.6g", ",", header=header, comments="")
    file.write_text(yaml.safe_dump({"cadp_controller": {"ros__parameters": keys}}))
    cadp, began = Path(sys.executable).with_name("cadp"), perf_counter()
    command = [cadp, "replay", log, "--config", file, "--out", folder / "out", *options]
    done = subprocess.run(list(map(str, command)), capture_output=True, check=False)
    assert b"prediction:" in done.stdout, done.stderr
    return perf_counter() - began


def log_times(folder: Path) -> dict[str, Any]:
    wide = random_dynamics(np.random.default_rng(0), 12, 4, False)
    quiet = Truth(wide[0], wide[1], 12, np.zeros(4), sensor=1e-3, disturbance=3e-4)
    noisy = Truth(wide[0], wide[1], 12, np.zeros(4), 0, 0.5, 0.7, sensor=0.01, disturbance=5e-3)
    axis = Truth(*AXIS, 1, np.zeros(1), 1, 0.6, 0.7, 1e-3, 2e-3, friction=0.1, quantum=4e-3)
    cases = {
        "12 states, 3,000 rows": _logged(quiet, np.zeros((4, 12)), 3000, 5, 0.25),
        "the same, noisy and with a lag": _logged(noisy, np.zeros((4, 12)), 3000, 5, 0.25),
    }
    rows = {name: {"seconds": _seconds(folder, *log)} for name, log in cases.items()}
    long = _seconds(folder, *_logged(axis, -np.eye(1), 25_000, 25, 0.5), "--best-effort")
    return rows | {"an axis with friction, 25,000 rows, as a best effort": {"seconds": long}}
