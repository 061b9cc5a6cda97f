"""What turning adds to the margins of a vehicle's plans. docs/guarantee.md has the proof.

The set of plants holds in the vehicle's own axes. A plan keeps the axes of its start, from which
the vehicle then turns by some angle h. With R that turn, and ``A = I + D + E`` where D is the part
that commutes with it,

    x+ = A x + B u + G a + E (R' - I) x + (R - I) s,    s = E R' x + B u + G a.

A turn by h moves a pair by at most |h| times its length, which the limits bound. So the last two
terms are one more part of the set's error, with h as their signal.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..plant.plant_set import PlantSet
from ..plant.pose import Pose
from ..plant.problem import Problem

NEGLIGIBLE = 1e-9  # scaled; the effect of a state without limits counts from here


def whole_set(problem: Problem, plants: PlantSet) -> PlantSet:
    """Add the load, the disturbance and turning. T is infinite if a limit is missing for that."""
    plants = plants.disturbed(problem.load, problem.disturbance)
    return _with_turning(plants, problem.pose, sizes(problem)) if problem.pose else plants


def sizes(problem: Problem) -> Array:
    """Bound each entry of ``[x; the input that acts]`` in any axes, while the limits hold."""
    assert problem.pose
    sides = np.hstack([problem.limits.state_box()[:, : problem.n], problem.limits.input_box()])
    return problem.pose.in_any_axes(np.abs(sides).max(axis=0))


def largest_change(plants: PlantSet, motion: Array, sizes: Array) -> Array:
    """Bound ``motion x + B u + G a``."""
    errors = plants.offset + _bound(plants.T, _bound(plants.M, sizes))
    return _bound(np.hstack([motion, plants.B]), sizes) + _bound(plants.G, errors)


def error_per_radian(plants: PlantSet, pose: Pose, sizes: Array) -> Array:
    """Bound ``E (R' - I) x + (R - I) s``, over |h|."""
    motion, turned = plants.A - np.eye(len(plants.A)), np.ravel(pose.pairs)
    E = motion - _commuting(motion, pose)
    error = _bound(E, _lengths(pose, sizes)[: len(E)])
    error[turned] += pose.in_any_axes(largest_change(plants, E, sizes))[turned]
    return error


def _lengths(pose: Pose, sizes: Array) -> Array:
    """Times |h|, these bound ``(R' - I) x`` where the dynamics feel it."""
    return np.where(np.isin(np.arange(len(sizes)), pose.vectors), sizes, 0)


def _with_turning(plants: PlantSet, pose: Pose, sizes: Array) -> PlantSet:
    n, width = len(plants.A), plants.M.shape[1]
    of_states = error_per_radian(plants, pose, sizes)
    of_errors = _bound(plants.T, _bound(plants.M, _lengths(pose, sizes)))
    T = np.column_stack([np.pad(plants.T, ((0, n), (0, 0))), np.append(of_errors, of_states)])
    G, M = np.hstack([plants.G, np.eye(n)]), np.vstack([plants.M, np.eye(width)[pose.heading]])
    return PlantSet(plants.A, plants.B, G, M, T, np.pad(plants.offset, (0, n))).pruned()


def _commuting(motion: Array, pose: Pose) -> Array:
    """Return the part by which a vector adds a scaled and turned copy of itself to a pair."""
    D = np.zeros_like(motion)
    for rows in pose.pairs:
        for columns in pose.vectors:
            (a, b), (c, d) = motion[np.ix_(rows, columns)]
            D[np.ix_(rows, columns)] = np.array([[a + d, b - c], [c - b, a + d]]) / 2
    return D


def _bound(matrix: Array, sizes: Array) -> Array:
    is_open, matrix = np.isinf(sizes), np.abs(matrix)
    is_unbounded = (matrix[:, is_open] > NEGLIGIBLE).any(axis=1)
    return np.where(is_unbounded, np.inf, matrix @ np.where(is_open, 0, sizes))


class TurningRows:
    """Rows on states in the world's axes, and their parts, from which to bound them in all axes.

    In the axes of a heading h, a row is ``fixed + cos h * along + sin h * across``. A bound that
    is a norm of the row is therefore at most that of `fixed`, plus the hypotenuse of the other two.
    """

    def __init__(self, rows: Array, pose: Pose | None, count: int | None = None) -> None:
        """Only the first `count` rows are in the world's axes."""
        along, across = np.zeros((2, *rows.shape))
        for i, j in pose.pairs if pose else ():
            along[:count, [i, j]] = rows[:count, [i, j]]
            across[:count, [i, j]] = rows[:count, [j, i]] * [1, -1]
        self._turning = turning = np.flatnonzero(along.any(axis=1))
        self._rows = rows
        self.parts = np.vstack([rows - along, along[turning], across[turning]])

    def in_any_axes(self, bounds: Array, axis: int = -1) -> Array:
        """From a bound for each of `parts` along an axis, return one for each row."""
        if not len(self._turning):
            return bounds
        bounds = np.moveaxis(bounds, axis, 0)
        result = bounds[: len(self._rows)].copy()
        result[self._turning] += np.hypot(*np.split(bounds[len(self._rows) :], 2))
        return np.moveaxis(result, 0, axis)

    def earliest(self, first_steps: Callable[[Array], Array]) -> Array:
        """Return the least that a function of rows gives for each, at two headings."""
        steps, across = first_steps(self._rows), self.parts[len(self._rows) + len(self._turning) :]
        steps[self._turning] = np.minimum(steps[self._turning], first_steps(across))
        return steps
