"""The controller's node with its callbacks timed: ``python -m benchmarks.timed_node FILE ...``.

It saves their seconds of processor time when it ends. Words before `--ros-args` are dropped, so
that this can be a prefix to the node's own command.
"""

import json
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from time import thread_time
from typing import Any

from cadp_ros.nodes.controller.node import ControllerNode
from cadp_ros.nodes.main import controller


def _timed(callback: Callable[..., None], times: list[float]) -> Callable[..., None]:
    @wraps(callback)  # rclpy reads a callback's signature
    def timed(*arguments: Any) -> None:
        began = thread_time()
        callback(*arguments)
        times.append(thread_time() - began)

    return timed


def main() -> None:
    saved = Path(sys.argv[1])
    del sys.argv[1 : sys.argv.index("--ros-args")]
    times: dict[str, list[float]] = {"sample": [], "timer": [], "message": []}
    subscribe = ControllerNode.create_subscription

    def create_subscription(
        node: Any, kind: Any, topic: str, callback: Any, *rest: Any, **options: Any
    ) -> Any:
        if topic in ("reference", "trajectory"):
            callback = _timed(callback, times["message"])
        return subscribe(node, kind, topic, callback, *rest, **options)

    for name, replacement in {
        "_answer": _timed(ControllerNode._answer, times["sample"]),
        "_tick": _timed(ControllerNode._tick, times["timer"]),
        "create_subscription": create_subscription,
    }.items():
        setattr(ControllerNode, name, replacement)
    controller()
    saved.write_text(json.dumps(times))


if __name__ == "__main__":
    main()
