"""`plant_simulator`: a scenario's plant behind the topics that the controller expects."""

from functools import partial
from math import ceil, isfinite
from time import monotonic
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray

from ..config.files import blaming
from ..config.parameters import SIMULATOR
from ..config.scenario import Scenario
from ..core.arrays import Array
from ..errors import InputError
from ..offline.world import World
from ..signals.derivatives import Integrator
from ..signals.fields import Selector
from ..signals.wiring import EPOCH, command_wires, proposal_wires, state_wires
from .action import flat
from .arguments import Arguments
from .base import BaseNode
from .ports import (
    RETAINED,
    ClockOutlet,
    Outlet,
    blank,
    listen,
    steady_timer,
)

# Seconds before an unanswered state is sent again. Without a stamp, a copy passes for the next
# state, so a controller that a busy machine has merely stalled should get none.
REPEAT, FIRST_REPEAT = 5.0, 0.25
GAP = 3  # steps between copies of a state: too many for a controller to learn from
LATE, HEADROOM = 0.25, 0.5  # steps that stamps may lag the clock, and lead it after catching up
SETTLE = 0.2  # seconds to wait for the answers to the other copies of a repeated state


class SimulatorNode(BaseNode):
    """The plant stands still until the first command, so that no start-up race topples it."""

    def __init__(self, arguments: Arguments) -> None:
        super().__init__(SIMULATOR.node)
        keys = arguments.keys(SIMULATOR, self)
        settings = arguments.controller_beside(self)
        with blaming(arguments.source and arguments.source.path):
            # The controller may get `guard` on its command line, which this node cannot see.
            scenario = Scenario(settings, keys, guarded=True)
            self._world = World(scenario)
            self._wires = command_wires(settings, blank)
            has_policy = bool(scenario.values["policy.kinds"])
            self._proposals = Outlet(self, proposal_wires(settings, blank) if has_policy else [])
            frame_id = settings.values["marker.frame_id"] if settings.pose else ""
            self._outlet = Outlet(self, state_wires(settings, blank), frame_id)
        self._values = values = scenario.values
        self.declare(SIMULATOR, values, settings.sizes)
        self._integrator = Integrator(settings)
        self._fields = self._integrator.step(self._world.measured.tolist())
        self._step_nanoseconds = round(settings.sample_time * 1e9)
        self._period = settings.sample_time / values["speed"]
        self._command: Array | None = None
        self._parts: dict[int, float] = {}  # of the next command
        self._inputs = len(settings.inputs)
        self._reference: Array = settings.frame.state
        self._awaited, self._copies = True, 0  # the state has no answer, and went out so often
        self._sent = self._ready = 0.0  # when it last did, and from when the plant may move on
        # Any other time gets a clock of its own, or its stamps would pass for those of old states.
        self._real_time = values["speed"] == 1 and not (
            values["lockstep"] or values["publish_clock"]
        )
        self._origin = EPOCH

        self._truth = self.create_publisher(Float64MultiArray, "~/truth", RETAINED)
        self._references = self.create_publisher(Float64MultiArray, "reference", 10)
        self._clock_outlet = ClockOutlet(self) if values["publish_clock"] else None
        for wire in self._wires:
            # Unless the plant waits, a lost command must not hold up the ones behind it.
            listen(self, wire, partial(self._on_part, wire.selector), reliable=values["lockstep"])
        steady_timer(self, self._period or 0.05, self._tick)

    def close(self) -> None:
        """Nothing is left to send."""

    def _on_part(self, selector: Selector, message: Any) -> None:
        try:
            entries = selector.read(message)
            if not all(isfinite(value) for _, value in entries):
                raise InputError(f"a command on {selector.topic} is not finite")
        except InputError as error:
            self.get_logger().error(f"{error}; ignored it", throttle_duration_sec=5)
            return
        self._parts.update(entries)
        if self._command is not None and not self._values["lockstep"]:  # each drive holds its own
            for entry, value in entries:
                self._command[entry] = value
        if len(self._parts) == self._inputs:
            parts, self._parts = self._parts, {}
            self._on_command(np.array([value for _, value in sorted(parts.items())]))

    def _on_command(self, command: Array) -> None:
        self._command = command
        if self._awaited:
            self._awaited = False
            self._ready = monotonic() + SETTLE * (self._copies > 1 and self._values["lockstep"])
            if not self._period and self._copies == 1:
                self._advance()

    def _tick(self) -> None:
        now, lockstep = monotonic(), self._values["lockstep"]
        if self._command is not None and not (lockstep and (self._awaited or now < self._ready)):
            self._advance()
        elif self._awaited and now - self._sent >= self._patience():
            self._send()

    def _patience(self) -> float:
        """Return the seconds before an unanswered state goes out again."""
        if self._values["lockstep"]:
            return FIRST_REPEAT if self._command is None else REPEAT
        return (self._gap() - 0.5) * self._period

    def _gap(self) -> int:
        """Return the steps between copies of a state. They need a gap once a controller runs."""
        return GAP if self.count_publishers(self.resolve_topic_name(self._wires[0].topic)) else 1

    def _advance(self) -> None:
        assert self._command is not None
        self._truth.publish(Float64MultiArray(data=flat(self._world.advance(self._command))))
        self._fields = self._integrator.step(self._world.measured.tolist())
        if self._world.dropped:  # nobody will answer, so the next tick moves on
            self._publish_time()
        else:
            self._awaited, self._copies = True, 0
            self._send()

    def _publish_time(self) -> int:
        nanoseconds = self._origin + self._world.step * self._step_nanoseconds
        if self._real_time:  # the plant stood still during a stall, but its clock must not have
            behind = (self.get_clock().now().nanoseconds - nanoseconds) / self._step_nanoseconds
            if behind > LATE:
                skipped = ceil(behind + HEADROOM) * self._step_nanoseconds
                self._origin += skipped
                nanoseconds += skipped
        if self._clock_outlet:
            self._clock_outlet.send(nanoseconds)
        return nanoseconds

    def _send(self) -> None:
        world = self._world
        if self._copies:  # a repeat needs a new stamp, or the controller would discard it
            self._origin += self._gap() * self._step_nanoseconds
        nanoseconds = self._publish_time()
        is_new = self._copies or not np.array_equal(world.reference, self._reference)
        if is_new and world.sends_references:
            self._reference = world.reference
            self._references.publish(Float64MultiArray(data=flat(world.reference)))
        if world.proposal is not None:  # first, so that the guard has it when the state comes
            self._proposals.send(world.proposal.tolist(), nanoseconds)
        self._outlet.send(self._fields, nanoseconds)
        self._sent, self._copies = monotonic(), self._copies + 1
