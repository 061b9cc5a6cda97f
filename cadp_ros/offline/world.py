"""A scenario's plant with its sensors, delay and setpoints, one step at a time."""

from collections import deque
from typing import Protocol

import numpy as np

from ..config.scenario import Scenario
from ..core.arrays import Array


class Plant(Protocol):
    state: Array

    def measure(self) -> Array: ...

    def advance(self, u: Array, step: int) -> None: ...

    def linear(self, step: int) -> tuple[Array, Array]:
        """Return the true A and B at the operating point."""


class LinearPlant:
    def __init__(self, scenario: Scenario, start: Array, rng: np.random.Generator) -> None:
        self.state = start
        self._values, self._frame, self._rng = scenario.values, scenario.settings.frame, rng

    def measure(self) -> Array:
        return self.state + self._noise("noise.measurement")

    def advance(self, u: Array, step: int) -> None:
        (A, B), frame = self.linear(step), self._frame
        moved = A @ (self.state - frame.state) + B @ (u - frame.input)
        moved += self._values["load"] + self._noise("noise.disturbance")
        self.state = frame.state + np.clip(moved, -1e100, 1e100)  # a runaway stays a number

    def linear(self, step: int) -> tuple[Array, Array]:
        values = self._values
        changed = values["change.step"] is not None and step >= values["change.step"]
        return values["change.A" if changed else "A"], values["B"]

    def _noise(self, key: str) -> Array:
        return self._values[key] * self._rng.uniform(-1, 1, len(self.state))


class World:
    def __init__(self, scenario: Scenario) -> None:
        settings, self._values = scenario.settings, scenario.values
        self._settings = settings
        # Streams of their own, so that the noise never repeats the controller's exploration.
        start_rng, noise_rng, self._loss_rng = (
            np.random.default_rng([self._values["seed"], stream]) for stream in (1, 2, 3)
        )
        start = self._values["initial_state"]
        if start is None:
            n, first = settings.problem.n, settings.first
            root = np.linalg.cholesky(first.P[:n, :n] / first.level).T
            direction = start_rng.standard_normal(n)
            start = settings.frame.state + np.linalg.solve(
                root, direction / np.linalg.norm(direction)
            )
        self.plant: Plant
        if self._values["plant"] == "linear":
            self.plant = LinearPlant(scenario, start, noise_rng)
        else:
            from .robots import Robot  # MuJoCo is optional

            self.plant = Robot(scenario, start)
        self.step = 0
        self._in_flight = deque([settings.frame.input] * settings.problem.delay)
        self.measured = self.plant.measure()
        self.dropped = False  # whether `measured` is lost on its way to the controller

    @property
    def time(self) -> float:
        return self.step * self._settings.sample_time

    @property
    def reference(self) -> Array:
        references = self._values["references"]
        if references is None:
            return self._settings.frame.state
        return references[self.step // self._values["reference_steps"] % len(references)]

    def advance(self, command: Array) -> Array:
        """Apply a command. Return the step's record: step, x, u, y and the reference."""
        seen = self.measured * np.nan if self.dropped else self.measured
        record = np.concatenate([[self.step], self.plant.state, command, seen, self.reference])
        self._in_flight.append(command)
        self.plant.advance(self._in_flight.popleft(), self.step)
        self.step += 1
        self.measured = self.plant.measure()
        self.dropped = self._loss_rng.random() < self._values["drop_rate"]
        return record
