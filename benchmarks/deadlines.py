"""Late commands at 1 kHz: a cart-pole moves between setpoints, beside a node that only echoes."""

import gc
from collections import deque
from contextlib import closing
from math import ceil
from pathlib import Path
from time import sleep, time
from typing import Any

import numpy as np
from cadp_interfaces.msg import ControllerStatus
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from tqdm import trange

from cadp_ros.config.scenario import Scenario, find
from cadp_ros.offline.world import World

from . import priority
from .companions import companion
from .rig import Rig
from .tasks import design_of

RATE = 1000  # Hz
TURN = 5.0  # seconds that one node is driven before the other, and that a setpoint lasts
BEHIND = 100  # commands in a row that the driver missed; one may be lost, so it begins anew
QUIET = 0.2  # seconds without a command, after which none is on its way
WARM_UP = 10  # states before the count begins


class Driver:
    """A robot's driver: once in each period it reads what has come, and sends the next state.

    It has no executor to wake for each command; DDS notes when one arrives. A command is late if
    that is more than a period after its state was sent. The plant's clock, which stamps the
    states, stands still between turns and while the driver itself is stalled.
    """

    def __init__(self, rig: Rig, scenario: Scenario, prefix: str = "") -> None:
        self._world, self._frame = World(scenario), scenario.settings.frame
        self._states = rig.node.create_publisher(JointState, f"{prefix}joint_states", 10)
        self._commands = rig.node.create_subscription(
            Float64MultiArray, f"{prefix}command", _ignore, 1000
        )
        self._references = rig.node.create_publisher(Float64MultiArray, f"{prefix}reference", 10)
        self._message = JointState(name=["cart", "pole"])
        self._command, self._arrived = self._frame.input, 0.0
        self._awaited: deque[float] = deque()  # when each unanswered state was sent
        self._places: list[float] = []
        self._sent = self._punctual = self._lost = self._broken = 0
        self._seconds = 0.0

    def connect(self, rig: Rig) -> None:
        rig.until(self._states.get_subscription_count)
        answered, deadline = 0, time() + 60
        while answered < WARM_UP:
            if time() > deadline:
                raise TimeoutError(f"nothing answers on {self._commands.topic_name}")
            self._send()
            answered += not self._drain()
            self._world.step += 1  # a new stamp
        self._punctual = 0

    def turn(self, samples: int) -> None:
        self._references.publish(Float64MultiArray(data=self._world.reference.tolist()))
        sleep(QUIET)
        began = due = time()
        behind = 0
        for _ in range(samples):
            if (now := time()) > due + 0.5 / RATE:
                due = now
            due += 1 / RATE
            self._send()
            sleep(max(due - time(), 0))
            self._read()
            behind = behind + 1 if self._awaited else 0
            if behind >= BEHIND:
                self._lost, behind = self._lost + self._drain(), 0
            self._advance()
        self._sent, self._seconds = self._sent + samples, self._seconds + time() - began
        self._lost += self._drain()

    def _send(self) -> None:
        message, y = self._message, self._world.measured.tolist()
        seconds, step = divmod(self._world.step, RATE)
        message.header.stamp.sec, message.header.stamp.nanosec = 1 + seconds, step * 10**9 // RATE
        message.position, message.velocity = y[:2], y[2:]
        self._awaited.append(time())
        self._states.publish(message)

    def _read(self) -> None:
        """Commands come in the order of their states, so the last is in once all are."""
        while self._awaited and (
            taken := self._commands.handle.take_message(Float64MultiArray, False)
        ):
            self._command = np.array(taken[0].data)
            self._arrived = 1e-9 * taken[1]["received_timestamp"]
            if self._arrived >= self._awaited[0]:  # else it answers one that was given up
                self._punctual += self._arrived - self._awaited.popleft() <= 1 / RATE

    def _drain(self) -> int:
        """Wait for the commands that are still to come, and return how many never did."""
        began = time()
        while self._awaited and time() < max(began, self._arrived) + QUIET:
            sleep(1 / RATE)
            self._read()
        lost = len(self._awaited)
        self._awaited.clear()
        return lost

    def _advance(self) -> None:
        self._world.advance(self._command)
        x = self._world.plant.state
        self._broken += bool((np.abs(x) > self._frame.state_max).any())
        self._places.append(x[0])

    @property
    def timing(self) -> dict[str, Any]:
        return {
            "states": self._sent,
            "sent, Hz": round(self._sent / self._seconds),
            "late, %": 100 * (1 - self._punctual / self._sent),
            "never answered": self._lost,
        }

    @property
    def motion(self) -> dict[str, Any]:
        return {"rail used, m": np.ptp(self._places), "beyond a limit": self._broken}


def _ignore(_: Any) -> None:
    """The driver takes its messages itself."""


def deadlines(folder: Path, cache: Path, seconds: float) -> dict[str, Any]:
    path = design_of(find("cartpole"), cache, {"sample_time": 1 / RATE})
    return {
        name + label: row
        for label, real_time in priority.choices().items()
        for name, row in _beside_echo(folder, path, seconds, real_time=real_time).items()
    }


def _beside_echo(folder: Path, path: Path, seconds: float, *, real_time: bool) -> dict[str, Any]:
    prefix = priority.PREFIX if real_time else ()
    each, samples = round(min(TURN, seconds) * RATE), round(seconds * RATE)
    scenario = Scenario.from_file(path, {}, {"reference_steps": each})
    with closing(Rig(folder)) as rig, companion(rig, "echo", prefix):
        ours, echo = Driver(rig, scenario), Driver(rig, scenario, "echo/")
        statuses = rig.listen(ControllerStatus, "cadp_controller/status")
        rig.start("server")
        keys = scenario.settings.given | {"state.timeout": 600.0}  # it waits out the echo's turns
        remap = "-r", "state:=joint_states"
        rig.start("controller", *remap, prefix=prefix, config_file=rig.parameter_file(keys))
        rig.until(lambda: statuses and statuses[-1].solver == "idle")
        rig.until_heard()
        for driver in (ours, echo):
            driver.connect(rig)
        gc.freeze()
        with priority.raised(real_time):
            for turn in trange(ceil(samples / each), desc="1 kHz", disable=None, leave=False):
                for driver in (ours, echo):
                    driver.turn(min(each, samples - turn * each))
        gc.unfreeze()
        status = rig.fresh(statuses)[0]
    excess = {"over the echo's, %": ours.timing["late, %"] - echo.timing["late, %"]}
    health = {"guaranteed": status.guaranteed, "restarts": status.plant_changes}
    return {"cadp_controller": ours.timing | excess | ours.motion | health, "echo": echo.timing}
