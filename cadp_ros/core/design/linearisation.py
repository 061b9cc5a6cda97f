"""Linear models of a nonlinear plant, at the corners of its parameters' tolerances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..safety.certificate import corners

Dynamics = Callable[[Array, Array, Array], Array]  # the next state, from x, u and p
DIFFERENCE = 1e-5  # of each entry's unit
MOST_CORNER_AXES = 9  # past this many doubtful parameters, the corners are drawn at random
INNER_POINTS = 16  # in case an error peaks between the corners
NEWTON_STEPS = 30


@dataclass(frozen=True)
class Linearisation:
    """``x+ = A x + B u + offset``, with x and u measured from the operating point."""

    A: Array
    B: Array
    offset: Array

    @property
    def matrix(self) -> Array:
        return np.hstack([self.A, self.B])


def _jacobian(function: Callable[[Array], Array], point: Array, units: Array) -> Array:
    changes = np.diag(DIFFERENCE * units)
    differences = [function(point + change) - function(point - change) for change in changes]
    return np.transpose(differences) / (2 * DIFFERENCE * units)


def linearise(dynamics: Dynamics, x: Array, u: Array, p: Array, units: Array) -> Linearisation:
    """Differentiate at (x, u). `units` has a typical size for each state and input."""
    n = len(x)
    jacobian = _jacobian(lambda z: dynamics(z[:n], z[n:], p), np.concatenate([x, u]), units)
    return Linearisation(jacobian[:, :n], jacobian[:, n:], dynamics(x, u, p) - x)


def holding_input(dynamics: Dynamics, x: Array, guess: Array, p: Array, units: Array) -> Array:
    """Return the input that comes nearest to holding x, by Gauss-Newton steps from `guess`."""
    state_unit, input_unit = np.split(units, [len(x)])

    def motion(u: Array) -> Array:
        return (dynamics(x, u, p) - x) / state_unit

    u = guess
    for _ in range(NEWTON_STEPS):
        slope = _jacobian(motion, u, input_unit) * input_unit
        step = np.linalg.lstsq(slope, -motion(u), rcond=1e-9)[0]
        if abs(step).max() < 1e-10:
            break
        u = u + input_unit * step / max(abs(step).max(), 1.0)
    return u


def parameter_corners(p: Array, tolerance: Array) -> Array:
    """Return a row of parameters for each corner."""
    doubt = np.diag(abs(p) * tolerance)[abs(p) * tolerance > 0]
    if len(doubt) <= MOST_CORNER_AXES:
        return p + corners(len(doubt)) @ doubt
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2**MOST_CORNER_AXES, len(doubt)))
    return p + np.vstack([signs, np.ones(len(doubt)), -np.ones(len(doubt))]) @ doubt


def parameter_samples(p: Array, tolerance: Array) -> Array:
    """Return the corners, the centre and some points between them."""
    inner = np.random.default_rng(1).uniform(-1, 1, (INNER_POINTS, len(p))) * abs(p) * tolerance
    return np.unique(np.vstack([parameter_corners(p, tolerance), p, p + inner]), axis=0)
