"""The robot guide's example, followed literally against a joint whose commands come late."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from cadp_interfaces.msg import ControllerStatus
from manual import example
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.rig import Rig
from cadp_ros.cli.main import main

PERIOD, SUBSTEPS = 0.01, 10
SETPOINTS, EACH = (1.0, 1.3, 0.5, 1.8, 1.0), 200
PATIENCE: dict[str, Any] = {"state.timeout": 600, "solver.timeout": 10, "status.period": 0.05}


def designed_example(folder: Path) -> Path:
    tree = yaml.safe_load(example("Matrices"))
    tree["/**/cadp_controller"]["ros__parameters"]["memory"]["file"] = str(folder / "elbow.json")
    (folder / "rough.yaml").write_text(yaml.safe_dump(tree))
    if main(["design", str(folder / "rough.yaml"), "--out", str(folder / "robot.yaml")]):
        raise RuntimeError("the guide's example has no design")
    return folder / "robot.yaml"


class Elbow:
    """It is 20 % lighter than declared, has friction, and takes each command 2 to 8 ms late."""

    def __init__(self) -> None:
        self.x, self._held, self._rng = np.array([1.0, 0.0]), 2.0, np.random.default_rng(0)
        self.broken = 0

    def message(self) -> JointState:
        angle, rate = self.x + self._rng.uniform(-1, 1, 2) * [0.0002, 0.01]
        return JointState(name=["elbow"], position=[float(angle)], velocity=[float(rate)])

    def advance(self, effort: float) -> None:
        late, h = self._rng.integers(2, 9), PERIOD / SUBSTEPS
        for k in range(SUBSTEPS):
            angle, rate = self.x
            acting = (self._held if k < late else effort) - 2.0 - 0.2 * np.sign(rate)
            change = h * (12 * (angle - 1) - 1.4 * rate + 9.6 * acting)
            self.x = np.array([angle + h * (rate + change / 2), rate + change])
        self._held = effort
        self.broken += not (0.2 <= self.x[0] <= 2 and abs(self.x[1]) <= 3)


def follow(rig: Rig) -> dict[str, Any]:
    """The joint waits for each command and for the solver, so no machine is too slow."""
    states = rig.node.create_publisher(JointState, "state", 10)
    commands = rig.listen(Float64MultiArray, "command")
    statuses = rig.listen(ControllerStatus, "cadp_controller/status")
    rig.start("server")
    controller = rig.start("controller", "--params-file", designed_example(rig.folder), **PATIENCE)
    references = rig.publisher(Float64MultiArray, "reference")
    rig.until(lambda: len(statuses) > 1 and statuses[-1].solver == "idle")
    rig.until_heard()

    elbow, misses = Elbow(), []
    for step in range(len(SETPOINTS) * EACH):
        goal, message = SETPOINTS[step // EACH], elbow.message()
        if step % EACH == 0:
            references.publish(Float64MultiArray(data=[goal, 0.0]))
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(10**9 + step * 10**7, 10**9)
        rig.answer(commands, partial(states.publish, message))
        rig.until(lambda: statuses[-1].solver != "solving")
        elbow.advance(commands[-1].data[0] if commands else 2.0)
        if step % EACH == EACH - 1:
            misses.append(abs(elbow.x[0] - goal))
    status = rig.fresh(statuses, 3)[-1]  # events are logged after the status of their period
    log = rig.log(controller)
    return {
        "largest miss": max(misses),
        "broken": elbow.broken,
        "evaluations": status.evaluations,
        "guaranteed": status.guaranteed,
        "pushes logged": log.count("a push?"),
        "changes logged": log.count("plant has changed"),
    }
