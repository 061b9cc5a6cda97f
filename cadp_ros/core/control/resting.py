"""Where to come to rest, and when the readings have lost touch with that place."""

import numpy as np

from ..arrays import Array
from ..plant.frame import Frame
from ..plant.limits import Limits
from ..step.binding import Step, matrix, view

INSIDE = 0.95  # of the room that the margins leave, so that the shield need not act at rest
LEAST_JUMP = 0.02  # scaled
FASTER = 2.0  # than the robot could move within the limits, which no push explains


def stopping_point(kernel: Step, frame: Frame, x: Array) -> Array:
    """Return a scaled setpoint near the state x.

    With plans it is where the gentlest one ends, which allows for the way to brake, and else x
    itself. A steady speed is an equilibrium too, so what does not stay is the operating point's.
    """
    memory = kernel.sensed(x)
    point, stays = view(memory.own.x, kernel.size), frame.stays
    if tube := kernel.tube:
        point = matrix(tube.planner.stop, tube.size, tube.size) @ point
    if frame.pose:
        point = frame.pose.in_world(point, memory.own.axes.heading)
    if tube and not kernel.law.plant.is_uniform:  # or else the step pulls each joint inside
        final = matrix(tube.base, tube.limits, tube.steps)[:, -1:]
        rows = matrix(tube.rows, tube.limits, tube.width) / (INSIDE * (1 - final))
        C, D = np.hsplit(rows, [tube.size])
        point = np.clip(point, *Limits(C, D).state_box())
    return point[: len(x)] * stays


def is_jump(kernel: Step, frame: Frame, unit: Array, noise: Array, x: Array) -> bool:
    """Say whether a position is farther from its latest reading than the robot could have come.

    A position's velocity tells how far that is, or else the model does. A speed may be pushed.
    """
    guide, memory, n = kernel.law.guide, kernel.memory, len(x)
    before = view(memory.y, guide.stacked)
    excess = (np.abs(frame.deviation(x - before[:n] * unit)) - noise) / unit - LEAST_JUMP
    excess[list(frame.rates)] = 0
    if excess.max() <= 0 or memory.past.missed == np.inf:
        return False
    sizes, reach = np.abs(before).clip(1), np.full(n, np.inf)
    if frame.pose:
        sizes = frame.pose.in_any_axes(sizes)
    if guide.has_model:
        motion = matrix(guide.model, n, guide.both) - np.eye(n, guide.both)
        reach = np.abs(motion) @ np.append(sizes, np.ones(guide.inputs))
    if frame.pose:
        reach = frame.pose.in_any_axes(reach)
    for velocity, position in frame.velocities.items():
        fastest = max(frame.state_max[velocity], -frame.state_min[velocity])
        if fastest < np.inf:
            speed = max(fastest, sizes[velocity] * unit[velocity])
            reach[position] = speed * frame.sample_time / unit[position]
    return bool((excess > FASTER * (1 + memory.past.missed) * reach).any())
