"""From the limits that users write to the rows ``C x + D u <= 1`` around the operating point."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.plant.actuator import Actuator
from ..core.plant.history import History
from ..core.plant.limits import Limits
from ..errors import InputError

HALF_TURN = "half a turn"  # this row bounds ellipsoids, and is no limit of the user's
INNER = "safety.inner_limits"
Rows = Iterator[tuple[str, Array]]  # each with its name


def limit_rows(values: Mapping[str, Any], actuator: Actuator, history: History) -> Limits:
    """Build the rows for the longer state, which ends in the actuator's."""
    n, m = len(values["states"]), len(values["inputs"])
    size = history.size + actuator.size
    # Each of these rows picks one signal out of the longer state and the command.
    picks = np.eye(size + m)
    state, command, last_command = picks[:n], picks[size:], picks[history.size : history.size + m]
    acting = None
    if actuator.delay or actuator.lag:
        acting = np.pad(actuator.matrices[1], ((0, 0), (history.size, 0)))
    rows = dict(
        [
            *_box(values, "state", state),
            *_box(values, "input", command),
            *_half_turns(values, state),
            *_inner(values, state),
            *_mixed(values, state, command, acting),
            *_rates(values, command - last_command),
        ]
    )
    stacked = np.array(list(rows.values()))
    return Limits(stacked[:, :size], stacked[:, size:], tuple(rows))


def _box(values: Mapping[str, Any], kind: str, picks: Array) -> Rows:
    names, centre = values[f"{kind}s"], values[f"operating_point.{kind}"]
    for key, sign in ((f"limits.{kind}_max", 1), (f"limits.{kind}_min", -1)):
        for name, pick, limit, point in zip(names, picks, values[key], centre, strict=True):
            if not sign * (limit - point) > 0:
                raise InputError(
                    f"{key} is {limit:g} for {name}, which leaves no room around "
                    f"operating_point.{kind} = {point:g}; move one of the two"
                )
            if np.isfinite(limit):
                yield f"{key} of {name}", pick / (limit - point)


def _half_turns(values: Mapping[str, Any], state: Array) -> Rows:
    """Past half a turn, an angle's reading jumps to the other side."""
    x0 = values["operating_point.state"]
    for name in values["state.angles"]:
        if name == values["pose.heading"]:
            continue
        k = values["states"].index(name)
        room = max(np.pi - values["noise.measurement"][k], 1.0)
        above, below = values["limits.state_max"][k] - x0[k], x0[k] - values["limits.state_min"][k]
        if values["safety.region"] == "ellipsoid":  # it is symmetric, so the nearer limit decides
            above, below = min(above, below), 0
        if above > room:
            yield f"{HALF_TURN} of {name}", state[k] / room
        if below > room:
            yield f"{HALF_TURN} of {name}, backwards", -state[k] / room


def _inner(values: Mapping[str, Any], state: Array) -> Rows:
    """Those that the design chose, on each side that the user left open."""
    if (sizes := values["safety.inner_limits"]) is None:
        return
    for key, sign, side in (("limits.state_max", 1, ""), ("limits.state_min", -1, ", backwards")):
        for k in np.flatnonzero(np.isinf(values[key]) & np.isfinite(sizes)):
            yield f"{INNER} of {values['states'][k]}{side}", sign * state[k] / sizes[k]


def _mixed(values: Mapping[str, Any], state: Array, command: Array, acting: Array | None) -> Rows:
    """``C x + D u <= h`` holds for the command, and for the input that acts where that differs."""
    if (h := values["limits.h"]) is None:
        return
    x0, u0 = values["operating_point.state"], values["operating_point.input"]
    C = np.zeros((len(h), len(x0))) if values["limits.C"] is None else values["limits.C"]
    D = np.zeros((len(h), len(u0))) if values["limits.D"] is None else values["limits.D"]
    for k, room in enumerate(h - C @ x0 - D @ u0):
        if not room > 0:
            raise InputError(
                f"row {k + 1} of limits.C, limits.D and limits.h leaves no room around the "
                f"operating point; raise its limits.h above {h[k] - room:g}"
            )
        yield f"row {k + 1} of limits.h", (C[k] @ state + D[k] @ command) / room
        if acting is not None and D[k].any():
            yield f"row {k + 1} of limits.h, delayed", (C[k] @ state + D[k] @ acting) / room


def _rates(values: Mapping[str, Any], change: Array) -> Rows:
    if values["limits.input_rate"] is None:
        return
    for name, pick, rate in zip(values["inputs"], change, values["limits.input_rate"], strict=True):
        if np.isfinite(rate):
            yield f"limits.input_rate of {name}", pick / rate
            yield f"limits.input_rate of {name}, falling", -pick / rate
