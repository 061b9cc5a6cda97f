"""What the loop remembers besides the latest reading, and from when that can be trusted."""

from math import inf

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem


class Past:
    """The actuator's state, and the stacked state of earlier readings and inputs.

    Before the first reading, the robot is taken to have rested there under the operating input.
    """

    def __init__(self, problem: Problem) -> None:
        self._actuator, self._history = problem.actuator, problem.history
        self.command = np.zeros(problem.m)  # the latest
        self.in_actuator = np.zeros(problem.actuator.size)
        self.stacked = np.zeros(problem.n)  # at the latest reading
        self._ahead = self.stacked  # at the next one, were it to repeat the latest
        self._missed = inf  # readings since the latest
        self._started = False
        # Readings still to come before the actuator's state is certain, and the history is real.
        self._actuator_wait, self._history_wait = 0, 1 + self._history.depth
        self._from_rest = True  # all that is made up of the history is the start at rest

    @property
    def actuator_in_doubt(self) -> bool:
        return self._actuator_wait > 0

    @property
    def is_made_up(self) -> bool:
        """Whether `stacked` holds a reading or an input that is only a guess."""
        return self._history.depth > 0 and self._history_wait > 0

    @property
    def history_in_doubt(self) -> bool:
        """Whether it holds a guess that the guarantee does not assume."""
        return self.is_made_up and not self._from_rest

    def with_reading(self, reading: Array) -> Array:
        """Return the stacked state, were this the next reading. Lost ones are interpolated."""
        history = self._history
        if not history.depth:
            return reading
        stacked = self._ahead.copy()
        readings = stacked[: history.readings].reshape(-1, history.states)
        for k, turn in enumerate(history.turns):
            if turn:  # where an angle wraps around, its earlier readings go with it
                readings[:, k] += turn * np.round((reading[k] - readings[0, k]) / turn)
        if self._missed:
            shares = np.maximum(1 - np.arange(len(readings)) / (self._missed + 1), 0)
            readings += np.outer(shares, reading - readings[0])
        readings[0] = reading
        return stacked

    def read(self, reading: Array) -> Array:
        """Take the next reading, and return the stacked state."""
        self.stacked = self._ahead = self.with_reading(reading)
        self._missed, self._started = 0, True
        self._actuator_wait -= 1
        self._history_wait -= 1
        return self.stacked

    def send(self, command: Array) -> None:
        """Let a command act for one sample."""
        history, self.command = self._history, command
        self.in_actuator, acting = self._actuator.advance(self.in_actuator, command)
        if history.depth:
            self._ahead = history.advance(self._ahead, self._ahead[: history.states], acting)

    def skip(self, held: Array | None, samples: int) -> None:
        """Note lost readings, during which `held` or else the latest command acted."""
        depth = self._history.depth
        enough = self._actuator.settling + depth
        if held is not None:
            self.command = held
            if depth:  # nobody knows for how long, so take the robot to have come to rest
                samples, self._missed = enough, inf
        for _ in range(min(samples, enough)):
            self.send(self.command)
        self._missed += samples
        if self._started:
            self._doubt_history(depth)

    def doubt_actuator(self) -> None:
        """Note that the actuator may have had other commands, or had them for another time."""
        if settling := self._actuator.settling:
            self._actuator_wait = 1 + settling
        self._doubt_history(settling + self._history.depth)

    def _doubt_history(self, samples: int) -> None:
        self._history_wait, self._from_rest = max(self._history_wait, 1 + samples), False

    def take_over(self, old: "Past") -> None:
        """Go on from the commands that another actuator remembers. They may lack some."""
        shared = len(self.command) * min(self._actuator.remembered, old._actuator.remembered)
        self.in_actuator[:shared] = old.in_actuator[:shared]
        self.command, self._actuator_wait = old.command, 1 + self._actuator.settling
