"""The size of the safe region, for people to read. All in scaled units; nothing changes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array
from ..reference.reach import HEADROOM
from ..safety.certificate import box_norm
from .loop import Loop
from .planning_loop import PlanningLoop

ANYWHERE = 1e3  # a state without limits that may rest this far out may rest anywhere
MOVABLE = 0.05  # a state has setpoints if this much of its axis lies among the equilibria
RAYS, RAY_HALVINGS = 36, 6  # of an outline, which is only drawn
REACH_HALVINGS = 10


def start_box(loop: Loop) -> Array:
    """Return half-widths within which every start is safe, whatever the sensor adds to it.

    They are negative where there is no such start.
    """
    if isinstance(loop, PlanningLoop) and loop.tube:
        return _planned_start_box(loop)
    root = loop.first.root[:, : loop.problem.n]
    alone = 1 / np.linalg.norm(root, axis=0)
    # The noise counts twice: once in the reading, and once in what the reading proves.
    room = 1 - 2 * box_norm(root * loop.problem.measurement)
    return alone * room / box_norm(root * alone)


def _planned_start_box(loop: PlanningLoop) -> Array:
    """The gentlest plan is linear in the state, so its signals over a box have a closed form."""
    planner, problem = loop.shield.planner, loop.problem
    assert planner
    tube, limits = planner.tube, planner.tube.bounds.limits
    axes = np.eye(problem.history.states)
    at_rest = [problem.pad(problem.history.spread(axis)) for axis in axes]
    starts = [np.concatenate([y, planner.gentlest(y)]) for y in at_rest]
    tails = np.linalg.norm(np.array(starts) @ tube.unsettled.T, axis=1)
    sizes = np.abs([tube.signals(start) for start in starts])
    sizes[:, :, -1] += np.outer(tails, tube.bounds.reach)

    def usage(widths: Array) -> Array:
        signals = np.tensordot(widths, sizes, 1)
        return signals[:limits] + tube.margins(signals[limits:].max(axis=1)) - tube.base

    # Each state gets a width in proportion to how far it could go alone.
    room = 1 - tube.base - usage(problem.measurement[: len(axes)])
    taken = np.array([(usage(axis) / (1 - tube.base)).max() for axis in axes])
    alone = 1 / np.maximum(taken, 1 / ANYWHERE)
    return alone * float((room / (usage(alone) + 1e-100)).min())


def setpoint_reach(loop: Loop, A: Array) -> dict[int, tuple[float, float]]:
    """Return the lowest and the highest setpoint of each state that has any, for the model A."""
    problem, K = loop.problem, loop.first.gain
    A, B = problem.lift(A, problem.plants.B if problem.plants else problem.B)
    rests = np.linalg.pinv(np.eye(problem.size) - A - B @ K) @ B
    reach = {}
    for k, f in enumerate(np.linalg.pinv(rests[: problem.history.states], 1e-9).T):
        if (moved := rests[k] @ f) > MOVABLE:
            x, u = rests @ f / moved, (K @ rests @ f + f) / moved
            low, high = (_farthest(loop, sign * x, sign * u) for sign in (-1, 1))
            reach[k] = -low / HEADROOM, high / HEADROOM
    return reach


def outline(loop: PlanningLoop, states: list[int], window: Array) -> Array:
    """Return the edge of the region in the plane of two states, with all others at rest.

    `window` has the lowest and the highest values to look at.
    """
    points, problem = [], loop.problem
    for angle in np.linspace(0, 2 * np.pi, RAYS, endpoint=False):
        turn = np.array([np.cos(angle), np.sin(angle)])[: len(states)]
        ray = np.zeros(problem.history.states)
        ray[states] = np.abs(turn) / np.abs(turn).max() * np.where(turn > 0, window[1], window[0])
        ray = problem.pad(problem.history.spread(ray))
        points.append(ray[states] * _bisect(partial(_has_plan, loop, ray), 1.0, RAY_HALVINGS))
    return np.array(points)


def _has_plan(loop: PlanningLoop, ray: Array, length: float) -> bool:
    x = length * ray
    return loop.shield.admits(x, loop.first.gain @ x, search=True)


def _farthest(loop: Loop, x: Array, u: Array) -> float:
    def may_rest(t: float) -> bool:
        if isinstance(loop, PlanningLoop):
            return loop.shield.admits(t * x, t * u, search=True)
        return loop.ellipsoid_shield.admits(t * x, t * u)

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
