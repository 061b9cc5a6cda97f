"""What ROS's graph says of the other end of a topic."""

from collections.abc import Iterable
from copy import copy
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible

NAMELESS = "_NODE_NAME_UNKNOWN_"  # for a moment after it is found
NO_NODE = "_CREATED_BY_BARE_DDS_APP_"  # as PX4's agent is
FOREVER = 10**18  # nanoseconds, from which a policy's duration means none


def type_name(kind: type) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def node_name(endpoint: Any) -> str:
    if endpoint.node_name in (NAMELESS, NO_NODE):
        return "a program without a node's name"
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def node_names(endpoints: Iterable[Any], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(sorted(map(node_name, endpoints)))


def publishers_of(node: Node, topic: str, kind: type) -> list[Any]:
    """Return those of this type."""
    name = type_name(kind)
    return [info for info in node.get_publishers_info_by_topic(topic) if info.topic_type == name]


def with_senders(node: Node, topic: str, kind: type) -> str:
    """Name a topic for the log, with the nodes from which a message on it may have come."""
    names = node_names(publishers_of(node, node.resolve_topic_name(topic), kind), "or")
    return f"{topic} from {names}" if names else topic


def has_gid(endpoint: Any, gid: Any) -> bool:
    """`gid` is the `publisher_gid` of a message's info."""
    return bool(gid) and bytes(endpoint.endpoint_gid) == gid["data"]


def qos_conflict(offered: QoSProfile, wanted: QoSProfile) -> str:
    """Return why a publisher and a subscriber cannot connect, if so."""
    verdict, reason = qos_check_compatible(_checkable(offered), _checkable(wanted))
    return reason.replace("ERROR: ", "").strip("; ") if verdict == QoSCompatibility.ERROR else ""


def _checkable(profile: QoSProfile) -> QoSProfile:
    profile = copy(profile)
    for policy in ("deadline", "liveliness_lease_duration"):
        if getattr(profile, policy).nanoseconds > FOREVER:  # the check knows only 0 for none
            setattr(profile, policy, Duration())
    return profile
