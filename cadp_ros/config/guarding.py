"""The keys of `guard`: their defaults, their checks, and the `Guard` that they describe."""

from collections.abc import Mapping
from typing import Any

from ..core.control.guard import Guard
from ..core.control.regulator import Regulator
from ..errors import InputError
from .state_names import is_rate

TIMEOUT = 0.25  # seconds; a joystick at 10 Hz may lose one message
FEWEST_SAMPLES = 2.5  # and so may a policy that answers each state
LONGEST_WAIT = 0.5  # samples, which leaves the rest for the command to arrive before the next


def complete(values: dict[str, Any]) -> None:
    """Fill in the defaults, and check."""
    sample_time = values["sample_time"]
    if values["proposal.timeout"] is None:
        values["proposal.timeout"] = max(TIMEOUT, FEWEST_SAMPLES * sample_time)
    if values["state.rates"] is None:
        pairs = zip(values["states"], values["state.fields"], strict=True)
        values["state.rates"] = [name for name, field in pairs if is_rate(name) or is_rate(field)]
    if strangers := [name for name in values["state.rates"] if name not in values["states"]]:
        raise InputError(f"state.rates has {strangers}; use names from states")
    if not values["guard"]:
        return
    if values["observe"]:
        raise InputError("guard sends commands, and observe sends none; set one of them to false")
    if not values["learning.shield"]:
        raise InputError("guard needs the shield; remove learning.shield: false")
    if values["proposal.wait"] > LONGEST_WAIT * sample_time and not values["state.lockstep"]:
        raise InputError(
            f"proposal.wait would delay commands by over {LONGEST_WAIT} samples; give at most "
            f"{LONGEST_WAIT * sample_time:g} s, or set state.lockstep if the plant waits for them"
        )
    if values["proposal.wait"] >= values["state.timeout"] / 2:
        raise InputError("proposal.wait would pass for a silence; keep it below state.timeout / 2")


def make_guard(values: Mapping[str, Any], regulator: Regulator) -> Guard:
    return Guard(regulator, round(values["proposal.timeout"] / values["sample_time"], 6))
