"""A random policy drives the cart-pole in MuJoCo through the guard."""

from launch import LaunchDescription

from cadp_ros.nodes import launching


def generate_launch_description() -> LaunchDescription:
    return launching.simulation("guard")
