"""The table of what the parameter file says of the robot."""

from typing import Any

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
LEAST_BUDGET = 8e5  # at a high rate plans are long, and with less no search would get anywhere
# With no plan to fall back on, a late command is better than one that nothing vouches for.
RESCUE = 10**8
FARTHEST = 1e5  # scaled; a goal for a state without limits is cut to this
MOST_TRIM = 0.9  # of each input's limit
LEAD = 3  # strides by which a servo's command may lead its joint, where no plan vouches for it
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
    budget = min(max(WORK_RATE * frame.sample_time, LEAST_BUDGET), RESCUE) if frame else RESCUE
    given = frame and frame.budget and min(frame.budget, 2**60)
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
        "budget": given or int(budget),
        "rescue": given or RESCUE,
        "starts_held": bool(frame and frame.starts_held),
        "holds_place": bool(frame and frame.held),
        "patience": frame.give_up_after / frame.sample_time * (1 - 1e-12) if frame else np.inf,
        "pose": pose_fields(problem),
        "servos": _servos(problem, frame, scaling) if frame and scaling else None,
        "state_origin": frame.state if frame else np.zeros(n),
        "state_unit": scaling.state[:n] if scaling else np.ones(n),
        "input_origin": frame.input if frame else np.zeros(m),
        "input_unit": scaling.input if scaling else np.ones(m),
        "input_min": frame.input_min if frame else np.full(m, -np.inf),
        "input_max": frame.input_max if frame else np.full(m, np.inf),
        "input_rate": frame.input_rate if frame else np.full(m, np.inf),
        "fallback": frame.fallback if frame else np.zeros(m),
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
    return Table.of("cadp_plant", fields | _travel(problem, frame, scaling))


def _travel(problem: Problem, frame: Frame | None, scaling: Scaling | None) -> dict[str, Any]:
    """The tables by which step/resting.c tells a jump of the readings from motion."""
    n = problem.history.states
    velocity, (top_speed, stride) = np.full(n, -1), np.zeros((2, n))
    if frame and scaling:
        unit, fastest = scaling.state, np.maximum(frame.state_max, -frame.state_min)
        for speed, position in frame.velocities.items():
            if fastest[speed] < np.inf:
                velocity[position], top_speed[position] = speed, fastest[speed] / unit[speed]
                stride[position] = frame.sample_time * unit[speed] / unit[position]
    return {
        "stays": frame.stays if frame else np.ones(n),
        "velocity": velocity,
        "top_speed": top_speed,
        "stride": stride,
        "jitter": (2 * problem.measurement + problem.disturbance)[:n],
    }


def _servos(problem: Problem, frame: Frame, scaling: Scaling) -> dict[str, Any] | None:
    if problem.holding is None:
        return None
    position, speeds = problem.holding.argmax(axis=1), np.full(len(frame.state), np.inf)
    limits = np.minimum(frame.state_max, -frame.state_min)
    speeds[list(frame.velocities.values())] = limits[list(frame.velocities)]
    stride = np.minimum(speeds[position] * frame.sample_time, frame.input_rate)
    return {
        "position": position,
        "holding": problem.holding.max(axis=1) * scaling.input,
        "stride": stride,
        "lead": LEAD * stride + problem.load * scaling.input,
    }
