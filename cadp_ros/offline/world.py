"""A scenario's plant with its sensors, delay and setpoints, one step at a time."""

import numpy as np

from ..config.scenario import Scenario
from ..core.arrays import Array
from ..core.plant.actuator import Actuator
from .plants import LinearPlant, NonlinearPlant, Plant
from .policy import Policy


class World:
    def __init__(self, scenario: Scenario) -> None:
        settings, self._values = scenario.settings, scenario.values
        self._settings = settings
        # Streams of their own, so that the noise never repeats the controller's exploration.
        start_rng, noise_rng, self._loss_rng, self._input_rng = (
            np.random.default_rng([self._values["seed"], stream]) for stream in (1, 2, 3, 4)
        )
        self.plant = _plant(scenario, _start(scenario, start_rng), noise_rng)
        self.step = 0
        lag = self._values["input_lag"] / settings.sample_time
        delay, direct = self._values["input_delay"], self._values["input_direct"]
        self._actuator = Actuator(settings.problem.m, delay, lag, direct=direct)
        before = settings.problem.resting_input(self.plant.state - settings.frame.state)
        self._in_actuator = np.resize(settings.frame.input + before, self._actuator.size)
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


def _start(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Without `initial_state`, plans start at rest, and an ellipsoid on its boundary."""
    settings = scenario.settings
    if scenario.values["initial_state"] is not None:
        return scenario.values["initial_state"]
    if settings.problem.plants:
        return settings.frame.state
    n, first = settings.problem.n, settings.first
    root = np.linalg.cholesky(first.P[:n, :n] / first.level).T
    direction = rng.standard_normal(n)
    return settings.frame.state + np.linalg.solve(root, direction / np.linalg.norm(direction))


def _plant(scenario: Scenario, start: Array, rng: np.random.Generator) -> Plant:
    if scenario.values["dynamics"]:
        return NonlinearPlant(scenario, start, rng)
    if scenario.is_urdf:
        from .urdf_robot import UrdfRobot  # MuJoCo is optional

        return UrdfRobot(scenario, start, rng)
    if scenario.values["plant"] == "linear":
        return LinearPlant(scenario, start, rng)
    from .mujoco_robot import MujocoRobot

    return MujocoRobot(scenario, start)
