"""`cadp demo`: the three nodes as processes, watched over ROS 2 by a fourth."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from subprocess import Popen
from time import monotonic

import numpy as np
import rclpy
import yaml
from cadp_interfaces.msg import ControllerStatus, ShieldDecision
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from ..config.declaration import plain
from ..config.interruption import uninterrupted
from ..config.scenario import Scenario
from ..errors import InputError
from ..offline.run import Milestone, Parts, Run
from ..offline.simulation import observer
from . import processes
from .ports import RETAINED

DURATION = 20.0  # seconds of real time that a long run aims for
STEP_TIME = (0.002, 0.01)  # the seconds for a step lie in this range, or are the sample time
PATIENCE = 60.0  # seconds without progress


def demo(scenario: Scenario) -> Run:
    processes.isolate()
    namespace = f"/cadp_demo_{os.getpid()}"
    with ExitStack() as stack:
        config = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "scenario.yaml"
        config.write_text(lockstep_parameters(scenario))
        arguments = ["-r", f"__ns:={namespace}", "-p", f"config_file:={config}"]
        children: list[Popen] = []
        stack.callback(processes.stop, children)
        with uninterrupted():  # an exception in the middle of a start would lose the child
            for entry in ("server", "simulator", "controller"):  # they are stopped in reverse
                children.append(processes.start(entry, arguments))
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        watcher = Watcher(namespace, children)
        stack.callback(watcher.destroy_node)
        watcher.watch(scenario.values["steps"])
    return _as_run(scenario, watcher)


def lockstep_parameters(scenario: Scenario) -> str:
    settings = scenario.settings
    # Lockstep keeps the run valid on a busy machine. A demo leaves a robot's memory alone.
    controller = settings.given | {
        "autostart": False,
        "observe": False,
        "memory.file": "",
        "proposal.wait": 0.0,  # the simulator's proposal comes before its state
        "state.lockstep": True,
        "state.timeout": PATIENCE + settings.sample_time,
        "status.period": 0.1,
        "use_sim_time": False,
    }
    simulator = {key: plain(value) for key, value in scenario.values.items() if value is not None}
    step_time = float(np.clip(DURATION / scenario.values["steps"], *STEP_TIME))
    simulator |= {"lockstep": True, "speed": max(settings.sample_time / step_time, 1.0)}
    sections = {"cadp_controller": controller, "plant_simulator": simulator}
    return yaml.safe_dump({name: {"ros__parameters": keys} for name, keys in sections.items()})


class Watcher(Node):
    def __init__(self, namespace: str, children: list[Popen]) -> None:
        super().__init__("cadp_demo", namespace=namespace)
        self._children = children
        # First, so that a controller whose status arrives has found it, and drops no answer to it.
        self._lifecycle = self.create_client(ChangeState, "cadp_controller/change_state")
        self.records: list[np.ndarray] = []
        self.statuses: list[ControllerStatus] = []
        self._truth = self.create_subscription(
            Float64MultiArray,
            "plant_simulator/truth",
            lambda m: self.records.append(np.array(m.data)),
            RETAINED,
        )
        self.create_subscription(
            ControllerStatus, "cadp_controller/status", self.statuses.append, 1000
        )
        self.decisions: list[ShieldDecision] = []
        self._shield = self.create_subscription(
            ShieldDecision, "cadp_controller/shield", self.decisions.append, 1000
        )
        self._connected = False
        self.doubts: dict[str, None] = {}  # all that there were during the run, in their order
        self.warnings: dict[str, None] = {}
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for entry in message.status:
            if entry.hardware_id == f"{self.get_namespace()}/cadp_controller":
                values = {pair.key: pair.value for pair in entry.values}
                self._connected = values["command_heard"] == values["shield_heard"] == "True"
                self.doubts |= dict.fromkeys(filter(None, values["doubts"].split(", ")))
                self.warnings |= dict.fromkeys(values["warnings"].splitlines())

    def watch(self, steps: int) -> None:
        """Activate the controller once everyone has found each other, and record the run."""
        self._until("the solver", lambda: self.statuses and self.statuses[-1].solver == "idle")
        self._until("the simulator", lambda: self.count_publishers(self._truth.topic_name))
        self._until("the shield's topic", lambda: self.count_publishers(self._shield.topic_name))
        self._until("a listener to the command and the shield", lambda: self._connected)
        self._until("the controller", self._lifecycle.service_is_ready)
        for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            request = ChangeState.Request(transition=Transition(id=transition))
            self._until("the controller", self._lifecycle.call_async(request).done)
        for step in tqdm(range(steps), unit="step", disable=None, leave=False):
            self._until("the next step", lambda step=step: len(self.records) > step)  # type: ignore[misc]
        self._until("the last status", lambda: self.statuses[-1].steps >= steps)
        self._until("the shield", lambda: self.decisions and self.decisions[-1].step >= steps)

    def _until(self, what: str, condition: Callable[[], object]) -> None:
        deadline = monotonic() + PATIENCE
        while not condition():
            if any(child.poll() is not None for child in self._children):
                raise InputError("a node has stopped; its own message is above")
            if monotonic() > deadline:
                raise InputError(
                    f"gave up waiting for {what}; check that loopback traffic is allowed"
                )
            rclpy.spin_once(self, timeout_sec=0.05)


def _as_run(scenario: Scenario, watcher: Watcher) -> Run:
    steps, size = scenario.values["steps"], scenario.settings.problem.size
    statuses = [status for status in watcher.statuses if status.steps <= steps]
    milestones = [
        Milestone(
            max(status.steps - 1, 0),
            np.reshape(status.gain, (-1, size)),
            np.reshape(status.value, (size, size)) if status.value else None,
            np.reshape(status.certificate_p, (size, size)) / status.certificate_level,
        )
        for status in statuses
    ]
    kept = ("guarantee", "certificates", "rejected_samples", "plant_changes", "evaluations")
    summary: dict[str, object] = {"guaranteed": not watcher.doubts, "doubts": list(watcher.doubts)}
    summary["warnings"] = list(watcher.warnings)
    summary |= {key: getattr(statuses[-1], key) for key in kept}
    records = np.array(watcher.records[:steps])
    # A state that was sent twice got two answers, so steps are matched by their commands.
    changed = {tuple(decision.command) for decision in watcher.decisions if decision.acted}
    acted = np.array(
        [tuple(command) in changed for command in Parts.of(records, scenario).commands]
    )
    return Run(scenario, records, milestones, summary, acted, observer(scenario, records))
