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
from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rcl_interfaces.srv import ListParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from std_msgs.msg import Float64MultiArray

from cadp_ros.core.arrays import Array
from cadp_ros.nodes import processes
from cadp_ros.nodes.ports import quick_executor

from .plants import Case

GLOBAL_TOPICS = ("/clock", "/diagnostics")
RESEND = 5.0  # seconds after which a message counts as lost; a busy machine stalls for less

_serial = count()


class Rig:
    """Each rig has a namespace of its own, on a DDS domain that stays on this machine.

    Another rig may share that domain, so even the global topics are moved into the namespace.
    """

    def __init__(
        self, folder: Path, *, quick: bool = False, start: Callable[..., Any] = processes.start
    ) -> None:
        if not rclpy.ok():
            processes.isolate()
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.folder, self.namespace = folder, f"/rig_{os.getpid()}_{next(_serial)}"
        self.remaps = [
            word
            for topic in GLOBAL_TOPICS
            for word in ("-r", f"{topic}:={self.namespace}/all{topic}")
        ]
        self.node = rclpy.create_node(
            "rig",
            namespace=self.namespace,
            cli_args=["--ros-args", *self.remaps],
            start_parameter_services=False,
        )
        self.executor = quick_executor() if quick else SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self._start = start
        self._logs: dict[subprocess.Popen, Path] = {}
        self._clients: dict[str, Any] = {}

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
            *(word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")),
            *self.remaps,
            "-r",
            f"__ns:={self.namespace}",
        ]
        with log.open("w") as stream:
            process = self._start(entry, words, prefix=prefix, stdout=stream, stderr=stream)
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

    def until_known(self, name: str) -> None:
        """Wait until that node has found each client made so far. Before, it drops its answers.

        Clients are found in their order, so it is enough that a newer one gets an answer.
        """
        probe = self.node.create_client(ListParameters, f"{name}/list_parameters")
        self.until(probe.service_is_ready)
        self._repeat(lambda: probe.call_async(ListParameters.Request()).done)
        self.node.destroy_client(probe)

    def call(self, kind: Any, service: str, **fields: Any) -> Any:
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self.until_known(service.rpartition("/")[0])
        client = self._clients[service]
        self.until(client.service_is_ready)
        return self.wait(client.call_async(kind.Request(**fields)))

    def answer(self, commands: list[Any], publish: Callable[[], object]) -> Any:
        """Return the command that follows a state, which is sent again if it seems lost."""
        before = len(commands)

        def send() -> Callable[[], list[Any]]:
            publish()
            return lambda: commands[before:]

        return self._repeat(send)[0]

    def _repeat(self, send: Callable[[], Callable[[], Any]]) -> Any:
        """Call `send` again whenever the condition that it returns takes too long."""
        for _ in range(10):
            with suppress(TimeoutError):
                return self.until(send(), RESEND)
        return self.until(send(), RESEND)

    def fresh(self, statuses: list[Any], count: int = 1) -> list[Any]:
        """Return the next statuses made from now on. The latest received may be seconds old."""
        now, seen = self.node.get_clock().now(), len(statuses)

        def later() -> list[Any]:
            return [s for s in statuses[seen:] if Time.from_msg(s.header.stamp) > now]

        self.until(lambda: len(later()) >= count)
        return later()[:count]

    def until_heard(self, name: str = "cadp_controller") -> None:
        """Wait until that controller has found a listener to its commands."""
        heard: list[bool] = []

        def note(message: DiagnosticArray) -> None:
            for entry in message.status:
                if entry.hardware_id == f"{self.namespace}/{name}":
                    heard.append(KeyValue(key="command_heard", value="True") in entry.values)

        subscription = self.node.create_subscription(DiagnosticArray, "/diagnostics", note, 100)
        self.until(lambda: any(heard))
        self.node.destroy_subscription(subscription)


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
        self._name, self._connecting = name, listening

    @property
    def status(self) -> ControllerStatus:
        """The latest status received, once the controller has found the rig's topics."""
        self.rig.until(lambda: len(self.statuses) > 1)
        if self._connecting:
            self._connecting = False
            self.rig.until_heard(self._name)
        return self.statuses[-1]

    def fresh_status(self) -> ControllerStatus:
        """Return a status that reflects each state answered so far. It needs the system's clock."""
        return self.rig.fresh(self.statuses)[0]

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
        return self.rig.answer(self.commands, publish)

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
