"""Publishers that the node cannot hear, because their type or their QoS does not fit."""

from time import monotonic
from typing import Any

from rclpy.node import Node

from ...config.settings import Settings
from ...signals.wiring import proposal_topics
from ..graph import NAMELESS, node_name, qos_conflict, type_name

ROUND = 0.5  # seconds in which each topic is looked at, one at a time


class Mismatches:
    """Covers whatever the node subscribes to. `found` holds the complaints of each topic."""

    def __init__(self, node: Node, settings: Settings) -> None:
        values = settings.values
        self._node = node
        commands = values["command.topics"] if values["observe"] else []
        proposals = proposal_topics(settings) if values["guard"] else []
        states = {node.resolve_topic_name(topic): "state.type" for topic in values["state.topics"]}
        self._keys = {node.resolve_topic_name(t): "command.type" for t in (*commands, *proposals)}
        self._keys |= states
        self._states = list(states)
        self._left: list[str] = []  # of this round
        self._due, self._pause = 0.0, 0.0
        self._seen: dict[str, list[bytes]] = {}
        self.found: dict[str, str] = {}

    @property
    def of_states(self) -> str:
        return next(filter(None, map(self.found.get, self._states)), "")

    def tick(self) -> None:
        if monotonic() < self._due:
            return
        if not self._left:
            own = {publisher.topic_name for publisher in self._node.publishers}
            self._left = list({s.topic_name for s in self._node.subscriptions} - own)
            self._pause = ROUND / max(len(self._left), 1)
        self._due = monotonic() + self._pause
        if self._left:
            self._look(self._left.pop())

    def _look(self, topic: str) -> None:
        subscriptions = [s for s in self._node.subscriptions if s.topic_name == topic]
        publishers = self._node.get_publishers_info_by_topic(topic) if subscriptions else []
        seen = self._seen.get(topic, [])
        self._seen[topic] = [info.endpoint_gid for info in publishers]
        complaints = {
            self._complaint(topic, info, subscriptions)
            for info in publishers
            if info.node_name != NAMELESS or info.endpoint_gid in seen  # its name may yet come
        }
        if text := ". ".join(sorted(complaints - {""})):
            self.found[topic] = text
        else:
            self.found.pop(topic, None)

    def _complaint(self, topic: str, publisher: Any, subscriptions: list[Any]) -> str:
        name, sent = node_name(publisher), publisher.topic_type
        if sent != (wanted := type_name(subscriptions[0].msg_type)):
            other_cure = f", or set {self._keys[topic]}: {sent}" if topic in self._keys else ""
            return (
                f"{name} publishes {sent} on {topic}, but this node takes {wanted} there, and "
                f"hears nothing of it; make that node send {wanted}{other_cure}"
            )
        conflicts = [qos_conflict(publisher.qos_profile, s.qos_profile) for s in subscriptions]
        if not all(conflicts):
            return ""
        return (
            f"{name} publishes on {topic} with a QoS that this node cannot hear ({conflicts[0]}); "
            f"change it there, or set qos_overrides.{topic}.subscription here"
        )
