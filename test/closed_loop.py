"""The true plant around a `Controller`."""

from dataclasses import dataclass

import numpy as np

from benchmarks.plants import on_boundary


@dataclass
class Trace:
    states: np.ndarray
    commands: np.ndarray
    gains: list
    violations: int


def drive(case, controller, steps, *, seed=0, x=None, noise=0.0, load=0.0, drop=0.0):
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


def loop_of(controller):
    return controller._pilot.loop


def equilibrium(case, radius, controller):
    """A state at which a constant first input holds the plant, at this share of the ellipsoid."""
    x = np.linalg.solve(np.eye(case.n) - case.A - case.B @ case.K0, case.B[:, 0])
    return x * radius * np.sqrt(controller.certificate.level / (x @ case.P0 @ x))
