"""A pole on a cart, as one would derive it by hand. p is the mass of each, in kg."""

import numpy as np

GRAVITY, LENGTH = 9.81, 0.8
CART_DAMPING, POLE_DAMPING = 0.5, 0.002


def step(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return dx/dt. The angle is zero when the pole is upright."""
    (cart, pole), (_, angle, speed, rate) = p, x
    moment = pole * LENGTH / 2
    coupling = moment * np.cos(angle)
    inertia = np.array([[cart + pole, coupling], [coupling, pole * LENGTH**2 / 3]])
    force = u[0] - CART_DAMPING * speed + moment * np.sin(angle) * rate**2
    torque = moment * GRAVITY * np.sin(angle) - POLE_DAMPING * rate
    return np.concatenate([x[2:], np.linalg.solve(inertia, [force, torque])])
