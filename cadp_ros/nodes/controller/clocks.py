"""Whether the states are stamped by the clock that the node goes by."""

from collections import Counter
from collections.abc import Iterable
from time import monotonic, time

from rclpy.node import Node

from ...config.settings import Settings
from ...signals.stamps import unrelated_age
from ..ports import GRAPH_PERIOD
from .state_topic import StateTopic

LOOKS = 3  # in a row, so that neither a stall nor a simulator's reset passes for another clock


class Clocks:
    """Stamps on another clock still pace the samples, so this is a line of the log and no doubt."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._looked = node, monotonic()
        self._tolerance = unrelated_age(settings.sample_time, settings.values["model.input_delay"])
        self._counts: Counter[str] = Counter()

    def tick(self, topics: Iterable[StateTopic], *, keeps_own_time: bool) -> None:
        """A recording, or a plant in lockstep, may keep a time of its own."""
        if monotonic() - self._looked < GRAPH_PERIOD:
            return
        self._looked = monotonic()
        for topic in topics:
            latest, topic.latest = topic.latest, None
            if not (latest and (stamp := latest[0])):
                continue
            verdict = self._verdict(stamp, latest[1], keeps_own_time=keeps_own_time)
            self._counts[topic.name] = self._counts[topic.name] + 1 if verdict else 0
            if self._counts[topic.name] == LOOKS:
                sender = topic.sender(latest[2])
                self._node.get_logger().warning(
                    f"{sender} stamps {topic.name} {verdict}. Until then, late states go unnoticed"
                )

    def _verdict(self, stamp: float, arrival: float, *, keeps_own_time: bool) -> str:
        """`arrival` is in simulated time while there is any, and else on the steady clock."""
        node, clock = self._node, self._node.get_clock()
        is_simulated = clock.ros_time_is_active and clock.now().nanoseconds > 0
        ahead = stamp - (arrival if is_simulated else time() - (monotonic() - arrival))
        is_off = abs(ahead) > self._tolerance
        if clock.ros_time_is_active and not is_simulated:
            return (
                "while this node waits for /clock, which is silent; publish it, or set "
                "use_sim_time: false here"
            ) * (not keeps_own_time)
        if not is_off:
            return ""
        if is_simulated and abs(stamp - time()) < min(abs(ahead), self._tolerance + GRAPH_PERIOD):
            return (
                "by the wall clock, while this node runs on simulated time; set use_sim_time: true "
                "on that node too, or false here"
            )
        if not is_simulated and node.count_publishers(node.resolve_topic_name("/clock")):
            return (
                "by another clock than this node's wall clock, and /clock is published; set "
                "use_sim_time: true here, or false on that node"
            )
        if keeps_own_time:
            return ""
        return (
            f"by a clock that is {abs(ahead):.3g} s {'ahead of' if ahead > 0 else 'behind'} this "
            "node's; synchronise them, or give both nodes the same use_sim_time"
        )
