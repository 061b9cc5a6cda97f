"""The backup gain of an arm of servos. Its joints are alike, so they share their few weights."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..plant.lqr import optimal_gain
from ..plant.scaling import Scaling
from ..plant.servos import Servos
from ..safety.tube import ErrorBounds
from .backup_gain import GainSearch

CRUISE = 0.7  # of the speed limits; the margins are judged for plans this fast
FASTEST = 0.25  # of a joint's range in one response time; few servos get to a higher speed


@dataclass(frozen=True)
class ServoSearch(GainSearch):
    """The gain is optimal for the sum over the joints of

        doubtful^2 + w0 q^2 + w1 (tau v)^2 + w2 (u - the last u)^2,

    all as distances. `doubtful` is the signal through which a wrong response time acts.
    """

    servos: Servos = field(kw_only=True)
    scaling: Scaling = field(kw_only=True)

    @property
    def starts(self) -> list[Array]:
        count = len(self.directions)
        return [np.array([q, v, 0.0][:count]) for q in (-2.0, -1.0, 0.0) for v in (-1.0, 0.0)]

    @property
    def directions(self) -> Array:
        return np.eye(2 + self.problem.actuator.keeps_last)

    def gain_for(self, weights: Array) -> Array | None:
        if self.gain is not None:
            return self.gain
        problem, servos = self.problem, self.servos
        (n, m), size = problem.B.shape, problem.size
        picks, tau = np.eye(size + m), servos.response_times[:, None]
        change = (picks[size:] - picks[n : n + m]) * (1 if servos.takes_positions else tau)
        weighed = picks[servos.positions], tau * picks[servos.velocities], change
        rows = [10 ** (w / 2) * row for w, row in zip(weights, weighed, strict=False)]
        cost = np.vstack([problem.lift_rows(servos.sensitive), *rows])
        # A delayed command has no part in that signal yet, so what the servo will make of it counts.
        if problem.delay:
            cost[:m] = self._once_it_acts(servos.sensitive)
        units = np.append(self.scaling.state, self.scaling.input)
        of_joints = np.tile(self.scaling.state[servos.positions], len(cost) // m)[:, None]
        C, D = np.hsplit(cost * units / of_joints, [size])
        cheapest = -np.linalg.lstsq(D, C, rcond=None)[0]
        A, B = problem.lift(*self.nominal)
        left = C + D @ cheapest
        K = optimal_gain(A + B @ cheapest, B, left.T @ left, D.T @ D)
        return None if K is None else cheapest + K

    def _once_it_acts(self, rows: Array) -> Array:
        problem = self.problem
        A, B = problem.lift(*self.servos.linear)
        advance = np.block([[A, B], [np.zeros((problem.m, problem.size + problem.m))]])
        return problem.lift_rows(rows) @ np.linalg.matrix_power(advance, problem.delay)

    def typical(self, bounds: ErrorBounds) -> Array:
        """The doubt acts on a servo's speed, and not on its place in the range."""
        servos, units, tau = self.servos, self.scaling.state, self.servos.response_times
        speeds = np.minimum(units[servos.velocities], 2 * FASTEST * units[servos.positions] / tau)
        x = np.zeros(self.problem.n)
        x[servos.velocities] = speeds = CRUISE * speeds
        u = 2 * tau * speeds if servos.takes_positions else 2 * speeds
        motion = np.append(x / units[: len(x)], u / self.scaling.input)
        return bounds.final + bounds.final_per_peak @ np.abs(bounds.plants.M @ motion)
