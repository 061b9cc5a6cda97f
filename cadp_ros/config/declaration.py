"""What a parameter is, and how a table of them reads a node's keys."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..errors import InputError
from .kinds import BadValueError, Kind, Sizes

REQUIRED: Any = object()
ROS_KEYS = ("use_sim_time", "start_type_description_service", "qos_overrides")
SLIP = 0.88  # the likeness to one of our keys from which a stranger counts as a misspelling


@dataclass(frozen=True)
class Rule:
    text: str
    holds: Callable[[Any], Any]


POSITIVE = Rule("above 0", lambda value: value > 0)
NON_NEGATIVE = Rule("at least 0", lambda value: value >= 0)
FRACTION = Rule("above 0 and at most 1", lambda value: 0 < value <= 1)
BELOW_ONE = Rule("at least 0 and below 1", lambda value: (value >= 0) & (value < 1))


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    description: str
    default: Any = None
    rule: Rule | None = None
    derived: str = ""  # in words, a default that depends on other parameters
    live: bool = False  # it can be changed while the node runs

    def read(self, given: Mapping[str, Any], sizes: Sizes) -> Any:
        raw = given.get(self.name, self.default)
        if raw is REQUIRED:
            raise InputError(f"{self.name} is missing; add it. {self.description}")
        if raw is None:
            return None
        try:
            value = self.kind.read(raw, sizes)
        except BadValueError as error:
            raise InputError(f"{self.name} {error}") from None
        if self.rule and not np.all(self.rule.holds(value)):
            raise InputError(f"{self.name} is {plain(value)}; it must be {self.rule.text}")
        return value


class Table(dict[str, Parameter]):
    """The parameters of one node, by name."""

    def __init__(self, node: str, parameters: Iterable[Parameter]) -> None:
        super().__init__((parameter.name, parameter) for parameter in parameters)
        self.node = node
        self._by_lower_case = {name.lower(): name for name in (*self, *ROS_KEYS)}

    def known(self, key: str) -> str | None:
        """Return the parameter that a key stands for, in any letter case."""
        return key if key.split(".")[0] in ROS_KEYS else self._by_lower_case.get(key.lower())

    def resembles(self, key: str) -> bool:
        """Say whether a key that is meant for every node looks like a slip for one of ours."""
        group = key.lower().partition(".")[0] + "."
        names = self._by_lower_case
        in_group = "." in key and any(name.startswith(group) for name in names)
        return in_group or bool(get_close_matches(key.lower(), names, 1, SLIP))

    def unknown(self, key: str) -> InputError:
        leaf = key.lower().rpartition(".")[2]
        names = self._by_lower_case
        misplaced = [name for name in names if len(leaf) > 1 and name.endswith(f".{leaf}")]
        nearest = get_close_matches(key.lower(), misplaced or names, 1, 0.0)[0]
        return InputError(f"{self.node} has no key '{key}'; did you mean '{names[nearest]}'?")


def plain(value: Any) -> Any:
    """Return a value as ROS and YAML take it: a matrix becomes a flat list of floats."""
    return value.ravel().tolist() if isinstance(value, np.ndarray) else value
