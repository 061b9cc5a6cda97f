"""A quadrotor that flies a square."""

from launch import LaunchDescription

from cadp_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return launching.simulation("quadrotor")
