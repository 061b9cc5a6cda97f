"""The control loop in the user's units."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array
from ..learning.learner import LearningOptions
from ..plant.problem import Problem
from ..plant.scaling import Scaling
from ..safety.certificate import Certificate
from .loop import Loop

ABSURD = 1e6  # a sample this many times beyond the limits is no use as data


@dataclass(frozen=True)
class Frame:
    """The operating point, and the box of limits around it, in the user's units."""

    state: Array
    input: Array
    state_min: Array
    state_max: Array
    input_min: Array
    input_max: Array
    input_rate: Array  # inf where there is no limit
    angles: Array  # the indices of the states that wrap around

    def deviation(self, x: Array) -> Array:
        """Return ``x - state``, with angles wrapped to [-pi, pi). Rows of states work too."""
        deviation = x - self.state
        if len(self.angles):
            deviation[..., self.angles] = (deviation[..., self.angles] + np.pi) % (
                2 * np.pi
            ) - np.pi
        return deviation

    def scaling(self, problem: Problem, free_range: Array) -> Scaling:
        """Scale each entry by its nearer limit, and a state without limits by `free_range`."""
        states = np.minimum(self.state_max - self.state, self.state - self.state_min)
        states = np.where(np.isinf(states), free_range[: problem.n], states)
        inputs = np.minimum(self.input_max - self.input, self.input - self.input_min)
        scaling = Scaling.of(problem, states, inputs)
        offset = max(np.abs(self.state / states).max(), np.abs(self.input / inputs).max())
        return replace(scaling, offset=float(offset))


class Regulator:
    """Checks and scales what goes into a `Loop`, and what comes out."""

    def __init__(
        self, frame: Frame, problem: Problem, first: Certificate, options: LearningOptions
    ) -> None:
        self.frame, self.problem, self._first = frame, problem, first
        self.scaling = scaling = frame.scaling(problem, first.extent)
        options = replace(options, exploration=options.exploration / scaling.input)
        self.loop = Loop(scaling.problem(problem), first.scaled(scaling), options)
        self._state_unit, self._input_unit = scaling.state[: problem.n], scaling.input
        self._last_command = frame.input

    def step(self, x: Any) -> Array:
        """Return the safe command for the measured state x."""
        loop = self.loop
        self._measure(x)
        u = loop.propose()
        command = u * self._input_unit + self.frame.input
        if loop.acted or not loop.options.shield:
            # Inside the safe set this only undoes rounding. Outside, it is all that is left.
            command = self._saturate(command)
            u = (command - self.frame.input) / self._input_unit
        loop.commit(u)
        self._last_command = command
        return command.copy()

    def observe(self, x: Any, command: Any) -> None:
        """Learn from a state, and the command that another controller gave there."""
        u = (_vector(command, self.problem.m, "the command") - self.frame.input) / self._input_unit
        self._measure(x)
        self.loop.propose()  # for the status alone
        self.loop.commit(np.clip(u, -ABSURD, ABSURD))

    def interrupt(self, held: Array | None = None, samples: int = 1) -> None:
        """Note that samples were missed, while `held` or else the last command acted."""
        if held is not None:
            self._last_command = held
            held = (held - self.frame.input) / self._input_unit
        self.loop.interrupt(held, samples)

    def set_reference(self, x: Any) -> None:
        deviation = self.frame.deviation(_vector(x, self.problem.n, "the reference"))
        reference = np.clip(deviation, -1e100, 1e100) / self._state_unit
        if not np.array_equal(reference, self.loop.tracker.reference[: self.problem.n]):
            self.loop.tracker.reference = self.problem.pad(reference)
            self.loop.refresh()

    def set_weights(self, Q: Array, R: Array) -> None:
        self.problem = replace(self.problem, Q=Q, R=R)
        scaled = self.scaling.problem(self.problem)
        self.loop.set_weights(scaled.Q, scaled.R)

    def set_exploration(self, amplitude: Array) -> None:
        self.loop.exploration.amplitude = amplitude / self._input_unit
        self.loop.refresh()

    def set_paused(self, paused: bool) -> None:
        if paused != self.loop.paused:
            self.loop.identifier.discard()
            self.loop.paused = paused
            self.loop.refresh()

    @property
    def gain(self) -> Array:
        return self.scaling.inverse.gain(self.loop.learner.gain)

    @property
    def value(self) -> Array | None:
        """The learner's value matrix, in the units of the user's cost."""
        P = self.loop.learner.value
        if P is None:
            return None
        return self.scaling.inverse.form(P) * self.scaling.cost_unit(self.problem)

    @property
    def certificate(self) -> Certificate:
        """A copy of the certificate in force."""
        ellipsoid, first = self.loop.vouching, self._first
        if ellipsoid is self.loop.shield.first:  # the user's own numbers, untouched by rounding
            return replace(first, gain=first.gain.copy(), P=first.P.copy())
        return ellipsoid.certificate.scaled(self.scaling.inverse)

    @property
    def certificates(self) -> list[Certificate]:
        return [g.certificate.scaled(self.scaling.inverse) for g in self.loop.shield.ellipsoids]

    def _measure(self, x: Any) -> None:
        x = _vector(x, self.problem.n, "the state")
        y = self.frame.deviation(x) / self._state_unit
        if max(map(abs, y.tolist())) <= ABSURD:
            self.loop.measure(y)
            return
        # Only its direction matters for the command. Screening keeps it out of the data.
        y = np.clip(y, -1e300, 1e300)
        self.loop.measure(y / np.abs(y).max() * ABSURD)

    def _saturate(self, command: Array) -> Array:
        frame, last = self.frame, self._last_command
        if self.problem.size > self.problem.n:
            command = np.minimum(
                np.maximum(command, last - frame.input_rate), last + frame.input_rate
            )
        return np.minimum(np.maximum(command, frame.input_min), frame.input_max)


def _vector(value: Any, length: int, what: str) -> Array:
    try:
        vector = np.asarray(value)
        if vector.dtype.char != "d":
            vector = vector.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {length} real numbers, not {value!r}") from None
    if vector.shape != (length,):
        raise InputError(f"{what} must be a 1-D array of {length} numbers, not of {vector.shape}")
    if not all(map(isfinite, vector.tolist())):
        raise InputError(f"{what} must be finite, not {vector.tolist()}; skip this sample")
    return vector
