"""These run wherever the real `launch_ros` can be imported."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import needs_ros  # noqa: F401
import numpy as np
import pytest
from cadp_interfaces.msg import ControllerStatus
from rcl_interfaces.srv import GetParameters
from std_msgs.msg import Float64MultiArray

from cadp_ros.config.scenario import find, shipped_folder

pytest.importorskip("launch_ros", reason="launch_ros comes with ROS 2, not from PyPI")
pytestmark = pytest.mark.usefixtures("foreground")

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
        ("guard_demo", []),
        ("quadrotor", []),
        ("servo", []),
        ("robot", [CONFIG]),
        ("replay", [CONFIG, f"log:={shipped_folder() / '2d_recording.mcap'}", "loop:=true"]),
    ],
)
def test_each_launch_file_brings_its_nodes_up_and_down(rig, name, arguments):
    if name in ("cartpole", "arm", "guard_demo"):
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


PARENT = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import SetParameter

def robot(name, **arguments):
    arguments |= dict(params_file="{file}", namespace="{namespace}/" + name)
    source = PythonLaunchDescriptionSource("{robot}")
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([
        SetParameter("robot_name", "r2"),
        ExecuteProcess(cmd=["sleep", "600"], name="driver"),
        robot("left"),
        LogInfo(msg=["leaked: ", LaunchConfiguration("use_sim_time", default="nothing")]),
        robot("right", use_sim_time="false"),
    ])
"""
ROBOT = Path(__file__).parents[2] / "launch/robot.launch.py"


@contextmanager
def launched(rig, file, *arguments):
    """Yield the process, and functions that return its output and the ids of an executable."""
    log = rig.folder / "launch.log"
    with log.open("w") as stream:
        command = [sys.executable, "-u", "-c", LAUNCH, file, *arguments]
        process = subprocess.Popen(command, stdout=stream, stderr=stream)

    def ids(name):
        pattern = rf"\[{name}-\d+\]: process started with pid \[(\d+)\]"
        return [int(number) for number in re.findall(pattern, log.read_text())]

    try:
        yield process, log.read_text, ids
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(60)
    assert "Traceback" not in log.read_text()


def uses_sim_time(rig, node):
    answer = rig.call(GetParameters, f"{node}/get_parameters", names=["use_sim_time"])
    return answer.values[0].bool_value


def test_two_robots_under_one_parent_keep_to_themselves(rig, case, write):
    file, parent = write(case.keys | {"use_sim_time": True}), rig.folder / "parent.launch.py"
    parent.write_text(PARENT.format(file=file, namespace=rig.namespace, robot=ROBOT))
    statuses = rig.listen(ControllerStatus, "right/cadp_controller/status")
    with launched(rig, parent) as (process, output, ids):
        assert uses_sim_time(rig, "left/cadp_controller")
        assert not uses_sim_time(rig, "right/cadp_controller")
        assert "leaked: nothing" in output()

        os.kill(min(ids("cadp_controller")), signal.SIGTERM)
        rig.until(lambda: output().count("process has finished cleanly") == 2)
        rig.until(lambda: statuses and statuses[-1].solver == "idle")
        rig.fresh(statuses, 4)  # longer than a respawn would take
        assert (statuses[-1].solver, process.poll(), len(ids("sdp_server"))) == ("idle", None, 2)
        assert Path(f"/proc/{ids('driver')[0]}").exists()
        assert "process has died" not in output()


def test_the_launch_ends_with_a_controller_whose_own_key_is_misspelt(rig, case, write):
    file = write(case.keys | {"robot_name": "r2"})
    arguments = f"params_file:={file}", f"namespace:={rig.namespace}"
    with launched(rig, ROBOT, *arguments) as (process, output, _):
        process.wait(60)
        assert "has no key 'robot_name'" in output()


def test_the_guard_stands_between_a_joystick_and_the_robot(rig, case, write):
    states, joystick = (rig.node.create_publisher(Float64MultiArray, t, 10) for t in ("x", "joy"))
    commands = rig.listen(Float64MultiArray, "u")
    file = write(case.keys | {"state.lockstep": True, "state.timeout": 600})
    topics = "state_topic:=x", "command_topic:=u", "proposal_topic:=joy"
    arguments = f"params_file:={file}", f"namespace:={rig.namespace}", *topics

    def answer(proposal):
        joystick.publish(Float64MultiArray(data=[proposal]))
        state = Float64MultiArray(data=[0.0, 0.0])
        return rig.answer(commands, lambda: states.publish(state)).data[0]

    with launched(rig, ROBOT.with_name("guard.launch.py"), *arguments):
        rig.until(states.get_subscription_count)
        rig.until(lambda: answer(0.001) == 0.001)
        rig.until(lambda: 0.001 < answer(50.0) <= 1)


def test_a_simulation_publishes_the_clock_that_its_file_asks_for(rig, case, write):
    file = write(case.keys | {"use_sim_time": True}, A=case.A.tolist())
    statuses = rig.listen(ControllerStatus, "cadp_controller/status")
    arguments = f"params_file:={file}", f"namespace:={rig.namespace}"
    with launched(rig, ROBOT.with_name("scenario.launch.py"), *arguments):
        rig.until(lambda: statuses and statuses[-1].steps > 10)
        assert 0 < statuses[-1].header.stamp.sec < 1000


def test_several_command_topics_are_remapped_in_order(rig, case, write):
    keys = {"inputs": ["u", "v"], "command.topics": ["u", "v"], "command.type": "Float64"}
    keys |= {"model.B": np.hstack([case.B / 2] * 2).tolist(), "initial.K": case.K0.tolist() * 2}
    file = write(case.keys | keys | {"cost.R": [1, 1], "limits.input_max": 1})
    arguments = f"params_file:={file}", f"namespace:={rig.namespace}", "command_topic:=left,right"
    with launched(rig, ROBOT, *arguments):
        for topic in ("left", "right"):
            rig.until(lambda topic=topic: rig.node.count_publishers(f"{rig.namespace}/{topic}"))
        assert not rig.node.count_publishers(f"{rig.namespace}/u")
