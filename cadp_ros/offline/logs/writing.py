"""Standard MCAP bags, in the topics and types of a parameter file."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from ...signals.blanks import blank, schema, store_of
from ...signals.derivatives import Integrator
from ...signals.schema import Schema
from ...signals.wiring import EPOCH, command_wires, compose, state_wires
from ..run import Run

LATENCY = 0.02  # samples from a state to its command
DTYPES = {"byte": "uint8", "octet": "uint8", "char": "uint8"}  # the rest are NumPy's own names


def mcap_writer(folder: Path) -> Writer:
    """Version 8 of the format reads in more ROS releases than the latest."""
    return Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)


def write_run_bag(run: Run, folder: Path) -> None:
    """Write what the controller saw and sent."""
    settings = run.scenario.settings
    states, commands, measured = run.parts[:3]
    integrator, known = Integrator(settings), np.where(np.isfinite(measured), measured, states)
    published = np.array([integrator.step(state) for state in known.tolist()])
    streams = [(wire, published, 0.0) for wire in state_wires(settings, blank)]
    streams += [(wire, commands, LATENCY) for wire in command_wires(settings, blank)]
    with mcap_writer(folder) as writer:
        connections = [
            writer.add_connection(
                "/" + wire.topic.lstrip("/"), wire.type, typestore=store_of(wire.type)
            )
            for wire, _, _ in streams
        ]
        for step in np.flatnonzero(np.isfinite(measured).all(axis=1)).tolist():
            for connection, (wire, rows, lag) in zip(connections, streams, strict=True):
                nanoseconds = EPOCH + round((step + lag) * settings.sample_time * 1e9)
                message = _with_arrays(compose(wire, rows[step].tolist(), nanoseconds, blank))
                data = store_of(wire.type).serialize_cdr(message, wire.type)
                writer.write(connection, nanoseconds, data)


def _with_arrays(message: Any, layout: Schema | None = None) -> Any:
    """`rosbags` serialises sequences of numbers only from NumPy arrays."""
    layout = layout or schema(message.__msgtype__)
    for name, member in layout.members.items():
        value = getattr(message, name)
        if member.is_numbers:
            setattr(message, name, np.array(value, DTYPES.get(member.kind, member.kind)))
        else:
            for inner in [value] if member.length is None else value:
                _with_arrays(inner, layout.inner(member))
    return message
