"""Real nodes in processes of their own, and one more in this process to drive and watch them."""

import os
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import rclpy
import yaml
from cadp_interfaces.msg import ControllerStatus
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from cadp_ros.core.arrays import Array
from cadp_ros.nodes import processes
from cadp_ros.nodes.ports import quick_executor

from .plants import Case

_serial = count()


class Rig:
    """Each rig has a namespace of its own, on a DDS domain that stays on this machine."""

    def __init__(self, folder: Path, *, quick: bool = False) -> None:
        if not rclpy.ok():
            processes.isolate()
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.folder, self.namespace = folder, f"/rig_{os.getpid()}_{next(_serial)}"
        self.node = rclpy.create_node(
            "rig", namespace=self.namespace, start_parameter_services=False
        )
        self.executor = quick_executor() if quick else SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self._logs: dict[subprocess.Popen, Path] = {}

    def close(self) -> None:
        processes.stop(list(self._logs))
        self.executor.shutdown()
        self.node.destroy_node()

    def start(
        self, entry: str, *arguments: object, prefix: Sequence[str] = (), **parameters: Any
    ) -> subprocess.Popen:
        """Start a function of `cadp_ros.nodes.main`."""
        log = self.folder / f"{entry}_{next(_serial)}.log"
        words = [
            *map(str, arguments),
            *processes.as_arguments(parameters),
            "-r",
            f"__ns:={self.namespace}",
        ]
        with log.open("w") as stream:
            process = processes.start(entry, words, prefix=prefix, stdout=stream, stderr=stream)
        self._logs[process] = log
        return process

    def log(self, process: subprocess.Popen) -> str:
        return self._logs[process].read_text()

    def parameter_file(self, keys: dict[str, Any]) -> Path:
        path = self.folder / f"parameters_{next(_serial)}.yaml"
        path.write_text(yaml.safe_dump({"/**": {"ros__parameters": keys}}))
        return path

    def until(self, condition: Callable[[], Any], timeout: float = 60) -> Any:
        deadline = monotonic() + timeout
        while not (result := condition()):
            if monotonic() > deadline:
                logs = "\n".join(self.log(process)[-2000:] for process in self._logs)
                raise TimeoutError(f"the condition never held. The nodes said:\n{logs}")
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def listen(self, kind: type, topic: str, qos: Any = 1000) -> list[Any]:
        """Return a list that grows by each message."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind: type, topic: str) -> Any:
        """Return a publisher, once it has a subscriber. That one must be reliable."""
        publisher = self.node.create_publisher(kind, topic, 10)
        self.until(publisher.get_subscription_count)
        return publisher

    def wait(self, future: Any) -> Any:
        self.until(future.done)
        return future.result()

    def call(self, kind: Any, service: str, **fields: Any) -> Any:
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        return self.wait(client.call_async(kind.Request(**fields)))


class Driven:
    """A `cadp_controller` in lockstep with a true plant in this process.

    Without `arrays`, the caller publishes the states, from publishers that it made beforehand.
    Without `listening`, nothing here subscribes to the commands.
    """

    def __init__(
        self,
        rig: Rig,
        case: Case,
        *,
        name: str = "cadp_controller",
        arrays: bool = True,
        command_type: type = Float64MultiArray,
        prefix: Sequence[str] = (),
        listening: bool = True,
    ) -> None:
        self.rig, self.case = rig, case
        defaults = {"state.lockstep": True, "state.timeout": 600, "status.period": 0.05}
        keys = {key: value for key, value in (defaults | case.keys).items() if value is not None}
        self._topic = "" if name == "cadp_controller" else f"{name}/"
        # A best-effort subscriber misses what comes before it has found the publisher.
        self.states = (
            rig.node.create_publisher(Float64MultiArray, f"{self._topic}state", 10)
            if arrays
            else None
        )
        self.commands = rig.listen(command_type, f"{self._topic}command") if listening else []
        self.statuses = rig.listen(ControllerStatus, f"{name}/status")
        remaps = [
            f"__node:={name}",
            *(f"{topic}:={self._topic}{topic}" for topic in ("state", "command")),
        ]
        words = [word for remap in remaps for word in ("-r", remap)]
        self.process = rig.start(
            "controller", *words, prefix=prefix, config_file=rig.parameter_file(keys)
        )
        self.x = np.zeros(case.n)
        self.violations = 0

    @property
    def status(self) -> ControllerStatus:
        """The latest status. By the second one, the controller has found the rig's topics."""
        self.rig.until(lambda: len(self.statuses) > 1)
        return self.statuses[-1]

    @property
    def gain_error(self) -> float:
        return self.case.gain_error(np.reshape(self.status.gain, (self.case.m, -1)))

    def send(self, x: Any) -> None:
        assert self.states and self.status
        self.states.publish(Float64MultiArray(data=[float(value) for value in x]))

    def exchange(self, x: Any) -> Any:
        """Send a state, and return the command that answers it."""
        return self.answer(lambda: self.send(x))

    def answer(self, publish: Callable[[], object]) -> Any:
        """Return the command that follows a state, which is sent again if it seems lost."""
        before = len(self.commands)
        for _ in range(10):
            publish()
            with suppress(TimeoutError):
                return self.rig.until(lambda: self.commands[before:], timeout=5)[0]
        return self.rig.until(lambda: self.commands[before:], timeout=5)[0]

    def apply(self, u: Array) -> None:
        self.violations += self.case.breaks_limit(self.x, u)
        self.x = self.case.A @ self.x + self.case.B @ u

    def step(self) -> None:
        self.apply(np.array(self.exchange(self.x).data))

    def run_until(self, condition: Callable[[], Any], timeout: float = 60) -> None:
        def step_and_check() -> Any:
            self.step()
            return condition()

        self.rig.until(step_and_check, timeout)
