"""The samples of a vehicle that turns, each seen from where it starts.

Seen so, one linear model holds at every place and heading. A wind or a current is fixed in the
world, so the vehicle feels it as the cosine and the sine of its heading. Those are regressors of
their own, which keeps the wind out of A, B and the offset.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...plant.pose import Pose, short_way

FACED = 0.1  # the spread of a heading's cosine or sine from which a wind differs from an offset


@dataclass(frozen=True)
class Turning:
    """Its methods take readings in the world's axes, or rows of them."""

    pose: Pose
    origin: Array  # the operating point, at whose heading the vehicle's axes are the world's
    sides: Array = field(default_factory=lambda: np.zeros((0, 2)))  # from which a wind would show

    def facing(self, y: Array) -> "Turning":
        """Return it with the sides that these readings face. A quarter turn gives both."""
        directions = self._directions(y[np.isfinite(y).all(axis=1)])
        variances, axes = np.linalg.eigh(np.cov(directions.T))
        return replace(self, sides=axes.T[variances > FACED**2])

    def heading(self, y: Array) -> Array:
        return np.asarray(y[..., self.pose.heading] - self.origin[self.pose.heading])

    def wind(self, y: Array) -> Array:
        """Return the regressors of a wind."""
        return self._directions(y) @ self.sides.T

    def seen(self, y: Array, start: Array) -> Array:
        """Return y with the origin at the place of `start`, and the axes along its heading."""
        apart, k = np.array(y, float), self.pose.heading
        apart[..., self.pose.entries] -= start[..., self.pose.entries]
        apart[..., k] = short_way(apart[..., k])
        return self.pose.turned(apart, -self.heading(start))

    def in_world(self, seen: Array, start: Array) -> Array:
        """Undo `seen`."""
        y = self.pose.turned(seen, self.heading(start))
        y[..., self.pose.entries] += start[..., self.pose.entries]
        return y

    def for_feedback(self, y: Array) -> Array:
        """Return the readings as a gain would take them to steer to the operating point."""
        heading = self.heading(y)
        turned = self.pose.turned(y - self.origin, -heading)
        turned[..., self.pose.heading] = short_way(heading)
        return turned + self.origin

    def unwrapped(self, y: Array) -> Array:
        """Return the rows with a heading that never jumps by a turn."""
        result, known = y.copy(), np.isfinite(self.heading(y))
        result[known, self.pose.heading] = np.unwrap(y[known, self.pose.heading])
        return result

    def frame(self, origin: Array, unit: Array) -> tuple[Array, Array]:
        """Return an origin and units like these, in which readings can still be turned."""
        turning = [self.pose.heading, *np.ravel(self.pose.pairs)]
        is_turning = np.isin(np.arange(len(origin)), turning)
        return np.where(is_turning, self.origin, origin), self.pose.units(unit)

    def in_frame(self, origin: Array, unit: Array) -> "Turning":
        return replace(self, origin=(self.origin - origin) / unit)

    def _directions(self, y: Array) -> Array:
        heading = self.heading(y)
        return np.stack([np.cos(heading), np.sin(heading)], axis=-1)
