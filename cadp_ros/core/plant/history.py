"""Earlier readings and inputs, which stand in for the states that no sensor measures."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .plant_set import PlantSet


@dataclass(frozen=True)
class History:
    """The stacked state is ``[y(k), ..., y(k - past_states), a(k - 1), ..., a(k - past_inputs)]``.

    Here a is the input that acts, and the plant is ``y(k + 1) = A stacked + B a(k)``. The other
    rows of the stacked state's dynamics only shift, and are exact.
    """

    states: int
    inputs: int
    past_states: int = 0
    past_inputs: int = 0

    @property
    def readings(self) -> int:
        """The number of entries that are readings. They come first."""
        return self.states * (1 + self.past_states)

    @property
    def size(self) -> int:
        return self.readings + self.inputs * self.past_inputs

    @cached_property
    def depth(self) -> int:
        """The samples that it reaches back; 0 where the latest reading is the whole state."""
        return max(self.past_states, self.past_inputs)

    def spread(self, per_state: Array, per_input: Array | float = 0.0) -> Array:
        """Repeat a number for each state and each input along the stacked state, as at rest."""
        inputs = np.tile(np.broadcast_to(per_input, self.inputs), self.past_inputs)
        return np.concatenate([np.tile(per_state, 1 + self.past_states), inputs])

    def pad(self, M: Array) -> Array:
        """Append zero rows to those of the latest reading."""
        padded = np.zeros((self.size, *M.shape[1:]))
        padded[: self.states] = M
        return padded

    def advance(self, stacked: Array, reading: Array, acted: Array) -> Array:
        """Return the next stacked state."""
        readings = np.concatenate([reading, stacked[: self.readings - self.states]])
        return np.concatenate([readings, acted, stacked[self.readings :]])[: self.size]

    def lift(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Add the rows that shift. Columns that A lacks at its end count as zero."""
        both = np.array(
            [
                self.advance(unit[: self.size], np.zeros(self.states), unit[self.size :])
                for unit in np.eye(self.size + self.inputs)
            ]
        ).T
        both[: self.states, : A.shape[1]], both[: self.states, self.size :] = A, B
        return both[:, : self.size].copy(), both[:, self.size :].copy()

    def lift_plants(self, plants: PlantSet) -> PlantSet:
        """Do the same for a set whose A, B and G have a row for each measured state."""
        A, B = self.lift(plants.A, plants.B)
        return replace(plants, A=A, B=B, G=self.pad(plants.G))

    def plants_within(self, A: Array, A_tolerance: Array, B: Array, B_tolerance: float) -> PlantSet:
        """Return the lifted set for tolerances on the measured states' rows.

        The stacked state keeps each input as the controller knows it. So an actuator that is off by
        a factor leaves the shift alone, and scales the columns of its past inputs instead.
        """
        on_inputs = self.spread(np.zeros(self.states), B_tolerance)
        A_tolerance = A_tolerance + on_inputs * (np.abs(A) + A_tolerance)
        return self.lift_plants(PlantSet.from_tolerances(A, A_tolerance, B, B_tolerance))

    def at_rest(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Return the square A and the B that act alike on constant readings and inputs."""
        n, m = self.states, self.inputs
        on_readings, on_inputs = np.hsplit(A[:n], [self.readings])
        past = on_inputs.reshape(n, self.past_inputs, m).sum(axis=1)
        return on_readings.reshape(n, -1, n).sum(axis=1), B[:n] + past
