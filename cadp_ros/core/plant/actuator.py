"""What lies between a command and the plant: a delay, and a first-order lag."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, exp

import numpy as np

from ..arrays import Array

FORGOTTEN = 37  # time constants, after which a lag has kept less than the rounding of a double


def lag_weights(lag: float) -> tuple[float, float]:
    """Return how much of a lag's output is left after one sample, and on average during it."""
    kept = exp(-1 / lag) if lag else 0.0
    return kept, lag * (1 - kept)


@dataclass(frozen=True)
class Actuator:
    """Its state is the latest `remembered` commands, newest first, and then the lag's output.

    The input that acts is that output's mean over the sample, unless `direct` weighs it otherwise.
    """

    inputs: int
    delay: int = 0  # samples
    lag: float = 0.0  # the time constant, in samples
    keeps_last: bool = False  # a rate limit needs the last command, even without a delay
    direct: float | None = None  # with a lag, the share of its input that acts within the sample

    @property
    def remembered(self) -> int:
        return max(self.delay, int(self.keeps_last))

    @cached_property
    def size(self) -> int:
        return self.inputs * (self.remembered + bool(self.lag))

    @property
    def settling(self) -> int:
        """The samples after which an earlier command no longer matters, to rounding."""
        return self.remembered + ceil(FORGOTTEN * self.lag)

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """The maps from ``[state; command]`` to the next state, and to the input that acts."""
        *blocks, command = np.eye(self.size // self.inputs + 1)
        queue = [command, *blocks[: self.remembered]]
        after, acting = queue[:-1], queue[self.delay]
        if self.lag:
            (kept, mean), output = lag_weights(self.lag), blocks[-1]
            mean = mean if self.direct is None else 1 - self.direct
            after = [*after, kept * output + (1 - kept) * acting]
            acting = mean * output + (1 - mean) * acting
        each = np.eye(self.inputs)
        return np.kron(np.reshape(after, (-1, len(command))), each), np.kron(acting[None], each)

    def advance(self, state: Array, command: Array) -> tuple[Array, Array]:
        """Return the next state, and the input that acts until then."""
        if not self.size:
            return state, command
        both, (to_next, to_acting) = np.concatenate([state, command]), self.matrices
        return to_next.dot(both), to_acting.dot(both)

    def states(self, commands: Array) -> Array:
        """Return the state before each of a run's commands, from rest."""
        count, remembered = len(commands), self.remembered
        padded = np.vstack([np.zeros((remembered, self.inputs)), commands])
        queue = [padded[remembered - k : remembered - k + count] for k in range(remembered + 1)]
        blocks = queue[1:]
        if self.lag:
            kept = lag_weights(self.lag)[0]
            response = np.append(0, (1 - kept) * kept ** np.arange(min(self.settling, count)))
            outputs = [np.convolve(column, response) for column in queue[self.delay].T]
            blocks.append(np.transpose(outputs)[:count])
        return np.hstack([commands[:, :0], *blocks])

    def acting(self, states: Array, commands: Array) -> Array:
        """Return the input that acts for each row. What has no part in it may be unknown."""
        to_acting = self.matrices[1]
        used = to_acting.any(axis=0)
        return np.hstack([states, commands])[:, used] @ to_acting[:, used].T
