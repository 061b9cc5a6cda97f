"""The sizes that matrices are read by, and the actuator and the history that lengthen the state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.plant.actuator import Actuator
from ..core.plant.history import History
from ..core.solver.request import MOST_INPUTS, MOST_STATES
from ..errors import InputError
from .parameters import BOTH, CONTROLLER, LONG, SIGNALS, STACKED
from .plan_keys import HISTORY
from .wording import counted

LONGEST_LAG = 1000  # samples; more is taken for a slip in its unit


def read_sizes(given: Mapping[str, Any]) -> tuple[dict[str, int], Actuator, History]:
    n, m = (len(CONTROLLER[key].read(given, {})) for key in ("states", "inputs"))
    history = _history(given, n, m)
    sizes = {"states": n, "inputs": m, BOTH: n + m}
    sizes |= {STACKED: history.size, SIGNALS: history.size + m}
    actuator = _actuator(given, sizes)
    sizes[LONG] = history.size + actuator.size

    method = CONTROLLER["learning.method"].read(given, {})
    if sizes[LONG] > MOST_STATES[method] or m > MOST_INPUTS:
        keys = ", ".join(["states", "inputs", *(HISTORY if history.depth else ())])
        raise InputError(
            f"{keys} and model.input_delay make {sizes[LONG]} {LONG} and {counted(m, 'input')}; "
            f"the {method} method takes {MOST_STATES[method]} and {MOST_INPUTS}. Reduce the model"
        )

    mixed = [CONTROLLER[key].read(given, sizes) for key in ("limits.C", "limits.D")]
    rows = [len(M) for M in mixed if M is not None]
    if bool(rows) != ("limits.h" in given):
        raise InputError(
            "limits.h goes with limits.C or limits.D; give both sides of C x + D u <= h"
        )
    if rows:
        sizes["rows"] = rows[0]
    return sizes, actuator, history


def _actuator(given: Mapping[str, Any], sizes: Mapping[str, int]) -> Actuator:
    def read(key: str) -> Any:
        return CONTROLLER[key].read(given, sizes)

    delay, rate = read("model.input_delay"), read("limits.input_rate")
    lag, period = read("model.input_lag"), read("sample_time")
    if lag > LONGEST_LAG * period:
        raise InputError(f"model.input_lag is over {LONGEST_LAG} samples; give it in seconds")
    direct = read("model.input_direct")
    if direct is not None and not lag:
        raise InputError("model.input_direct describes a lag; give model.input_lag, or remove it")
    keeps_last = rate is not None and bool(np.isfinite(rate).any())
    return Actuator(sizes["inputs"], delay, lag / period, keeps_last, direct)


def _history(given: Mapping[str, Any], n: int, m: int) -> History:
    history = History(n, m, *(CONTROLLER[key].read(given, {}) for key in HISTORY))
    if not history.depth:
        return history
    keys = " and ".join(HISTORY)
    if (region := CONTROLLER["safety.region"].read(given, {})) != "model":
        raise InputError(f"{keys} do not work with safety.region: {region}; set it to model")
    for key in ("design.dynamics", "design.urdf", "design.continuous"):
        if CONTROLLER[key].read(given, {}):
            raise InputError(
                f"{keys} do not work with {key}; remove it and give a sampled design.A of {n} by "
                f"{history.size}, or let `cadp replay` fit a model"
            )
    return history
