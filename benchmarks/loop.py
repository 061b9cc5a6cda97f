"""The true plant around a `Controller`."""

from dataclasses import dataclass

import numpy as np

from cadp_ros import Controller
from cadp_ros.core.arrays import Array

from .plants import Case, on_boundary


@dataclass
class Trace:
    states: Array  # one more than there are steps
    commands: Array
    gains: list[Array]  # after each step
    violations: int


def drive(
    case: Case,
    controller: Controller,
    steps: int,
    *,
    seed: int = 0,
    x: Array | None = None,
    noise: Array | float = 0.0,
    load: Array | float = 0.0,
    drop: float = 0.0,
) -> Trace:
    """Start at x, or on the boundary. A dropped sample holds the command, and tells nobody."""
    rng = np.random.default_rng([5, seed])
    if x is None:
        x = on_boundary(controller.certificate.P, controller.certificate.level, rng)
    states, commands, gains, violations = [x], [], [], 0
    for step in range(steps):
        if not (step and rng.random() < drop):
            u = controller.step(x + noise * rng.uniform(-1, 1, case.n))
        violations += case.breaks_limit(x, u)
        x = case.A @ x + case.B @ u + load
        states.append(x)
        commands.append(u)
        gains.append(controller.gain)
    return Trace(np.array(states), np.array(commands), gains, violations)
