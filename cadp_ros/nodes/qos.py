"""`qos_overrides.TOPIC.publisher.POLICY`, and likewise `subscription`.

rclpy's own support sees only what rcl has read, which leaves out a `config_file`.
"""

import re
from copy import copy
from typing import Any, NamedTuple

from rclpy.duration import Duration
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSProfile,
    ReliabilityPolicy,
)

from ..errors import InputError

KEY = re.compile(r"qos_overrides\.([^.]+)\.(publisher|subscription)(?:_[^.]+)?\.(\w+)")
CHOICES = {
    "reliability": ReliabilityPolicy,
    "durability": DurabilityPolicy,
    "history": HistoryPolicy,
    "liveliness": LivelinessPolicy,
}
DURATIONS = ("deadline", "lifespan", "liveliness_lease_duration")  # in nanoseconds


class Override(NamedTuple):
    topic: str
    role: str
    policy: str
    value: str | int


def read_override(key: str, given: Any) -> Override:
    match, text = KEY.fullmatch(key), str(given).lower()
    policies = [*CHOICES, "depth", *DURATIONS]
    if not match or match[3] not in policies:
        raise InputError(
            f"'{key}' is no QoS override; write qos_overrides.TOPIC.publisher.POLICY or "
            f"qos_overrides.TOPIC.subscription.POLICY, with one of {', '.join(policies)}"
        )
    topic, role, policy = match.groups()
    if policy in CHOICES:
        names = [name.lower() for name in CHOICES[policy].__members__ if name != "UNKNOWN"]
        names = [name for name in names if not name.startswith("rmw_")]
        if text not in names:
            raise InputError(f"{key} is '{given}'; give one of {', '.join(names)}")
        return Override(topic, role, policy, text)
    least, beyond = (1, 2**31) if policy == "depth" else (0, 2**63)
    if not (re.fullmatch(r"[0-9]{1,19}", text) and least <= int(text) < beyond):
        raise InputError(f"{key} is '{given}'; give a whole number from {least} to {beyond - 1}")
    return Override(topic, role, policy, int(text))


def overridden(qos: QoSProfile | int, overrides: list[Override]) -> QoSProfile:
    profile = QoSProfile(depth=qos) if isinstance(qos, int) else copy(qos)
    for _, _, policy, value in overrides:
        if isinstance(value, str):
            setattr(profile, policy, CHOICES[policy][value.upper()])
        else:
            setattr(profile, policy, Duration(nanoseconds=value) if policy in DURATIONS else value)
    return profile
