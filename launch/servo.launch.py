"""A policy that jumps from end to end drives an arm of position servos through the guard."""

from launch import LaunchDescription

from cadp_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return launching.simulation("servo")
