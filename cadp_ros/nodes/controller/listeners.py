"""Whether the commands reach anything that may be the robot."""

import re
from math import inf
from time import monotonic
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher

from ..graph import NAMELESS, node_name, qos_conflict, type_name
from ..ports import GRAPH_PERIOD

# Nodes that only watch, by their default names. Any other subscriber may be the robot.
ONLOOKERS = re.compile(
    r"_ros2cli_.*|rosbag2_recorder.*|bag_recorder|cadp_controller|rqt_gui_.*|rviz2?|plotjuggler.*"
    r"|foxglove_bridge"
)
NAMING = 1.0  # seconds by which a node's name may trail its subscription


class Listeners:
    """Each command topic needs a listener. `fault` names the first that has none."""

    def __init__(self, node: Node, publishers: list[Publisher]) -> None:
        self._topics = [TopicListeners(node, publisher) for publisher in publishers]

    @property
    def fault(self) -> str:
        return next((topic.fault for topic in self._topics if topic.fault), "")

    def check(self) -> str:
        """Return the fault, if any. This is quick enough for each sample."""
        for topic in self._topics:
            topic.check()
        return self.fault

    def tick(self) -> None:
        for topic in self._topics:
            topic.tick()


class TopicListeners:
    def __init__(self, node: Node, publisher: Publisher) -> None:
        self._node, self._publisher = node, publisher
        self._type = type_name(publisher.msg_type)
        self.fault = "nobody has been found yet"
        self._named_by = inf  # until then, a nameless subscriber may turn out to be an onlooker
        self._look()

    def check(self) -> None:
        awaits_name = self.fault and monotonic() < self._named_by < inf
        if awaits_name or self._publisher.get_subscription_count() != self._matched:
            self._look()

    def tick(self) -> None:
        if monotonic() - self._looked >= GRAPH_PERIOD:
            self._look()
        self.check()

    def _look(self) -> None:
        topic = self._publisher.topic_name
        self._looked, self._matched = monotonic(), self._publisher.get_subscription_count()
        everyone = self._node.get_subscriptions_info_by_topic(topic)
        others = self._without_onlookers(everyone)
        obstacles = [self._obstacle(info) for info in others]
        # Behind a discovery server or a bridge, the graph may lack a subscriber that has matched.
        if self._matched and ("" in obstacles or self._matched > len(everyone) - len(others)):
            self.fault = ""
            return
        cure = min(filter(None, obstacles), default="") or (
            "start the robot's driver, or remap `command` to its topic (command_topic in "
            "robot.launch.py), or correct command.topics. Recorders and viewers do not count"
        )
        self.fault = f"nobody listens to the commands on {topic}; {cure}"

    def _without_onlookers(self, subscribers: list[Any]) -> list[Any]:
        has_nameless = any(info.node_name == NAMELESS for info in subscribers)
        self._named_by = min(self._named_by, self._looked + NAMING) if has_nameless else inf
        if self.fault and self._looked < self._named_by:
            subscribers = [info for info in subscribers if info.node_name != NAMELESS]
        own = self._node.get_fully_qualified_name()  # it listens for rivals
        others = [info for info in subscribers if node_name(info) != own]
        return [info for info in others if not ONLOOKERS.fullmatch(info.node_name)]

    def _obstacle(self, subscriber: Any) -> str:
        if subscriber.topic_type != self._type:
            return (
                f"{node_name(subscriber)} expects {subscriber.topic_type}, so change command.type"
            )
        if not (reason := qos_conflict(self._publisher.qos_profile, subscriber.qos_profile)):
            return ""
        return (
            f"{node_name(subscriber)}'s QoS does not match ({reason}), so "
            f"change it, or qos_overrides.{self._publisher.topic_name}.publisher"
        )
