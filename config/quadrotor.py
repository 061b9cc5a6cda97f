"""A small quadrotor with its rotors in a cross. p is its mass, and its inertia in roll and yaw."""

from math import cos, sin, tan

import numpy as np

GRAVITY, ARM, DRAG = 9.81, 0.17, 0.1
TWIST = 0.03  # a rotor's torque over its thrust, in m


def step(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return dx/dt. The velocity is in the world's frame, and the rates are in the body's."""
    (mass, tilting, turning), (front, left, back, right) = p.tolist(), u.tolist()
    roll, pitch, heading, vx, vy, vz, wx, wy, wz = x[3:].tolist()
    lift = (front + left + back + right) / mass
    forward, sideways = lift * cos(roll) * sin(pitch), -lift * sin(roll)
    swing = wy * sin(roll) + wz * cos(roll)
    return np.array(
        [
            *(vx, vy, vz),
            *(wx + swing * tan(pitch), wy * cos(roll) - wz * sin(roll), swing / cos(pitch)),
            forward * cos(heading) - sideways * sin(heading) - DRAG * vx / mass,
            forward * sin(heading) + sideways * cos(heading) - DRAG * vy / mass,
            lift * cos(roll) * cos(pitch) - GRAVITY - DRAG * vz / mass,
            (ARM * (left - right) - (turning - tilting) * wy * wz) / tilting,
            (ARM * (back - front) + (turning - tilting) * wx * wz) / tilting,
            TWIST * (front - left + back - right) / turning,
        ]
    )
