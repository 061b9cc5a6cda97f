"""The regulator of an arm whose commands are places. It never lets one leap."""

from math import inf
from typing import Any

import numpy as np

from ..arrays import Array
from ..step.binding import Decision, view
from .regulator import Regulator

LEAD = 3  # strides by which a command without a plan may lead its joint, which may be stuck


class PositionServos(Regulator):
    _is_in_doubt = False  # the latest reading had jumped, and was passed over

    @property
    def _sent(self) -> Array:
        return view(self.kernel.memory.past.sent, self.problem.m).copy()

    @property
    def has_fallback(self) -> bool:
        """Without a state since the start or the last fallback, no present place is known."""
        return bool(self.kernel.memory.past.missed < inf or not self.frame.held)

    @property
    def fallback(self) -> Array:
        frame = self.frame
        if not frame.held:
            return super().fallback
        low, high = np.minimum(frame.input_min, self._sent), np.maximum(frame.input_max, self._sent)
        return np.clip(self.reading[list(frame.held)], low, high)

    def _command(self, x: Any, proposal: Any = None) -> Array:
        """One wrong reading would become the command, so a jump counts only if it lasts."""
        x, proposal = self._checked(x, proposal)
        kernel, goals = self._current(), self.goals
        has_jumped = goals.has_jumped(x)
        self._is_in_doubt = has_jumped and not self._is_in_doubt
        if self._is_in_doubt:
            self.interrupt()
            return self._sent
        if has_jumped:
            goals.note_jump()
            kernel.skip(self._sent, 0)
        if kernel.memory.past.missed == inf:
            self._start_at(kernel.memory, x)
        last, command = self._sent, super()._command(x, proposal)
        if kernel.decision is Decision.OUTSIDE:
            here = self.frame.input + self.problem.resting_input(self.frame.deviation(x))
            stride = self._stride
            lead = LEAD * stride + self.problem.load
            command = command.clip(here - lead, here + lead).clip(last - stride, last + stride)
            kernel.overrule(command, ends_plan=True)
        return command

    @property
    def _stride(self) -> Array:
        """How far a command may move where no plan vouches for it. A servo is no faster."""
        frame, holding = self.frame, self.problem.holding
        assert holding is not None
        limits = np.minimum(frame.state_max, -frame.state_min)
        speeds = np.full(len(frame.state), inf)
        speeds[list(frame.velocities.values())] = limits[list(frame.velocities)]
        return np.minimum(speeds[holding.argmax(axis=1)] * frame.sample_time, frame.input_rate)

    def _holds_from(self, x: Array) -> bool:
        memory = self._current().copy_of_memory()
        if memory.past.missed == inf:
            self._start_at(memory, x)
        return not self.goals.has_jumped(x) and self.kernel.is_safe(x, memory)

    def _start_at(self, memory: Any, x: Array) -> None:
        """At first, and after a fallback, the earlier commands are those that hold the arm at x."""
        frame, past = self.frame, memory.past
        held = self.problem.resting_input(np.clip(frame.deviation(x), -1e100, 1e100))
        for commands in (past.queue, past.lagged, past.command):
            view(commands, len(commands))[:] = np.resize(held / self.scaling.input, len(commands))
        view(past.sent, self.problem.m)[:] = frame.input + held
