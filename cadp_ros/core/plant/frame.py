"""The operating point and the limits, as the user gives them."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from .pose import Pose, short_way
from .problem import Problem
from .scaling import Scaling


@dataclass(frozen=True)
class Frame:
    """The operating point, the box of limits around it and the fallback, in the user's units."""

    state: Array
    input: Array
    state_min: Array
    state_max: Array
    input_min: Array
    input_max: Array
    input_rate: Array  # inf where there is no limit
    angles: Array  # the indices of the states that wrap around
    sample_time: float
    names: tuple[str, ...]  # of the states
    fallback: Array  # the command
    give_up_after: float  # seconds outside the region
    velocities: dict[int, int] = field(default_factory=dict)  # each one's index, and its position's
    rates: tuple[int, ...] = ()  # the states that are speeds, with or without a position
    held: tuple[int, ...] = ()  # a state for each input, whose latest reading replaces `fallback`
    starts_held: bool = False  # the first setpoint is near the first state
    is_uniform: bool = False  # no place in the range is special, not even the operating point
    budget: int | None = None  # of a sample's searches, where the user has set one
    pose: Pose | None = None

    @property
    def stays(self) -> Array:
        """Marks the states that keep their value when the robot stops, as a speed does not."""
        return ~np.isin(np.arange(len(self.state)), self.rates)

    def deviation(self, x: Array) -> Array:
        """Return ``x - state``, with angles wrapped to [-pi, pi). Rows of states work too."""
        deviation = x - self.state
        if len(self.angles):
            deviation[..., self.angles] = short_way(deviation[..., self.angles])
        return deviation

    def error(self, x: Array, goal: Array) -> Array:
        """Return ``x - goal``, with a vehicle's heading the short way round."""
        error = x - goal
        if self.pose:
            error[..., self.pose.heading] = short_way(error[..., self.pose.heading])
        return error

    def in_own_axes(self, x: Array, vector: Array) -> Array:
        """Turn a difference of states into the axes of a vehicle at x, where its gain holds."""
        if not (pose := self.pose):
            return vector
        return pose.turned(vector, self.state[pose.heading] - x[..., pose.heading])

    def scaling(self, problem: Problem, free_range: Array) -> Scaling:
        """Scale each entry by its limits, and a state without limits by `free_range`."""
        states = self._unit(self.state_max - self.state, self.state - self.state_min)
        states = np.where(np.isinf(states), free_range[: len(states)], states)
        states = self.pose.units(states) if self.pose else states
        inputs = self._unit(self.input_max - self.input, self.input - self.input_min)
        scaling = Scaling.of(problem, problem.history.spread(states, inputs), inputs)
        offset = max(np.abs(self.state / states).max(), np.abs(self.input / inputs).max())
        return replace(scaling, offset=float(offset))

    def _unit(self, above: Array, below: Array) -> Array:
        return (above + below) / 2 if self.is_uniform else np.minimum(above, below)
