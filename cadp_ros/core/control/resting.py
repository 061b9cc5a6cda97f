"""Where to come to rest, and when the readings have lost touch with that place."""

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits
from ..step.binding import Step, matrix, view

INSIDE = 0.95  # of the room that the margins leave, so that the shield need not act at rest
LEAST_JUMP = 0.02  # scaled
FASTER = 2.0  # than the model could move within the limits, which no push explains


def stopping_point(kernel: Step, x: Array, stays: Array) -> Array:
    """Return a scaled setpoint near the state x.

    With plans it is where the gentlest one ends, which allows for the way to brake, and else x
    itself. A steady speed is an equilibrium too, so what does not stay is the operating point's.
    """
    memory = kernel.sensed(x)
    point = view(memory.y, kernel.size)
    if tube := kernel.tube:
        point = matrix(tube.planner.stop, tube.size, tube.size) @ point
    if tube and not kernel.law.plant.is_uniform:  # or else the step pulls each joint inside
        final = matrix(tube.base, tube.limits, tube.steps)[:, -1:]
        rows = matrix(tube.rows, tube.limits, tube.width) / (INSIDE * (1 - final))
        C, D = np.hsplit(rows, [tube.size])
        point = np.clip(point, *Limits(C, D).state_box())
    return point[: len(x)] * stays


def is_jump(kernel: Step, change: Array) -> bool:
    """Say whether no robot could have made this scaled change since the latest reading."""
    guide, memory, n = kernel.law.guide, kernel.memory, len(change)
    if np.abs(change).max() <= LEAST_JUMP or not guide.has_model:
        return False
    motion = matrix(guide.model, n, guide.both) - np.eye(n, guide.both)
    sizes = np.append(np.abs(view(memory.y, guide.stacked)).clip(1), np.ones(guide.inputs))
    reach = FASTER * (1 + min(memory.past.missed, 1e9)) * np.abs(motion) @ sizes
    return bool((np.abs(change) > LEAST_JUMP + reach).any())
