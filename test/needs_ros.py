"""Importing this skips a module of tests where the nodes cannot run."""

import pytest

from cadp_ros import InputError
from cadp_ros.nodes.main import require_ros

try:
    require_ros()
except InputError as error:
    pytest.skip(f"the ROS wheels exist for x86-64 Linux alone: {error}", allow_module_level=True)
