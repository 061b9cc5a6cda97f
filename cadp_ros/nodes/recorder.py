"""`bag_recorder`: the state and command topics, into a standard MCAP bag."""

from functools import partial
from typing import Any

from ..config.parameters import RECORDER
from ..config.storage import expanded
from ..errors import InputError
from ..offline.logs.writing import mcap_writer
from ..signals.blanks import store_of
from ..signals.wiring import command_wires, state_wires
from .arguments import Arguments
from .base import BaseNode
from .ports import blank, listen


class RecorderNode(BaseNode):
    def __init__(self, arguments: Arguments) -> None:
        super().__init__(RECORDER.node)
        folder = expanded(arguments.values(RECORDER, self)["bag"])
        settings = arguments.controller_beside(self)
        if folder.exists():
            raise InputError(f"{folder} exists; give `bag` a new folder")
        wires = [*state_wires(settings, blank), *command_wires(settings, blank)]
        stores = [store_of(wire.type) for wire in wires]  # before the folder is made
        self._heard: set[str] = set()
        self._writer = mcap_writer(folder)
        try:
            self._writer.open()
        except OSError as error:
            raise InputError(f"cannot write {folder}: {error.strerror}; change `bag`") from None
        for wire, store in zip(wires, stores, strict=True):
            topic = self.resolve_topic_name(wire.topic)
            connection = self._writer.add_connection(topic, wire.type, typestore=store)
            listen(self, wire, partial(self._write, connection), depth=1000, raw=True)

    def close(self) -> None:
        self._writer.close()

    def _write(self, connection: Any, data: bytes) -> None:
        if nanoseconds := self.get_clock().now().nanoseconds:  # zero until /clock has spoken
            self._writer.write(connection, nanoseconds, data)
            if connection.topic not in self._heard:
                self._heard.add(connection.topic)
                self.get_logger().info(f"recording {connection.topic}")
