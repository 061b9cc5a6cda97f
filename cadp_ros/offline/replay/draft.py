"""Settings to read a recording with, from a file of no more than names, limits and weights."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...config.files import Keys
from ...config.parameters import CONTROLLER
from ...config.plan_keys import DESIGNED, HISTORY
from ...config.settings import Settings
from ...core.arrays import Array
from ...errors import InputError
from ..design.changes import Changes, revised
from ..design.rough_model import sample_model

MOST_FITTED = 32  # states; the time of a fit grows with the fifth power
FIRST_CERTIFICATE = ("initial.K", "initial.P", "initial.level", "initial.contraction")
ROUGH_MODEL = tuple(key for key in CONTROLLER if key.startswith("design."))
# Keys that are checked against sample_time, or against one that is.
NEED_SAMPLE_TIME = ("state.timeout", "proposal.wait", "model.input_lag", "model.input_direct")


class Draft:
    """`settings` has stand-ins for what the recording will tell, and `given` only the file's keys.

    `changes` remove an earlier design, and add what the stand-ins have settled for good.
    """

    def __init__(self, given: Keys, recorded_period: Callable[[Settings], float]) -> None:
        self.given = given
        outdated = [*DESIGNED, *FIRST_CERTIFICATE, *HISTORY]
        if any(CONTROLLER[key].read(given, {}) for key in HISTORY):
            outdated += ["model.B", *ROUGH_MODEL]  # they were of another state
        self.changes: Changes = dict.fromkeys(key for key in outdated if key in given)
        keys = {key: value for key, value in given.items() if key not in outdated}
        self.has_B = "model.B" in keys
        keys = _stand_ins(keys) | keys
        if "sample_time" not in keys:
            timeless = {key: value for key, value in keys.items() if key not in NEED_SAMPLE_TIME}
            period = recorded_period(Settings(timeless | {"sample_time": 1}, draft=True))
            keys["sample_time"] = self.changes["sample_time"] = period
        settings = Settings(keys, draft=True)
        sampled = sample_model(settings)
        self.changes |= sampled
        self.settings = revised(settings, sampled)

    @property
    def own_margin(self) -> Array:
        """The file's safety.margin, unless a design wrote it."""
        given = {} if "safety.A" in self.given else self.given
        return np.asarray(CONTROLLER["safety.margin"].read(given, self.settings.sizes))

    def may_move(self, kind: str) -> bool:
        """Say whether the file leaves the operating point's "state" or "input" open."""
        return f"operating_point.{kind}" not in self.given


def _stand_ins(keys: Mapping[str, Any]) -> Keys:
    sizes = {kind: len(CONTROLLER[kind].read(keys, {})) for kind in ("states", "inputs")}
    if sizes["states"] > MOST_FITTED:
        raise InputError(
            f"states has {sizes['states']} names, and a fit to a log takes up to {MOST_FITTED}; "
            "replay each part of the robot on its own, or design from a model"
        )
    stand_ins: Keys = {"model.B": np.ones((sizes["states"], sizes["inputs"])).tolist()}
    for kind in ("state", "input"):
        high, low = (CONTROLLER[f"limits.{kind}_{end}"].read(keys, sizes) for end in ("max", "min"))
        stand_ins[f"operating_point.{kind}"] = _within(-high if low is None else low, high).tolist()
    return stand_ins


def _within(low: Array, high: Array) -> Array:
    """Return zero where the limits leave room around it, and else some point between them."""
    low, high = (
        np.where(np.isfinite(low), low, np.minimum(high, 0) - 2),
        np.where(np.isfinite(high), high, np.maximum(low, 0) + 2),
    )
    return np.asarray(np.where((low < 0) & (high > 0), 0.0, (low + high) / 2))
