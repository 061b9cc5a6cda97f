"""Two small nodes for the latency benchmark: ``python -m benchmarks.companions ROLE NAMESPACE``."""

import gc
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import rclpy
from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from cadp_ros.nodes import processes
from cadp_ros.nodes.action import to_goal
from cadp_ros.nodes.ports import SPEAKING, quick_executor

from .programs import binding_evaluation
from .rig import Rig


@contextmanager
def companion(rig: Rig, role: str, prefix: Sequence[str] = ()) -> Iterator[None]:
    process = subprocess.Popen([*prefix, sys.executable, "-m", __name__, role, rig.namespace])
    try:
        yield
    finally:
        processes.stop([process])


def echo(node: Node) -> None:
    """Answer each state at once."""
    publisher = node.create_publisher(Float64MultiArray, "echo/command", SPEAKING)
    qos = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)  # as the controller's
    rest = Float64MultiArray(data=[0.0])
    node.create_subscription(Float64MultiArray, "echo/state", publisher.publish, qos)
    node.create_subscription(
        JointState, "echo/joint_states", lambda _: publisher.publish(rest), qos
    )
    executor = quick_executor()  # as the controller's
    executor.add_node(node)
    gc.freeze()
    while rclpy.ok():
        executor.spin_once(timeout_sec=0.1)


def nag(node: Node) -> None:
    """Keep the solver busy with programs of 12 states."""
    client = ActionClient(node, EvaluatePolicy, "evaluate_policy")
    goal = to_goal(binding_evaluation(12, 0).request)
    client.wait_for_server()
    while rclpy.ok():
        sent = client.send_goal_async(goal)
        rclpy.spin_until_future_complete(node, sent, timeout_sec=2)
        if sent.done():
            rclpy.spin_until_future_complete(node, sent.result().get_result_async())


if __name__ == "__main__":
    role, namespace = sys.argv[1:]
    rclpy.init(args=[])
    with suppress(ExternalShutdownException, KeyboardInterrupt, RuntimeError):  # how it is stopped
        {"echo": echo, "nag": nag}[role](rclpy.create_node(role, namespace=namespace))
