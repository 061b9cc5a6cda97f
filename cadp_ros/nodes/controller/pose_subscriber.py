"""A vehicle's goals and paths, as RViz and planners send them."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node

from ...errors import InputError
from ...signals import poses
from ...signals.navigation import Navigator
from ..graph import with_senders
from .repetition import Repetition
from .state_subscriber import StateSubscriber

Job = tuple[str, Iterator[None]]  # a topic, and the work on one of its messages
DEPTH = 10  # messages
KINDS = {"goal_pose": PoseStamped, "path": Path}
NO_HEIGHT = (
    "its z is ignored, since no state is known to be the height; if one is, give it the field "
    "pose.pose.position.z, or name it after the place, as pz after px and py"
)


class PoseSubscriber:
    """A callback only queues its message. `tick` does the work, a little after each command."""

    def __init__(
        self,
        node: Node,
        navigator: Navigator,
        states: StateSubscriber,
        obstacle: Callable[[], str],
        has_state: Callable[[], bool],
    ) -> None:
        """`obstacle` says why the robot can take no goal, if so."""
        self._node, self._navigator, self._states = node, navigator, states
        self._obstacle, self._has_state = obstacle, has_state
        self._waiting: deque[Job] = deque(maxlen=DEPTH)
        self._in_hand: list[Job] = []  # the last is being done, and the others serve if it is bad
        self._repetition, self._told_of_height = Repetition(), False
        node.create_subscription(PoseStamped, "goal_pose", self._on_goal, DEPTH)
        node.create_subscription(Path, "path", self._on_path, DEPTH, raw=True)

    def stand_down(self) -> None:
        self._waiting.clear()
        self._in_hand.clear()
        self._navigator.forget()

    def tick(self) -> None:
        """The latest good message counts. One that is begun is finished, however many follow."""
        if not self._in_hand:
            if not self._waiting:
                return
            self._in_hand.extend(self._waiting)
            self._waiting.clear()
        topic, job = self._in_hand[-1]
        try:
            if obstacle := self._obstacle():
                raise InputError(obstacle)
            if self._has_state():
                next(job)
        except StopIteration:
            self._in_hand.clear()
        except InputError as error:
            self._in_hand.pop()
            if self._repetition.is_news(f"{topic} {error}"):
                source = with_senders(self._node, topic, KINDS[topic])
                self._node.get_logger().error(f"refused a message on {source}: {error}")

    def _on_goal(self, message: PoseStamped) -> None:
        self._waiting.append(("goal_pose", self._go_to(poses.of_pose(message))))

    def _on_path(self, serialized: bytes) -> None:
        self._waiting.append(("path", self._follow(serialized)))

    def _go_to(self, goal: poses.Poses) -> Iterator[None]:
        self._navigator.go_to(goal, self._states.frame_id)
        self._note_heights("goal_pose", goal)
        yield from ()

    def _follow(self, serialized: bytes) -> Iterator[None]:
        blocks: list[poses.Poses] = []
        for block in poses.of_path(serialized):
            blocks.append(block)
            if len(block.rows) == poses.BLOCK:
                yield
        path = poses.Poses(blocks[-1].frames, np.vstack([block.rows for block in blocks]))
        yield from self._navigator.follow(path, self._states.frame_id)
        self._note_heights("path", path)

    def _note_heights(self, topic: str, taken: poses.Poses) -> None:
        if taken.rows[:, 2].any() and not (self._navigator.has_height or self._told_of_height):
            self._told_of_height = True
            self._node.get_logger().warning(f"took a message on {topic}, but {NO_HEIGHT}")
