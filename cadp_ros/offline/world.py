"""A scenario's plant with its sensors, delay and setpoints, one step at a time."""

from pathlib import Path
from typing import Protocol

import numpy as np

from ..config.scenario import Scenario
from ..core.arrays import Array
from ..core.design.linearisation import holding_input, linearise
from ..core.plant.actuator import Actuator
from .dynamics import UserDynamics
from .policy import Policy

RUNAWAY = 1e9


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
        return self.state + self._noise("noise.measurement")

    def advance(self, u: Array, step: int) -> None:
        (A, B), frame = self.linear(step), self._frame
        self._stacked[: len(A)] = self.state - frame.state
        moved = A @ self._stacked + B @ (u - frame.input)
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
        self._dynamics = UserDynamics("dynamics", path, sample_time, continuous=continuous)
        self._units = np.append(np.ones(len(start)), self._frame.input_max - self._frame.input_min)
        self._dynamics(start, self._frame.input, self._values["parameters"])  # fail now, if at all

    def advance(self, u: Array, step: int) -> None:
        if np.abs(self.state).max() < RUNAWAY:  # beyond it the model might only overflow
            moved = self._dynamics(self.state, u, self._values["parameters"])
            self.state = moved + self._values["load"] + self._noise("noise.disturbance")

    def linear(self, step: int) -> tuple[Array, Array]:
        x, p = self._frame.state, self._values["parameters"]
        model = linearise(self._dynamics, x, self.holding_input(x), p, self._units)
        return model.A, model.B

    def holding_input(self, x: Array) -> Array:
        p = self._values["parameters"]
        return holding_input(self._dynamics, x, self._frame.input, p, self._units)


class World:
    def __init__(self, scenario: Scenario) -> None:
        settings, self._values = scenario.settings, scenario.values
        self._settings = settings
        # Streams of their own, so that the noise never repeats the controller's exploration.
        start_rng, noise_rng, self._loss_rng, self._input_rng = (
            np.random.default_rng([self._values["seed"], stream]) for stream in (1, 2, 3, 4)
        )
        start = self._values["initial_state"]
        if start is None and settings.problem.plants:
            start = settings.frame.state
        elif start is None:
            n, first = settings.problem.n, settings.first
            root = np.linalg.cholesky(first.P[:n, :n] / first.level).T
            direction = start_rng.standard_normal(n)
            start = settings.frame.state + np.linalg.solve(
                root, direction / np.linalg.norm(direction)
            )
        self.plant: Plant
        if self._values["dynamics"]:
            self.plant = NonlinearPlant(scenario, start, noise_rng)
        elif scenario.is_urdf:
            from .urdf_robot import UrdfRobot  # MuJoCo is optional

            self.plant = UrdfRobot(scenario, start, noise_rng)
        elif self._values["plant"] == "linear":
            self.plant = LinearPlant(scenario, start, noise_rng)
        else:
            from .robots import Robot  # MuJoCo is optional

            self.plant = Robot(scenario, start)
        self.step = 0
        lag = self._values["input_lag"] / settings.sample_time
        delay, direct = self._values["input_delay"], self._values["input_direct"]
        self._actuator = Actuator(settings.problem.m, delay, lag, direct=direct)
        self._in_actuator = np.resize(settings.frame.input, self._actuator.size)
        self.measured = self.plant.measure()
        self.dropped = False  # whether `measured` is lost on its way to the controller
        self._policy = None
        if self._values["policy.kinds"]:
            self._policy = Policy(scenario, *self.plant.linear(0))
        self.proposal = self._propose()

    def _propose(self) -> Array | None:
        if self._policy is None or self.dropped:
            return None
        return self._policy.propose(self.step, self.measured, self.reference)

    @property
    def time(self) -> float:
        return self.step * self._settings.sample_time

    @property
    def reference(self) -> Array:
        references = self._values["references"]
        if references is None:
            return self._settings.frame.state
        return references[self.step // self._values["reference_steps"] % len(references)]

    @property
    def sends_references(self) -> bool:
        """With a policy, the setpoints are that policy's own."""
        return self._values["references"] is not None and self._policy is None

    def advance(self, command: Array) -> Array:
        """Apply a command. Return the step's record: step, x, u, y and the reference.

        With a policy, its proposal follows, which is NaN where there was none.
        """
        seen = self.measured * np.nan if self.dropped else self.measured
        record = np.concatenate([[self.step], self.plant.state, command, seen, self.reference])
        if self._policy:
            record = np.append(record, command * np.nan if self.proposal is None else self.proposal)
        self._in_actuator, acting = self._actuator.advance(self._in_actuator, command)
        noise = self._values["noise.input"] * self._input_rng.uniform(-1, 1, len(command))
        self.plant.advance(acting + noise, self.step)
        self.step += 1
        self.measured = self.plant.measure()
        self.dropped = self._loss_rng.random() < self._values["drop_rate"]
        self.proposal = self._propose()
        return record
