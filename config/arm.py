"""Two geared links under gravity, taken as thin rods. p is the mass of each, in kg."""

import numpy as np

GRAVITY, UPPER, FORE = 9.81, 0.35, 0.3
ROTORS, DAMPING = np.diag([0.2, 0.1]), np.array([0.3, 0.2])


def step(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return dx/dt. At zero angles the arm points straight out."""
    (upper, fore), (shoulder, elbow, shoulder_rate, elbow_rate) = p, x
    outer, lever = fore * FORE**2 / 3, fore * UPPER * FORE / 2
    shared = outer + lever * np.cos(elbow)
    whole = (upper / 3 + fore) * UPPER**2 + 2 * shared - outer
    inertia = np.array([[whole, shared], [shared, outer]]) + ROTORS

    on_elbow = GRAVITY * fore * FORE / 2 * np.cos(shoulder + elbow)
    weight = [GRAVITY * (upper / 2 + fore) * UPPER * np.cos(shoulder) + on_elbow, on_elbow]
    whirl = np.array([-elbow_rate * (2 * shoulder_rate + elbow_rate), shoulder_rate**2])
    torque = u - DAMPING * x[2:] - weight - lever * np.sin(elbow) * whirl
    return np.concatenate([x[2:], np.linalg.solve(inertia, torque)])
