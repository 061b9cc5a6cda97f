"""The backup gain of an arm of servos. Its joints are alike, so they share their few weights."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..plant.lqr import optimal_gain
from ..plant.plant_set import PlantSet
from ..plant.problem import Problem
from ..plant.scaling import Scaling
from ..plant.servos import Servos
from ..safety.tube import ErrorBounds
from .backup_gain import GainSearch, error_bounds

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
        if problem.delay:  # the command has no part in that signal yet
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
        return bounds.final + CRUISE * _margins_of_speed(bounds, self.servos, self.scaling)


def steady_speeds(problem: Problem, plants: PlantSet, servos: Servos, scaling: Scaling) -> Array:
    """Return how fast each joint may cruise without feedback; at most zero where it may not."""
    bounds = error_bounds(problem, plants, np.zeros((problem.m, problem.size)))
    if bounds is None:
        return np.zeros(problem.m)
    speeds = _top_speeds(servos, scaling)
    used = (
        np.abs(problem.limits.C[:, servos.velocities]) * speeds / scaling.state[servos.velocities]
    )
    shares = (1 - bounds.final) / (
        used.sum(axis=1) + _margins_of_speed(bounds, servos, scaling) + 1e-100
    )
    return np.asarray(speeds * np.where(used > 0, shares[:, None], np.inf).min(axis=0))


def _top_speeds(servos: Servos, scaling: Scaling) -> Array:
    spans = 2 * scaling.state[servos.positions]
    return np.minimum(scaling.state[servos.velocities], FASTEST * spans / servos.response_times)


def _margins_of_speed(bounds: ErrorBounds, servos: Servos, scaling: Scaling) -> Array:
    """Return what each limit's margin gains when all joints go at their top speeds."""
    x = np.zeros(len(servos.order))
    x[servos.velocities] = speeds = _top_speeds(servos, scaling)
    # The command that keeps a position servo at that speed, or that gives a velocity servo as much.
    u = 2 * speeds * (servos.response_times if servos.takes_positions else 1)
    motion = np.append(x / scaling.state[: len(x)], u / scaling.input)
    return np.asarray(bounds.final_per_peak @ np.abs(bounds.plants.M @ motion))
