"""States that are the derivative of a field, written ``d/dt(FIELD)`` in `state.fields`.

In messages and events, such a state's entry holds the field itself. `Differentiator` turns those
vectors into states, and `Integrator` turns a simulated state into such a vector.
"""

import re
from collections.abc import Sequence
from math import expm1, inf, remainder, tau

from ..config.settings import Settings
from ..errors import InputError
from .sampling import JUMP, Sample
from .staleness import SAME_READING, bounded

DERIVATIVE = re.compile(r"([^()]*:)?d/dt\(\s*([^()]+?)\s*\)")
MAY_WRAP = re.compile(r"(/position|(^|[\W_])(roll|pitch|yaw))$")


def underlying_fields(settings: Settings) -> list[str]:
    """Return the field that is read for each state."""
    fields = []
    for text in settings.values["state.fields"]:
        match = DERIVATIVE.fullmatch(text)
        if not match and "d/dt(" in text:
            raise InputError(f"state.fields has '{text}'; write d/dt(FIELD), of one plain field")
        fields.append((match[1] or "") + match[2] if match else text)
    return fields


def derivatives(settings: Settings) -> dict[int, int | None]:
    """Map each state that is a derivative to the state that is its field, if there is one."""
    fields = underlying_fields(settings)
    plain = [k for k, text in enumerate(settings.values["state.fields"]) if text == fields[k]]
    return {
        entry: next((k for k in plain if _is_same(fields[k], field)), None)
        for entry, field in enumerate(fields)
        if entry not in plain
    }


def _is_same(first: str, second: str) -> bool:
    """A field may be written with its topic in one place and without it in the other."""
    return first == second or first.endswith(f":{second}") or second.endswith(f":{first}")


class Differentiator:
    """Differences successive samples, and passes the result through a first-order filter.

    Messages between samples play no part, so the noise is at most twice the field's over
    `sample_time`, however fast the sensor. With no earlier sample, the derivative is taken to be
    the operating point's. Neither that guess nor a mean over a gap is learned from.
    """

    def __init__(self, settings: Settings) -> None:
        fields, sources = underlying_fields(settings), derivatives(settings)
        angles = set(settings.frame.angles.tolist())
        self.entries = list(sources)
        self._angles = {entry for entry, source in sources.items() if source in angles}
        self._may_wrap = {entry for entry in sources if MAY_WRAP.search(fields[entry])}
        self._rest = settings.frame.state.tolist()
        self._time_constant = settings.values["state.derivative_filter"]
        self._longest = JUMP * settings.sample_time
        self._previous: Sample | None = None
        self._rates: dict[int, float] = {}

    def apply(self, sample: Sample) -> Sample:
        if not self.entries:
            return sample
        previous, self._previous = self._previous, sample
        values = sample.values.copy()
        if previous is None or not 0 < sample.interval <= self._longest:
            self._rates = {}
        else:
            for entry in self.entries:
                interval = sample.interval
                if sample.ages and previous.ages:
                    interval -= sample.ages[entry] - previous.ages[entry]
                if interval < SAME_READING * sample.interval:  # held, and so is its derivative
                    continue
                decay = interval / self._time_constant if self._time_constant else inf
                rate = self._change(entry, previous.values[entry], values[entry]) / interval
                filtered = self._rates.get(entry, rate)
                # A wild value must not overflow, and then stay in the filter for ever.
                self._rates[entry] = bounded(filtered - expm1(-decay) * (rate - filtered))
        for entry in self.entries:
            values[entry] = self._rates.get(entry, self._rest[entry])
        follows = sample.follows and previous is not None and previous.follows
        return sample._replace(values=values, follows=follows)

    def _change(self, entry: int, before: float, after: float) -> float:
        change = bounded(after - before)
        # A quaternion's angles wrap, as do many joints. Nothing else jumps half a turn near zero.
        jumped = max(abs(before), abs(after)) <= tau < 2 * abs(change)
        wraps = entry in self._angles or (jumped and entry in self._may_wrap)
        return remainder(change, tau) if wraps else change


class Integrator:
    """Gives the fields of a simulated plant. One that is no state starts at zero."""

    def __init__(self, settings: Settings) -> None:
        self._sources, self._period = derivatives(settings), settings.sample_time
        self._integrals = dict.fromkeys(self._sources, 0.0)

    def step(self, state: Sequence[float]) -> list[float]:
        """Take the state of each step once, whether or not it is published."""
        fields = list(state)
        for entry, source in self._sources.items():
            self._integrals[entry] += self._period * state[entry]
            fields[entry] = self._integrals[entry] if source is None else state[source]
        return fields
