"""`plant_simulator` repeats its first state until it is answered, and applies only one answer."""

from rclpy.node import Node

from ...config.parameters import SIMULATOR
from ...signals.sampling import Sample


class FirstCopies:
    """Without a stamp, such a copy would pass for a step in which the plant ignored its command."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self._topic = node, topic
        self._first: list[float] | None = None
        self._copied = self._over = False

    def apply(self, sample: Sample) -> Sample:
        """Let neither a copy nor the state after it follow the sample before."""
        if self._over or sample.stamped:
            return sample
        if self._first is None:
            self._first = sample.values
        elif sample.values == self._first and (self._copied or self._is_simulated()):
            self._copied = True
        else:
            self._over = True
        return sample._replace(follows=False) if self._copied else sample

    def _is_simulated(self) -> bool:
        publishers = self._node.get_publishers_info_by_topic(self._topic)
        return any(info.node_name == SIMULATOR.node for info in publishers)
