"""One design of each kind that can be exported."""

from functools import cache

import blimp
import hidden

from cadp_ros.config.scenario import find
from cadp_ros.config.settings import Settings
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design

NONE = {"learning.method": "none"}
CART = {
    "sample_time": 0.05,
    "states": ["place", "speed"],
    "inputs": ["force"],
    "design.A": "1 0.05; 0 1",
    "model.B": [0.00125, 0.05],
    "model.B_tolerance": 0.1,
    "limits.state_max": 1.0,
    "limits.input_max": 2.0,
    "cost.Q": [10.0, 1.0],
    "cost.R": [0.1],
    "noise.measurement": 0.001,
    "noise.input": 0.05,
    "safety.region": "model",
}


def cart(changes=None, *, best_effort=False):
    draft = Settings(CART | (changes or {}), draft=True)
    return revised(draft, design(draft, best_effort=best_effort).changes, draft=False)


KINDS = {
    "ellipsoid": lambda: Settings.from_file(find("5d")),
    "cartpole": lambda: Settings.from_file(find("cartpole")),
    "quadrotor": lambda: Settings.from_file(find("quadrotor")),
    "servo": lambda: Settings.from_file(find("servo")),
    "actuator": lambda: cart(
        {"model.input_delay": 2, "model.input_lag": 0.04, "limits.input_rate": 1.0}
    ),
    "held": lambda: cart({"reference.start": "hold", "safety.give_up_after": 0.5}),
    "unmeasured": hidden.MASS.settings,
    "pose": blimp.designed,
}


@cache
def fixed(kind):
    return Settings(KINDS[kind]().given | NONE)
