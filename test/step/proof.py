"""The check of a plan in slow NumPy, written from docs/guarantee.md. It shares no table with C."""

import numpy as np

from benchmarks.trials import make_trial
from cadp_ros.core.law.ellipsoids import Ellipsoids
from cadp_ros.core.law.plant import plant_table
from cadp_ros.core.step.binding import Step
from cadp_ros.core.step.library import ffi, lib
from cadp_ros.core.step.tables import Law


def drawn(seed):
    """Return a random problem in scaled units, its tube, and a step that has only the shield."""
    student = make_trial(np.random.default_rng(seed), "model").settings.regulator().student
    return (
        student.problem,
        student.region.tube,
        shield_for(student.problem, student.first, student.region.tube),
    )


def shield_for(problem, first, tube):
    return Step(Law(plant_table(problem), Ellipsoids(problem, first).table, tube.table))


def passes(shield, y, theta, *, brief=False):
    """The verdict of the C."""
    y, theta = shield.view_of(np.array(y, float)), ffi.new("double[]", list(theta))
    return lib.cadp_check(shield.tube.brief if brief else shield.tube, shield._work, y, theta)


def feedforward(tube, theta, step):
    times = tube.prediction.times
    return np.array([np.interp(step, times, g) for g in np.reshape(theta, (len(times), -1)).T])


def trajectory(tube, y, theta):
    """Return [z_k; u_k] for k up to L, and then at rest."""
    A, B, K = tube.bounds.A, tube.bounds.B, tube.bounds.K
    z, rows = y, []
    for k in range(tube.prediction.steps - 1):
        g = feedforward(tube, theta, k)
        rows.append(np.r_[z, K @ z + g])
        z = A @ z + B @ (K @ z + g)
    rest = np.linalg.solve(np.eye(len(A)) - A - B @ K, B @ g)
    return np.array([*rows, np.r_[rest, K @ rest + g]])


class Proof:
    """The sums are written out until they no longer grow, so the tube's must be at least these."""

    def __init__(self, problem, tube):
        self.tube, bounds = tube, tube.bounds
        A, B, K, self.plants = bounds.A, bounds.B, bounds.K, bounds.plants
        G, v = problem.pad(self.plants.G), problem.pad(problem.measurement)
        limits = np.hstack([problem.limits.C, problem.limits.D])
        self.signals, self.limits = (
            np.vstack([limits, problem.lift_rows(self.plants.M)]),
            len(limits),
        )
        c, d = np.hsplit(self.signals, [len(A)])
        r = c + d @ K
        self.reach = np.linalg.norm(r @ np.linalg.inv(bounds.root), axis=1)
        S, N, summed = [np.zeros((len(r), G.shape[1]))], [abs(c) @ v], 0
        while len(S) < tube.prediction.steps or abs(r).max() > 1e-10:
            S.append(S[-1] + abs(r @ G))
            N.append(abs(r @ A) @ v + summed + abs(d @ K) @ v)
            summed, r = summed + abs(r @ B @ K) @ v, r @ (A + B @ K)
        written = tube.prediction.steps - 1
        self.S, self.N = (
            np.array([*S[:written], S[-1]]),
            np.array([*N[:written], np.max(N, axis=0)]),
        )

    def usage(self, y, theta):
        """Bound each limit at each step up to L, and then for ever."""
        path, size, T = trajectory(self.tube, y, theta), len(y), self.plants.T
        values, of_M = path @ self.signals.T, slice(self.limits, None)
        values[:, of_M] = abs(values[:, of_M])
        values[-1] += self.reach * np.linalg.norm(
            self.tube.bounds.root @ (path[-2] - path[-1])[:size]
        )
        peak = values[:, of_M].max(axis=0)
        feedback = np.eye(len(T)) - T @ self.S[-1, of_M]
        a_max = np.linalg.solve(feedback, self.plants.offset + T @ (peak + self.N[-1, of_M]))
        return (values + self.S @ a_max + self.N)[:, : self.limits].T
