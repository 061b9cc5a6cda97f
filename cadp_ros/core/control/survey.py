"""The size of the safe region, for people to read. All in scaled units; nothing changes."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..law.tube import Tube
from ..learning.student import Student
from ..plant.problem import Problem
from ..safety.certificate import box_norm
from ..step.binding import Step

ANYWHERE = 1e3  # a state without limits that may rest this far out may rest anywhere
MOVABLE = 0.05  # a state has setpoints if this much of its axis lies among the equilibria
RAYS, RAY_HALVINGS = 36, 6  # of an outline, which is only drawn
REACH_HALVINGS = 10


def start_box(student: Student) -> Array:
    """Return half-widths within which every start is safe, whatever the sensor adds to it.

    They are negative where there is no such start.
    """
    if tube := student.region.tube:
        return _planned_start_box(student.problem, tube)
    root = student.first.root[:, : student.problem.n]
    alone = 1 / np.linalg.norm(root, axis=0)
    # The noise counts twice: once in the reading, and once in what the reading proves.
    room = 1 - 2 * box_norm(root * student.problem.measurement)
    return alone * room / box_norm(root * alone)


def _planned_start_box(problem: Problem, tube: Tube) -> Array:
    """The gentlest plan is linear in the state, so its signals over a box have a closed form."""
    bounds, limits, axes = tube.bounds, tube.bounds.limits, np.eye(problem.history.states)
    at_rest = np.array([problem.at_start(axis) for axis in axes]).T
    paths = tube.prediction.response() @ np.vstack([at_rest, tube.gentlest @ at_rest])
    tails = np.linalg.norm(bounds.root @ (paths[-2] - paths[-1])[: problem.size], axis=0)
    sizes = bounds.turning.in_any_axes(np.abs(bounds.turning.parts @ paths), axis=1).T
    sizes[:, :, -1] += np.outer(tails, bounds.reach)
    if pose := problem.pose:
        for pair in pose.vectors:  # in the vehicle's axes, each has a share in both
            sizes[list(pair)] = sizes[list(pair)].sum(axis=0)
        # A plan is the same from anywhere, so the place only shifts it, in the world's axes.
        sizes[pose.entries] = 0
        sizes[list(pose.place), :limits] = np.abs(bounds.signals[:limits, pose.place]).T[..., None]

    def usage(widths: Array) -> Array:
        signals = np.tensordot(widths, sizes, 1)
        return signals[:limits] + signals[limits:].max(axis=1) @ tube.per_peak

    # Each state gets a width in proportion to how far it could go alone.
    room = 1 - tube.base - usage(problem.measurement[: len(axes)])
    taken = np.array([(usage(axis) / (1 - tube.base)).max() for axis in axes])
    alone = 1 / np.maximum(taken, 1 / ANYWHERE)
    widths = alone * float((room / (usage(alone) + 1e-100)).min())
    if pose and widths.min() > 0:
        widths[pose.entries] = np.where(taken > 0, widths, np.inf)[pose.entries]
    return widths


def setpoint_reach(student: Student, A: Array) -> dict[int, tuple[float, float]]:
    """Return the lowest and the highest setpoint of each state that has any, for the model A."""
    problem, K = student.problem, student.first.gain
    A, B = problem.lift(A, problem.plants.B if problem.plants else problem.B)
    rests = np.linalg.pinv(np.eye(problem.size) - A - B @ K) @ B
    reach, shield = {}, Step(student.region.law(student.plant))
    for k, f in enumerate(np.linalg.pinv(rests[: problem.history.states], 1e-9).T):
        if (moved := rests[k] @ f) > MOVABLE:
            x, u = rests @ f / moved, (K @ rests @ f + f) / moved
            low, high = (_farthest(shield, sign * np.concatenate([x, u])) for sign in (-1, 1))
            reach[k] = -low, high
    return reach


def outline(student: Student, states: list[int], window: Array) -> Array:
    """Return the edge of the region in the plane of two states, with all others at rest.

    `window` has the lowest and the highest values to look at.
    """
    points, problem, shield = [], student.problem, Step(student.region.law(student.plant))
    for angle in np.linspace(0, 2 * np.pi, RAYS, endpoint=False):
        turn = np.array([np.cos(angle), np.sin(angle)])[: len(states)]
        ray = np.zeros(problem.history.states)
        ray[states] = np.abs(turn) / np.abs(turn).max() * np.where(turn > 0, window[1], window[0])
        ray = problem.at_start(ray)
        points.append(ray[states] * farthest_plan(shield, ray))
    return np.array(points)


def farthest_plan(shield: Step, ray: Array) -> float:
    """Return the share of the way to a longer state at which there still is a plan."""
    return _bisect(lambda length: shield.has_plan(length * ray), 1.0, RAY_HALVINGS)


def _farthest(shield: Step, rest: Array) -> float:
    def may_rest(t: float) -> bool:
        return shield.may_rest(t * rest)

    high = 1.0
    while may_rest(high):
        high *= 4
        if high > ANYWHERE:
            return np.inf
    return _bisect(may_rest, high, REACH_HALVINGS)


def _bisect(holds: Callable[[float], bool], high: float, halvings: int) -> float:
    low = 0.0
    if holds(high):
        return high
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
