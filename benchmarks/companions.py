"""Two small nodes for the latency benchmark: ``python -m benchmarks.companions ROLE NAMESPACE``."""

import gc
import sys
from contextlib import suppress

import rclpy
from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray

from cadp_ros.nodes.action import to_goal
from cadp_ros.nodes.ports import SPEAKING, quick_executor

from .programs import binding_evaluation


def echo(node: Node) -> None:
    """Answer each state at once."""
    publisher = node.create_publisher(Float64MultiArray, "echo/command", SPEAKING)
    node.create_subscription(
        Float64MultiArray,
        "echo/state",
        publisher.publish,
        QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT),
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
