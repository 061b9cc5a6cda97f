"""What a vehicle's motion asks of its states and inputs, by the design's linear model.

Its *coordinates* p are the place, the heading, and any height. In its own axes, a smooth p takes

    [x; u] = Z0 p + Z1 dp/dt + Z2 d2p/dt2 + ...

Putting that into ``x+ = A x + B u`` gives each Z from those before it. So no name need say which
state is a speed, or that a drone accelerates by tilting. All is in the user's units.
"""

import numpy as np

from ..arrays import Array
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..plant.scaling import Scaling

PLACE, HEADING = slice(2), 2  # among the coordinates
LEAST_ROOM = 0.05  # of a limit, after its margin


class Demands:
    """Rates are those of the coordinates in the world's axes, with a row for each heading."""

    def __init__(
        self, frame: Frame, problem: Problem, scaling: Scaling, height: int | None
    ) -> None:
        assert frame.pose and problem.plants
        self._frame, self._pose, n, size = frame, frame.pose, problem.n, problem.size
        self.coordinates = entries = frame.pose.entries + ([] if height is None else [height])
        A, B = problem.rough_A, problem.B
        if A is None:
            A, B = problem.plants.A, problem.plants.B
        self._to_rates = np.hstack([A - np.eye(n), B])[entries].T / frame.sample_time

        unit = np.append(scaling.state, scaling.input)
        motion = np.hstack(problem.lift(A, B)) - np.eye(size, len(unit))
        rows = np.vstack([motion, np.eye(len(unit))[entries]])
        row_unit = np.append(scaling.state, unit[entries])
        inverse = unit[:, None] * np.linalg.pinv(rows * unit / row_unit[:, None]) / row_unit
        Z0, for_change = inverse[:, size:], inverse[:, :size] * frame.sample_time
        self._Z1 = for_change @ Z0[:size]
        self._Z2 = for_change @ (self._Z1 + Z0 * frame.sample_time / 2)[:size]
        limits = np.hstack([problem.limits.C, problem.limits.D])
        self._limits = (
            limits / (1 - np.abs(limits) @ problem.lift_margin()).clip(LEAST_ROOM)[:, None]
        )

        rests = np.linalg.svd(motion * unit / scaling.state[:, None])[2][size:, :n].T
        self._to_rest = (unit[:n, None] * (rests @ np.linalg.pinv(rests)) / unit[:n]).T

    def at_rest(self, x: Array) -> Array:
        """Return the equilibrium that is nearest to a state, with the same coordinates."""
        deviation = self._frame.deviation(x)
        deviation[self._pose.entries] = 0
        rest = self._frame.state + deviation @ self._to_rest
        rest[self.coordinates] = x[self.coordinates]
        return rest

    def rates(self, x: Array, u: Array) -> Array:
        """Return how fast the coordinates change, at a state and under a command."""
        deviation = self._frame.deviation(x)
        turn = deviation[self._pose.heading]
        own = np.append(self._pose.turned(deviation, -turn), u - self._frame.input)
        own[self._pose.entries] = 0
        return _turned(own @ self._to_rates, turn)

    def states(self, rest: Array, points: Array, rates: Array) -> Array:
        """Return the states of a vehicle that passes those points, and is otherwise as at rest."""
        states = rest + self._asked(self._Z1, points, rates)[:, : len(rest)]
        states[:, self.coordinates] = points
        return states

    def of_rates(self, points: Array, rates: Array) -> Array:
        """Return the share of each limit that they use."""
        return self._asked(self._Z1, points, rates) @ self._limits.T

    def of_accelerations(self, points: Array, accelerations: Array) -> Array:
        return self._asked(self._Z2, points, accelerations) @ self._limits.T

    def _asked(self, Z: Array, points: Array, derivatives: Array) -> Array:
        turns = points[:, HEADING] - self._frame.state[self._pose.heading]
        return self._pose.turned(_turned(derivatives, -turns) @ Z.T, turns)


def _turned(rates: Array, angle: Array) -> Array:
    result, cos, sin = rates.copy(), np.cos(angle), np.sin(angle)
    result[..., 0] = cos * rates[..., 0] - sin * rates[..., 1]
    result[..., 1] = sin * rates[..., 0] + cos * rates[..., 1]
    return result
