"""From the limits that users write to the rows ``C x + D u <= 1`` around the operating point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.plant.actuator import Actuator
from ..core.plant.history import History
from ..core.plant.limits import Limits
from ..errors import InputError

HALF_TURN = "half a turn"  # this row bounds ellipsoids, and is no limit of the user's


def limit_rows(values: Mapping[str, Any], actuator: Actuator, history: History) -> Limits:
    """Build the rows for the longer state, which ends in the actuator's."""
    n, m = len(values["states"]), len(values["inputs"])
    size = history.size + actuator.size
    x0, u0 = values["operating_point.state"], values["operating_point.input"]
    state, command = np.eye(n, size + m), np.eye(size + m)[size:]
    rows: dict[str, Array] = {}

    for kind, picks, centre in (("state", state, x0), ("input", command, u0)):
        for key, sign in ((f"limits.{kind}_max", 1), (f"limits.{kind}_min", -1)):
            for name, pick, limit, point in zip(
                values[f"{kind}s"], picks, values[key], centre, strict=True
            ):
                if not sign * (limit - point) > 0:
                    raise InputError(
                        f"{key} is {limit:g} for {name}, which leaves no room around "
                        f"operating_point.{kind} = {point:g}; move one of the two"
                    )
                if np.isfinite(limit):
                    rows[f"{key} of {name}"] = pick / (limit - point)

    for name in values["state.angles"]:  # past half a turn, the reading jumps to the other side
        k = values["states"].index(name)
        room = max(np.pi - values["noise.measurement"][k], 1.0)
        above, below = values["limits.state_max"][k] - x0[k], x0[k] - values["limits.state_min"][k]
        if values["safety.region"] == "ellipsoid":  # it is symmetric, so the nearer limit decides
            above, below = min(above, below), 0
        if above > room:
            rows[f"{HALF_TURN} of {name}"] = state[k] / room
        if below > room:
            rows[f"{HALF_TURN} of {name}, backwards"] = -state[k] / room

    if values["limits.h"] is not None:
        h = values["limits.h"]
        C = np.zeros((len(h), n)) if values["limits.C"] is None else values["limits.C"]
        D = np.zeros((len(h), m)) if values["limits.D"] is None else values["limits.D"]
        for k, room in enumerate(h - C @ x0 - D @ u0):
            if not room > 0:
                raise InputError(
                    f"row {k + 1} of limits.C, limits.D and limits.h leaves no room around the "
                    f"operating point; raise its limits.h above {h[k] - room:g}"
                )
            rows[f"row {k + 1} of limits.h"] = (C[k] @ state + D[k] @ command) / room
            if (actuator.delay or actuator.lag) and D[k].any():  # for the input that acts, too
                acting = np.pad(actuator.matrices[1], ((0, 0), (history.size, 0)))
                rows[f"row {k + 1} of limits.h, delayed"] = (C[k] @ state + D[k] @ acting) / room

    if values["limits.input_rate"] is not None:
        change = command - np.eye(size + m)[history.size : history.size + m]
        for name, pick, rate in zip(
            values["inputs"], change, values["limits.input_rate"], strict=True
        ):
            if np.isfinite(rate):
                rows[f"limits.input_rate of {name}"] = pick / rate
                rows[f"limits.input_rate of {name}, falling"] = -pick / rate

    stacked = np.array(list(rows.values()))
    return Limits(stacked[:, :size], stacked[:, size:], tuple(rows))
