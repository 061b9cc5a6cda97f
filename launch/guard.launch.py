"""The controller as a guard between a joystick or a policy and a real robot."""

from launch import LaunchDescription

from cadp_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return launching.robot(guard=True)
