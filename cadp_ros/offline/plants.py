"""The true plant of a simulation: what it must offer, and the two kinds that need no MuJoCo."""

from pathlib import Path
from typing import Protocol

import numpy as np

from ..config.scenario import Scenario
from ..core.arrays import Array
from ..core.design.linearisation import holding_input, linearise
from ..core.plant.pose import short_way
from .dynamics import UserDynamics

RUNAWAY = 1e9  # a state from which a nonlinear model might only overflow, so it stays there


class Plant(Protocol):
    state: Array

    def measure(self) -> Array: ...

    def advance(self, u: Array, step: int) -> None: ...

    def linear(self, step: int) -> tuple[Array, Array]:
        """Return the true A and B at the operating point, with a row for each measured state."""

    def holding_input(self, x: Array) -> Array:
        """Return the input that truly holds the state x."""


class LinearPlant:
    def __init__(self, scenario: Scenario, start: Array, rng: np.random.Generator) -> None:
        self.state = start
        self._values, self._frame, self._rng = scenario.values, scenario.settings.frame, rng
        self._history = scenario.settings.problem.history
        self._stacked = self._history.spread(start - self._frame.state)  # it has been at rest

    def measure(self) -> Array:
        measured = self.state + self._noise("noise.measurement")
        if pose := self._frame.pose:
            measured[pose.heading] = short_way(measured[pose.heading])
        return measured

    def advance(self, u: Array, step: int) -> None:
        (A, B), frame = self.linear(step), self._frame
        self._stacked[: len(A)] = self.state - frame.state
        heading = self._stacked[frame.pose.heading] if frame.pose else 0.0
        own = frame.pose.seen(self._stacked, heading) if frame.pose else self._stacked
        moved = A @ own + B @ (u - frame.input)
        moved = frame.pose.in_world(moved, heading) if frame.pose else moved
        moved += self._values["load"] + self._noise("noise.disturbance")
        self.state = frame.state + np.clip(moved, -1e100, 1e100)  # a runaway stays a number
        self._stacked = self._history.advance(self._stacked, moved, u - frame.input)

    def linear(self, step: int) -> tuple[Array, Array]:
        values = self._values
        changed = values["change.step"] is not None and step >= values["change.step"]
        return values["change.A" if changed else "A"], values["B"]

    def holding_input(self, x: Array) -> Array:
        (A, B), frame = self._history.at_rest(*self.linear(0)), self._frame
        lacking = x - frame.state - A @ (x - frame.state) - self._values["load"]
        return frame.input + np.linalg.lstsq(B, lacking, rcond=None)[0]

    def _noise(self, key: str) -> Array:
        return self._values[key] * self._rng.uniform(-1, 1, len(self.state))


class NonlinearPlant(LinearPlant):
    """The user's dynamics, with the same sensors and disturbances."""

    def __init__(self, scenario: Scenario, start: Array, rng: np.random.Generator) -> None:
        super().__init__(scenario, start, rng)
        path, continuous = Path(self._values["dynamics"]), self._values["continuous"]
        sample_time = scenario.settings.sample_time
        self._given = UserDynamics("dynamics", path, sample_time, continuous=continuous)
        self._units = np.append(np.ones(len(start)), self._frame.input_max - self._frame.input_min)
        self._dynamics(start, self._frame.input, self._values["parameters"])  # fail now, if at all

    def _dynamics(self, x: Array, u: Array, p: Array) -> Array:
        """A vehicle's heading goes on past half a turn, even if the user's function wraps it."""
        after = self._given(x, u, p)
        return x + self._frame.error(after, x) if self._frame.pose else after

    def advance(self, u: Array, step: int) -> None:
        if np.abs(self.state).max() < RUNAWAY:
            moved = self._dynamics(self.state, u, self._values["parameters"])
            self.state = moved + self._values["load"] + self._noise("noise.disturbance")

    def linear(self, step: int) -> tuple[Array, Array]:
        x, p = self._frame.state, self._values["parameters"]
        model = linearise(self._dynamics, x, self.holding_input(x), p, self._units)
        return model.A, model.B

    def holding_input(self, x: Array) -> Array:
        p = self._values["parameters"]
        return holding_input(self._dynamics, x, self._frame.input, p, self._units)
