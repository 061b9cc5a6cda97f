"""A vehicle that behaves the same wherever it is, and whichever way it faces.

*Axes* are the world's, turned about the operating point by some heading. The vehicle's *own* axes
are those in which its heading is the operating point's. Its model holds there.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

Pair = tuple[int, int]


@dataclass(frozen=True)
class Pose:
    """The indices of states. The heading grows from the first of a pair toward the second.

    Its methods take deviations from the operating point, or rows of them, which may be longer
    states. They serve in scaled units too, since a pair shares its unit and the heading's is 1.
    """

    place: Pair
    heading: int
    vectors: tuple[Pair, ...] = ()  # further states in world axes

    @property
    def pairs(self) -> tuple[Pair, ...]:
        return self.place, *self.vectors

    @property
    def entries(self) -> list[int]:
        """The three that the dynamics do not depend on."""
        return [*self.place, self.heading]

    def turned(self, x: Array, angle: Array | float) -> Array:
        """Turn each pair by the angle, and leave the heading."""
        result, cos, sin = np.array(x, float), np.cos(angle), np.sin(angle)
        for i, j in self.pairs:
            result[..., i] = cos * x[..., i] - sin * x[..., j]
            result[..., j] = sin * x[..., i] + cos * x[..., j]
        return result

    def seen(self, x: Array, heading: Array | float) -> Array:
        """Return a state of the world in the axes of that heading."""
        result = self.turned(x, -heading)
        result[..., self.heading] -= heading
        return result

    def in_world(self, x: Array, heading: Array | float) -> Array:
        """Undo `seen`."""
        return self.seen(x, -heading)

    def in_any_axes(self, bound: Array) -> Array:
        """From a bound on the size of each entry, return one that holds in all axes."""
        result = np.array(bound, float)
        for i, j in self.pairs:
            result[..., i] = result[..., j] = np.hypot(bound[..., i], bound[..., j])
        return result

    def units(self, units: Array) -> Array:
        """Return the states' units, with the smaller one for both of a pair."""
        result = np.array(units, float)
        for i, j in self.pairs:
            result[[i, j]] = min(units[i], units[j])
        result[self.heading] = 1
        return result


def short_way(angle: Array) -> Array:
    """Return the same direction, from -pi to pi."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
