"""The table of what the parameter file says of the robot."""

import numpy as np

from ...errors import InputError
from ..plant.actuator import lag_weights
from ..plant.frame import Frame
from ..plant.problem import Problem
from ..plant.scaling import Scaling
from ..step.library import lib
from ..step.tables import Table
from .pose import pose_fields

# Multiplications that the searches may make in each second of the sample time: about a twentieth
# of a desktop core. A count, and not a clock, so that runs repeat on any machine.
WORK_RATE = 2e8
LEAST_BUDGET = 4e5  # with less, no search would get anywhere
# With no plan to fall back on, a late command is better than one that nothing vouches for.
RESCUE = 10**8
FARTHEST = 1e5  # scaled; a goal for a state without limits is cut to this
MOST_TRIM = 0.9  # of each input's limit
FAR_NOISIER = 3.0  # times the declared bound, in root mean square


def plant_table(
    problem: Problem,
    frame: Frame | None = None,
    scaling: Scaling | None = None,
    *,
    is_shielded: bool = True,
    confined: bool = True,
) -> Table:
    """Without a frame it serves the shield alone. `confined` keeps setpoints within the limits."""
    if problem.size > lib.CADP_MOST_SIZE or problem.m > lib.CADP_MOST_INPUTS:
        raise InputError(
            f"the step takes {lib.CADP_MOST_SIZE} states and {lib.CADP_MOST_INPUTS} inputs, not "
            f"{problem.size} and {problem.m}; reduce the model"
        )
    history, actuator, limits, m = problem.history, problem.actuator, problem.limits, problem.m
    n, (kept, share) = history.states, lag_weights(actuator.lag)
    budget = max(WORK_RATE * frame.sample_time, LEAST_BUDGET) if frame else RESCUE
    goals = limits.state_box()[:, :n] if confined else np.outer([-np.inf, np.inf], np.ones(n))
    goal_min, goal_max = np.clip(goals, -FARTHEST, FARTHEST) if confined else goals
    # A stalled position servo would wind a trim up, and leap when it comes free.
    trim_min, trim_max = MOST_TRIM * limits.input_box() * (problem.holding is None)
    fields = {
        "size": problem.size,
        "past_states": history.past_states,
        "past_inputs": history.past_inputs,
        "delay": actuator.delay,
        "remembered": actuator.remembered,
        "settling": actuator.settling,
        "lag_kept": kept,
        "lag_share": share if actuator.direct is None else 1 - actuator.direct,
        "is_shielded": is_shielded,
        "is_uniform": bool(frame and frame.is_uniform),
        "budget": int(min(budget, RESCUE)),
        "rescue": RESCUE,
        "pose": pose_fields(problem),
        "state_origin": frame.state if frame else np.zeros(n),
        "state_unit": scaling.state[:n] if scaling else np.ones(n),
        "input_origin": frame.input if frame else np.zeros(m),
        "input_unit": scaling.input if scaling else np.ones(m),
        "input_min": frame.input_min if frame else np.full(m, -np.inf),
        "input_max": frame.input_max if frame else np.full(m, np.inf),
        "input_rate": frame.input_rate if frame else np.full(m, np.inf),
        "is_angle": np.isin(np.arange(n), frame.angles if frame else []),
        "rows": np.hstack([limits.C, limits.D]),
        "blur": np.abs(limits.C) @ problem.pad(problem.measurement),
        "has_input": limits.D.any(axis=1),
        "goal_min": goal_min,
        "goal_max": goal_max,
        "trim_min": trim_min,
        "trim_max": trim_max,
        "noisy": (FAR_NOISIER * problem.measurement) ** 2,
    }
    return Table.of("cadp_plant", fields)
