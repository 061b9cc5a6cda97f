"""These run wherever the real `launch_ros` can be imported."""

import signal
import subprocess
import sys
from pathlib import Path

import needs_ros  # noqa: F401
import pytest
from cadp_interfaces.msg import ControllerStatus

from cadp_ros.config.scenario import find, shipped_folder

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS 2, not from PyPI")

LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
source = PythonLaunchDescriptionSource(sys.argv[1])
include = IncludeLaunchDescription(source, launch_arguments=[a.split(":=") for a in sys.argv[2:]])
service = LaunchService(noninteractive=True)
service.include_launch_description(LaunchDescription([include]))
sys.exit(service.run())
"""
CONFIG = f"params_file:={find('2d')}"


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("2d", []),
        ("5d", ["use_sim_time:=true"]),
        ("scenario", [CONFIG]),
        ("cartpole", []),
        ("arm", []),
        ("quadrotor", []),
        ("robot", [CONFIG]),
        ("replay", [CONFIG, f"log:={shipped_folder() / '2d_recording.mcap'}", "loop:=true"]),
    ],
)
def test_each_launch_file_brings_its_nodes_up_and_down(rig, name, arguments):
    if name in ("cartpole", "arm"):
        pytest.importorskip("mujoco")
    statuses = rig.listen(ControllerStatus, "cadp_controller/status")
    file = Path(__file__).parents[2] / f"launch/{name}.launch.py"
    command = [sys.executable, "-c", LAUNCH, file, f"namespace:={rig.namespace}", *arguments]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    try:
        rig.until(
            lambda: (
                statuses
                and statuses[-1].solver == "idle"
                and (name == "robot" or statuses[-1].evaluations)
            )
        )
    finally:
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=60)[0]
    assert process.returncode == 0
    assert "Traceback" not in output
    assert "process has died" not in output
