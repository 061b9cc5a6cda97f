"""The rules that tie several of the controller's keys together."""

import math
from collections.abc import Mapping
from typing import Any

from ..core.solver.request import MOST_SAMPLES
from ..errors import InputError
from .servo_keys import has_servos


def cross_check(values: Mapping[str, Any], size: int) -> None:
    """`size` is that of the state with the remembered commands."""

    def require(holds: Any, complaint: str) -> None:
        if not holds:
            raise InputError(complaint)

    states, paper = values["states"], values["learning.method"] == "paper"
    shared = set(states) & set(values["inputs"])
    require(
        not shared or has_servos(values),
        f"states and inputs both have {sorted(shared)}; rename one",
    )
    for key, names in (("state.fields", "states"), ("command.fields", "inputs")):
        count = len(values[names])
        require(len(values[key]) == count, f"{key} needs {count} entries, one for each of {names}")
    for key in ("state.angles", "marker.states"):
        strangers = [name for name in values[key] if name not in states]
        require(not strangers, f"{key} has {strangers}; use names from states")
    require(len(values["marker.states"]) <= 3, "marker.states has too many names; give up to 3")
    for kinds, topics in (("state.type", "state.topics"), ("command.type", "command.topics")):
        require(
            len(values[kinds]) in (1, len(values[topics])),
            f"{kinds} and {topics} differ in length; give one type, or one for each topic",
        )
    fallback = values["command.fallback"]
    low, high = values["limits.input_min"], values["limits.input_max"]
    require(
        fallback is None or ((low <= fallback) & (fallback <= high)).all(),
        "command.fallback breaks an input limit; put it within limits.input_min and input_max",
    )
    require(
        values["state.timeout"] > values["sample_time"],
        "state.timeout would expire between two samples; make it longer than sample_time",
    )
    require(
        values["learning.alpha_min"] < values["learning.alpha_max"],
        "learning.alpha_min is too large; put it below learning.alpha_max",
    )
    fewest = size * (size + 1) // 2
    require(
        not paper or fewest <= values["learning.window"] <= MOST_SAMPLES,
        f"learning.window must be from {fewest}, the unknowns of P, to {MOST_SAMPLES}",
    )
    require(
        paper or values["learning.shield"],
        "learning.shield may be false only with learning.method: paper; remove it",
    )
    require(
        values["learning.shield"] or math.isinf(values["safety.give_up_after"]),
        "learning.shield is false, so safety.give_up_after has no region to go by; remove one",
    )
    require(
        values["learning.shield"] or values["safety.region"] == "ellipsoid",
        "learning.shield is false, so safety.region would have no effect; remove one of them",
    )
