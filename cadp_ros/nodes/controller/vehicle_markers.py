"""A vehicle's fence and its backup plan, as RViz markers."""

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from ...config.settings import Settings
from ...config.space import cage, height_of
from ...core.arrays import Array
from ...core.control.regulator import Regulator
from .state_subscriber import StateSubscriber

FENCE_PERIOD, PLAN_PERIOD = 1.0, 0.1  # seconds
WIDTH = 0.03  # metres, of a line
MOST_POINTS = 25  # of a plan; each takes time to make
ORANGE, GREEN = ColorRGBA(r=1.0, g=0.5, a=1.0), ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)


class VehicleMarkers:
    """Each is made only while anyone listens."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        regulator: Regulator,
        states: StateSubscriber,
        is_controlling: Callable[[], bool],
    ) -> None:
        assert settings.pose
        self._regulator, self._states, self._is_controlling = regulator, states, is_controlling
        self._place, self._height = list(settings.pose.place), height_of(settings)
        self._default_frame = settings.values["marker.frame_id"]
        self._fences = node.create_publisher(Marker, "~/fence", 1)
        self._plans = node.create_publisher(Marker, "~/backup_plan", 1)
        self._fence = _lines("fence", Marker.LINE_LIST, ORANGE, cage(settings, self._height))

    def show_fence(self) -> None:
        if self._fences.get_subscription_count():
            self._fences.publish(self._in_frame(self._fence))

    def show_plan(self) -> None:
        if not self._plans.get_subscription_count():
            return
        plan = self._regulator.backup_plan() if self._is_controlling() else np.zeros(0)
        points = np.zeros((min(len(plan), MOST_POINTS), 3))
        if len(plan):
            shown = plan[np.linspace(0, len(plan) - 1, len(points)).round().astype(int)]
            points[:, :2] = shown[:, self._place]
            points[:, 2] = 0 if self._height is None else shown[:, self._height]
        self._plans.publish(self._in_frame(_lines("backup_plan", Marker.LINE_STRIP, GREEN, points)))

    def _in_frame(self, marker: Marker) -> Marker:
        """Its stamp stays zero, so RViz uses the latest transform whatever the clocks say."""
        marker.header.frame_id = self._states.frame_id or self._default_frame
        return marker


def _lines(name: str, kind: int, color: ColorRGBA, points: Array) -> Marker:
    action = Marker.ADD if len(points) > 1 else Marker.DELETE
    marker = Marker(ns=name, type=kind, action=action, color=color, frame_locked=True)
    marker.scale.x = WIDTH
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]
    return marker
