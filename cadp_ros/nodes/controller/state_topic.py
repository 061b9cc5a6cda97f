"""One topic of the state, and the nodes that publish on it."""

from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from time import monotonic
from typing import Any

from rclpy.node import Node

from ...config.settings import Settings
from ...signals.claims import Claims
from ...signals.wiring import Wire
from ..graph import has_gid, node_names, publishers_of
from ..ports import GRAPH_PERIOD, listen, with_info


class StateTopic:
    """`rivalry` names the publishers that send the same entries, while they do."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        wire: Wire,
        callback: Callable[["StateTopic", Any, Mapping[str, Any]], None],
        depth: int,
    ) -> None:
        self._node, self.selector = node, wire.selector
        subscription = listen(node, wire, with_info(partial(callback, self)), depth)
        self.name, self._kind = subscription.topic_name, subscription.msg_type
        self.claims = Claims(settings.sample_time, partial(node.count_publishers, self.name))
        self.rivalry = ""
        self.latest: tuple[float | None, float, Mapping[str, Any]] | None = None
        """The stamp, the arrival and the info of the latest message that was believed."""
        self._looked, self._was_shared = -inf, False

    def sender(self, info: Mapping[str, Any]) -> str:
        """Name the node that sent a message, or else all that may have."""
        return node_names(self._among([info.get("publisher_gid")]), "or") or "its publisher"

    def tick(self) -> None:
        if (self.rivalry or self.claims.is_blind) and monotonic() - self._looked >= GRAPH_PERIOD:
            self.look()

    def look(self) -> None:
        self._looked = monotonic()
        if self.claims.is_blind:
            self._warn_if_shared()
        elif not (rivals := self.claims.rivals(self._looked)):
            self.rivalry = ""
        elif len(known := self._among([rival.gid for rival in rivals])) > 1 or not self.rivalry:
            entries = sorted(set().union(*rivals.values()))
            fields = dict.fromkeys(self.selector.fields[entry] for entry in entries)
            names = node_names(known) + " and a node that has left" * (len(known) < 2)
            self.rivalry = (
                f"more than one publisher sends {', '.join(fields)} on {self.name}, where there "
                f"are {names}. The controller keeps to the first whose values change; stop the one "
                "that is not the robot's driver, or remap its topic"
            )

    def _among(self, gids: list[Any]) -> list[Any]:
        everyone = publishers_of(self._node, self.name, self._kind)
        return [info for info in everyone if any(has_gid(info, gid) for gid in gids)] or everyone

    def _warn_if_shared(self) -> None:
        everyone = publishers_of(self._node, self.name, self._kind)
        if len(everyone) > 1 and not self._was_shared:
            self._node.get_logger().warning(
                f"{node_names(everyone)} publish on {self.name}, and this ROS does not say who "
                "sent a message; make sure that no two of them send the same joint or field"
            )
        self._was_shared = len(everyone) > 1
