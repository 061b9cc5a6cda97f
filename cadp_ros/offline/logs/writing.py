"""Standard MCAP bags, in the topics and types of a parameter file."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from ...signals.blanks import blank, standard_types
from ...signals.derivatives import Integrator
from ...signals.wiring import EPOCH, command_wires, compose, state_wires
from ..run import Run

LATENCY = 0.02  # samples from a state to its command


def mcap_writer(folder: Path) -> Writer:
    return Writer(
        folder, version=8, storage_plugin=StoragePlugin.MCAP
    )  # 8 reads in more ROS releases


def write_run_bag(run: Run, folder: Path) -> None:
    """Write what the controller saw and sent."""
    settings, store = run.scenario.settings, standard_types()
    states, commands, measured, _ = run.parts
    integrator, known = Integrator(settings), np.where(np.isfinite(measured), measured, states)
    published = np.array([integrator.step(state) for state in known.tolist()])
    streams = [(wire, published, 0.0) for wire in state_wires(settings, blank)]
    streams += [(wire, commands, LATENCY) for wire in command_wires(settings, blank)]
    with mcap_writer(folder) as writer:
        connections = [
            writer.add_connection("/" + wire.topic.lstrip("/"), wire.type, typestore=store)
            for wire, _, _ in streams
        ]
        for step in np.flatnonzero(np.isfinite(measured).all(axis=1)).tolist():
            for connection, (wire, rows, lag) in zip(connections, streams, strict=True):
                nanoseconds = EPOCH + round((step + lag) * settings.sample_time * 1e9)
                message = _with_arrays(compose(wire, rows[step].tolist(), nanoseconds, blank))
                writer.write(connection, nanoseconds, store.serialize_cdr(message, wire.type))


def _with_arrays(message: Any) -> Any:
    """`rosbags` serialises sequences of numbers only from NumPy arrays."""
    for field in fields(message):
        value = getattr(message, field.name)
        if is_dataclass(value):
            _with_arrays(value)
        elif field.name in ("data", "position", "velocity", "effort", "covariance"):
            setattr(message, field.name, np.array(value, float))
    return message
