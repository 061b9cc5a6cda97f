"""Whether another node sends commands to the robot too."""

from collections import deque
from collections.abc import Mapping
from math import inf, isclose
from time import monotonic
from typing import Any

from rclpy.node import Node

from ...errors import InputError
from ...signals.claims import QUIET, Entries
from ..graph import has_gid, node_name, node_names, publishers_of
from ..ports import GRAPH_PERIOD, Outlet, listen, with_info

ON_THEIR_WAY = 100  # commands of ours that may have yet to come back
ROUNDING = 1e-4  # by which the way may change a number, as it does a quaternion of float32


class CommandRivals:
    def __init__(self, node: Node, outlet: Outlet) -> None:
        self._topics = [TopicRivals(node, outlet, k) for k in range(len(outlet.publishers))]

    def tick(self, *, is_active: bool) -> None:
        for topic in self._topics:
            topic.tick(is_active=is_active)

    @property
    def fault(self) -> str:
        """Names a node that has published on a command topic of late."""
        for topic in self._topics:
            if topic.fault:
                return topic.fault
        return ""


class TopicRivals:
    """Listens to the topic only while it has another publisher.

    Not every ROS says who sent a message. So each command of ours is expected back once, and any
    message beyond those is a rival's.
    """

    def __init__(self, node: Node, outlet: Outlet, place: int) -> None:
        self._node, self._outlet, self._place = node, outlet, place
        self._wire, publisher = outlet.wires[place], outlet.publishers[place]
        self._topic, self._kind = publisher.topic_name, publisher.msg_type
        self._subscription: Any = None
        self._ours: deque[Entries] = deque(maxlen=ON_THEIR_WAY)
        self._count, self._others = 1, list[Any]()
        self._looked = self._heard = -inf
        self._senders: dict[bytes, float] = {}  # when each that is known by its gid was last heard
        self.fault = ""

    def tick(self, *, is_active: bool) -> None:
        now = monotonic()
        count = self._node.count_publishers(self._topic) if is_active else 1
        if count != self._count or (count > 1 and now - self._looked >= GRAPH_PERIOD):
            self._count, self._looked = count, now
            self._look()
        if now - self._heard > QUIET or not is_active:
            self.fault = ""

    def _look(self) -> None:
        node, own = self._node, self._node.get_fully_qualified_name()
        others = publishers_of(node, self._topic, self._kind) if self._count > 1 else []
        # A second launch of the same file makes a rival of this very name.
        if ours := next((info for info in others if node_name(info) == own), None):
            others.remove(ours)
        self._others = others
        if others and not self._subscription:
            self._ours.clear()
            self._outlet.watchers[self._place] = self._on_sent
            self._subscription = listen(node, self._wire, with_info(self._on_message), ON_THEIR_WAY)
        elif self._subscription and not others:
            del self._outlet.watchers[self._place]
            node.destroy_subscription(self._subscription)
            self._subscription = None

    def _on_sent(self, message: Any) -> None:
        self._ours.append(self._wire.selector.read(message))

    def _on_message(self, message: Any, info: Mapping[str, Any]) -> None:
        if not self._others or self._is_harmless(message):
            return
        self._heard, gid = monotonic(), info.get("publisher_gid")
        self._senders = {key: t for key, t in self._senders.items() if self._heard - t < QUIET}
        if any(has_gid(other, gid) for other in self._others) and gid:
            self._senders[gid["data"]] = self._heard
        known = [other for other in self._others if bytes(other.endpoint_gid) in self._senders]
        names = node_names(known) or node_names(self._others, "or")
        self.fault = (
            f"commands on {self._topic} also come from {names}, so the robot does not get only "
            "safe ones; stop that node or remap its topic, for example to `proposal` with guard: "
            "true"
        )

    def _is_harmless(self, message: Any) -> bool:
        """Say whether it is ours, or commands only other joints."""
        selector = self._wire.selector
        try:
            entries = selector.read(message)
        except InputError:
            return False
        if selector.joints and not entries:
            return True
        for place, sent in enumerate(self._ours):
            if len(sent) == len(entries) and all(
                isclose(a, b, rel_tol=ROUNDING, abs_tol=ROUNDING)
                for (_, a), (_, b) in zip(sent, entries, strict=True)
            ):
                for _ in range(place + 1):  # those before it were lost
                    self._ours.popleft()
                return True
        return False
