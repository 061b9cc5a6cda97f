"""The regulator of an arm: total efforts outside, and the virtual input inside."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from ..control.loop import Loop
from ..control.regulator import ABSURD, Regulator, _vector
from ..learning.learner import LearningOptions
from ..plant.cancellation import Cancellation, within
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..safety.certificate import Certificate
from ..safety.ellipsoid_shield import Ellipsoid
from .paced_loop import PacedLoop


class ComputedTorque(Regulator):
    """`frame`, `problem` and `first` are of the virtual input; `efforts` is the user's frame."""

    loop: PacedLoop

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
        self._proposal: tuple[Array, Array] | None = None  # of this step: as an effort, and as w
        remembered = (problem.size - problem.n) // problem.m
        back = np.linalg.inv(cancellation.at_pose)
        self._to_virtual = block_diag(np.eye(problem.n), *[back] * remembered)  # the longer state
        options = replace(options, exploration=cancellation.amplitude(options.exploration))
        super().__init__(frame, problem, first, options, "model", coverage)

    def _make_loop(self, problem: Problem, first: Certificate, options: LearningOptions) -> Loop:
        return PacedLoop(problem, first, options, self._coverage, self._cancellation.arm)

    def step(self, x: Any, proposal: Any = None) -> Array:
        x = _vector(x, self.problem.n, "the state")
        if proposal is not None:
            proposal = _vector(proposal, self.problem.m, "the proposal")
        self._move_to(x)
        self._proposal = None if proposal is None else (proposal, _virtual(self._terms, proposal))
        super().step(x, self._proposal and self._proposal[1])
        return self._effort.copy()

    def _move_to(self, x: Array) -> None:
        self._terms = self._cancellation.terms(x)
        if self._jumps_to(x):
            past = self.loop.past
            past.command, past.in_actuator = self._restated(self._terms)
            self._last_command = past.command * self._input_unit

    def _jumps_to(self, x: Array) -> bool:
        """Say whether the loop remembers commands, which were formed for quite another state."""
        loop = self.loop
        return bool(len(loop.past.in_actuator)) and not loop.expects(self._scaled_state(x))

    def _restated(self, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return the loop's latest command and its actuator's state, for the terms of a new state.

        At the start, and across a gap or a push, it is the effort that stays the same, and not w.
        """
        past = self.loop.past
        held = np.clip(_virtual(terms, self._effort) / self._input_unit, -ABSURD, ABSURD)
        return held, past.in_actuator + np.resize(held - past.command, len(past.in_actuator))

    def is_safe(self, x: Any) -> bool:
        x, past = _vector(x, self.problem.n, "the state"), self.loop.past
        in_actuator = past.in_actuator
        try:
            if self._jumps_to(x):
                past.in_actuator = self._restated(self._cancellation.terms(x))[1]
            return super().is_safe(x)
        finally:
            past.in_actuator = in_actuator

    def _delivered(self, command: Array) -> Array:
        """Form the total effort. Where a proof holds, its limits never bind here."""
        (per_unit, holding), frame = self._terms, self._efforts
        push = per_unit.dot(command)
        wanted = holding + push
        if self._proposal and np.array_equal(command, self._proposal[1]):
            wanted = self._proposal[0].copy()
        low = np.maximum(frame.input_min, self._effort - frame.input_rate)
        high = np.minimum(frame.input_max, self._effort + frame.input_rate)
        if ((low <= wanted) & (wanted <= high)).all():
            self._effort = wanted
            return command
        limited = within(holding, push, frame.input_min, frame.input_max)
        self._effort = within(self._effort, limited - self._effort, low, high)
        self.loop.note_shortened()
        return _virtual(self._terms, self._effort)

    def observe(self, x: Any, command: Any) -> None:
        x, command = (
            _vector(x, self.problem.n, "the state"),
            _vector(command, self.problem.m, "the command"),
        )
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

    def _in_user_units(self, ellipsoid: Ellipsoid) -> Certificate:
        virtual = super()._in_user_units(ellipsoid)
        P = self._to_virtual.T @ virtual.P @ self._to_virtual
        return replace(virtual, gain=self._total_gain(virtual.gain), P=P)

    def _total_gain(self, K: Array) -> Array:
        cancellation = self._cancellation
        cancelled = self.problem.pad(cancellation.stiffness.T).T
        return cancellation.at_pose @ K @ self._to_virtual + cancelled


def _virtual(terms: tuple[Array, Array], effort: Array) -> Array:
    per_unit, holding = terms
    return np.linalg.lstsq(per_unit, np.clip(effort, -1e100, 1e100) - holding, rcond=None)[0]
