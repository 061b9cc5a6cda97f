"""A small vehicle that turns, which is designed once for all the tests that use it.

It takes speeds in its own axes, and follows the forward one with a lag.
"""

from functools import cache

import numpy as np

from cadp_ros.config.settings import Settings
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

T, LAG = 0.1, 0.3
FASTEST, SIDEWAYS, TURNING = 0.8, 0.5, 1.0
SOURCE = f"""
from math import cos, sin

def step(x, u, p):
    c, s = cos(x[3]), sin(x[3])
    rates = c * x[4] - s * u[1], s * x[4] + c * u[1], u[2], u[3], (u[0] - x[4]) / {LAG}
    return [now + {T} * rate for now, rate in zip(x, rates)]
"""
CORNERS = [(-4, -3), (4, -3), (4, 1), (2, 3), (-4, 3)]
KEYS = {
    "sample_time": T,
    "states": ["ahead", "aside", "aloft", "yaw", "surge"],
    "inputs": ["linear.x", "linear.y", "linear.z", "angular.z"],
    "state.type": "Odometry",
    "state.fields": [*(f"pose.pose.position.{a}" for a in "xyz"), "yaw", "twist.twist.linear.x"],
    "command.type": "Twist",
    "pose.position": ["ahead", "aside"],
    "pose.heading": "yaw",
    "operating_point.state": [0.0, 0.0, 1.0, 0.0, 0.0],
    "limits.state_min": [-4.0, -3.0, 0.0, -np.inf, -FASTEST],
    "limits.state_max": [4.0, 3.0, 2.0, np.inf, FASTEST],
    "limits.input_max": [1.5, SIDEWAYS, 0.5, TURNING],
    "limits.C": [1.0, 1.0, 0.0, 0.0, 0.0],
    "limits.h": [5.0],
    "cost.Q": [10.0, 10.0, 10.0, 10.0, 1.0],
    "cost.R": [1.0] * 4,
    "noise.measurement": 0.002,
    "noise.input": 0.01,
    "design.A": f"1 0 0 0 {T}; 0 1 0 0 0; 0 0 1 0 0; 0 0 0 1 0; 0 0 0 0 {1 - T / LAG}",
    "model.B": f"0 0 0 0; 0 {T} 0 0; 0 0 {T} 0; 0 0 0 {T}; {T / LAG} 0 0 0",
}


@cache
def designed():
    draft = Settings(KEYS, draft=True)
    return revised(draft, design(draft).changes, draft=False)


def advance(x, u):
    names = {}
    exec(SOURCE, names)
    return np.array(names["step"](x, u, None))


def is_inside(x):
    return abs(x[0]) <= 4 and abs(x[1]) <= 3 and x[0] + x[1] <= 5 and abs(x[4]) <= FASTEST
