"""What the messages of a vehicle's state say of their axes."""

from typing import Any

from rclpy.node import Node

from ...config.settings import Settings
from ...signals.fields import Selector


class Axes:
    """`frame_id` is that of the place. Where messages name none, a given `marker.frame_id` does."""

    def __init__(self, node: Node, settings: Settings) -> None:
        assert settings.pose
        self._logger, self._place = node.get_logger(), settings.pose.place[0]
        is_given = "marker.frame_id" in settings.written
        self.frame_id = self._default = settings.values["marker.frame_id"] * is_given
        self._vectors = [entry for pair in settings.pose.vectors for entry in pair]

    def note(self, selector: Selector, message: Any) -> None:
        frame_id = getattr(getattr(message, "header", None), "frame_id", "")
        if self._place in selector.fields:
            self.frame_id = frame_id or self._default
        if self._vectors and self._vectors[0] in selector.fields:
            self._warn_of_twist(selector, frame_id, getattr(message, "child_frame_id", ""))
            self._vectors = []

    def _warn_of_twist(self, selector: Selector, parent: str, child: str) -> None:
        plain = (k for k in self._vectors if k not in selector.turned)
        fields = [field for k in plain if "twist" in (field := selector.fields.get(k, ""))]
        if fields and child not in ("", parent):
            self._logger.warning(
                f"pose.world_vectors takes {fields[0]} to be in the world's axes, but messages on "
                f"{selector.topic} say that their twist is in those of {child}; if so, write "
                f"world({fields[0]}) in state.fields, and likewise for the vector's other entries"
            )
