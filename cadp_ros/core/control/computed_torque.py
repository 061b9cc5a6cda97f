"""The regulator of an arm: total efforts outside, and the virtual input inside."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..learning.method import LearningOptions
from ..plant.cancellation import Cancellation, within
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..step.binding import view
from ..step.library import lib
from .inputs import finite_vector
from .messages import Report
from .regulator import Regulator

ABSURD = 1e6  # scaled


class ComputedTorque(Regulator):
    """`frame`, `problem` and `first` are of the virtual input; `efforts` is the user's frame."""

    def __init__(
        self,
        cancellation: Cancellation,
        efforts: Frame,
        frame: Frame,
        problem: Problem,
        first: Certificate,
        options: LearningOptions,
        coverage: float,
    ) -> None:
        self._cancellation, self._efforts = cancellation, efforts
        self._terms = cancellation.terms(frame.state)  # at the latest state
        self._effort = efforts.input  # the latest that acted
        remembered = (problem.size - problem.n) // problem.m
        back = np.linalg.inv(cancellation.at_pose)
        self._to_virtual = block_diag(np.eye(problem.n), *[back] * remembered)  # the longer state
        options = replace(options, exploration=cancellation.amplitude(options.exploration))
        super().__init__(frame, problem, first, options, "model", coverage, cancellation.arm)
        self._is_proved = self.status.noise_share >= 1

    def _command(self, x: Any, proposal: Any = None) -> Array:
        """Form the total effort. Where a proof holds, its limits never bind here."""
        x, proposal = self._checked(x, proposal)
        self._move_to(x)
        (per_unit, holding), frame = self._terms, self._efforts
        proposed = None if proposal is None else _virtual(self._terms, proposal)
        w = super()._command(x, proposed)
        push = per_unit.dot(w)
        wanted = (
            proposal if proposed is not None and np.array_equal(w, proposed) else holding + push
        )
        low = np.maximum(frame.input_min, self._effort - frame.input_rate)
        high = np.minimum(frame.input_max, self._effort + frame.input_rate)
        if ((low <= wanted) & (wanted <= high)).all():
            self._effort = wanted.copy()
        else:
            limited = within(holding, push, frame.input_min, frame.input_max)
            self._effort = within(self._effort, limited - self._effort, low, high)
            # A plan was proved for the whole command.
            self.kernel.overrule(_virtual(self._terms, self._effort), ends_plan=self._is_proved)
        return self._effort.copy()

    def _move_to(self, x: Array) -> None:
        self._terms = self._cancellation.terms(x)
        self._restate(self._current().memory, x, self._terms)

    def _restate(self, memory: Any, x: Array, terms: tuple[Array, Array]) -> None:
        """At the start, and across a gap or a push, it is the effort that stays the same, not w.

        So the commands that a memory holds are formed anew, for the terms of the state x.
        """
        kernel, past, m = self.kernel, memory.past, self.problem.m
        if kernel.size == self.problem.n:
            return
        # A best effort takes much of its load for pushes.
        if past.is_pending and not (self._is_proved and kernel.sensed(x).sample.is_unexplained):
            return
        held = np.clip(_virtual(terms, self._effort) / self.scaling.input, -ABSURD, ABSURD)
        change = held - view(past.command, m)
        for commands, count in (
            (past.queue, lib.CADP_MOST_SIZE),
            (past.lagged, m),
            (past.command, m),
        ):
            view(commands, count)[:] += np.resize(change, count)
        view(past.sent, m)[:] = held * self.scaling.input
        lib.cadp_drop_backup(memory)

    def _holds_from(self, x: Array) -> bool:
        memory = self._current().copy_of_memory()
        self._restate(memory, x, self._cancellation.terms(x))
        return self.kernel.is_safe(x, memory)

    def observe(self, x: Any, command: Any) -> None:
        x = finite_vector(x, self.problem.n, "the state")
        command = finite_vector(command, self.problem.m, "the command")
        self._move_to(x)
        super().observe(x, _virtual(self._terms, command))
        self._effort = command.copy()

    def interrupt(self, held: Array | None = None, samples: int = 1) -> None:
        if held is not None:
            self._effort, held = held, _virtual(self._terms, held)
        super().interrupt(held, samples)

    def set_weights(self, Q: Array, R: Array) -> None:
        super().set_weights(Q, self._cancellation.weight(R))

    def set_exploration(self, amplitude: Array) -> None:
        super().set_exploration(self._cancellation.amplitude(amplitude))

    @property
    def gain(self) -> Array:
        """The slope of the total effort at the operating point."""
        return self._total_gain(super().gain)

    @property
    def value(self) -> Array | None:
        P = super().value
        return None if P is None else self._to_virtual.T @ P @ self._to_virtual

    def _in_user_units(self, report: Report, scaled: Certificate | None) -> Certificate:
        virtual = super()._in_user_units(report, scaled)
        P = self._to_virtual.T @ virtual.P @ self._to_virtual
        return replace(virtual, gain=self._total_gain(virtual.gain), P=P)

    def _total_gain(self, K: Array) -> Array:
        cancellation = self._cancellation
        cancelled = self.problem.pad(cancellation.stiffness.T).T
        return cancellation.at_pose @ K @ self._to_virtual + cancelled


def _virtual(terms: tuple[Array, Array], effort: Array) -> Array:
    per_unit, holding = terms
    return np.linalg.lstsq(per_unit, np.clip(effort, -1e100, 1e100) - holding, rcond=None)[0]
