"""Where a robot comes to rest when nobody steers it."""

import numpy as np

from ..arrays import Array
from ..plant.limits import Limits
from .planning_loop import PlanningLoop
from .regulator import ABSURD, Regulator

INSIDE = 0.95  # of the room that the margins leave, so that the shield need not act at rest


def stopping_point(regulator: Regulator, x: Array, rates: list[int]) -> Array:
    """Return a setpoint near the state x, in the user's units.

    With plans it is where the gentlest one ends, which allows for the way to brake, and otherwise
    x itself. The tracker then finds the nearest safe equilibrium. A steady speed is an equilibrium
    too, so the `rates` are set to the operating point's.
    """
    loop, frame, unit = regulator.loop, regulator.frame, regulator.scaling.state[: len(x)]
    point = np.clip(frame.deviation(x) / unit, -ABSURD, ABSURD)
    if isinstance(loop, PlanningLoop) and (planner := loop.shield.planner):
        y = np.concatenate([loop.past.with_reading(point), loop.past.in_actuator])
        rest = planner.tube.prediction.rest.dot(np.concatenate([y, planner.gentlest(y)]))
        limits, room = loop.problem.limits, INSIDE * (1 - planner.tube.bounds.final)
        low, high = Limits(limits.C / room[:, None], limits.D / room[:, None]).state_box()
        point = np.clip(rest[: len(y)], low, high)[: len(x)]
    point[rates] = 0
    return frame.state + point * unit
