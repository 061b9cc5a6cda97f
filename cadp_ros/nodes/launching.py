"""The launch descriptions behind the files in launch/. This is for the real `launch_ros`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from ..config import scenario
from ..config.files import ParameterFile
from ..config.kinds import FLAG
from ..config.parameters import SIMULATOR
from ..config.settings import Settings
from .processes import local_only

Values = dict[str, str]


def simulation(name: str | None = None) -> LaunchDescription:
    """Launch all three nodes, by default with the shipped scenario `name`."""

    def nodes(values: Values) -> list[Node]:
        keys = ParameterFile(values["params_file"]).keys(SIMULATOR)
        # A simulation neither touches a robot's learned state nor reaches one over the network.
        controller: dict[str, Any] = {"memory.file": ""}
        if SIMULATOR["lockstep"].read(keys, {}):  # it would take a fallback command for an answer
            controller |= {"state.lockstep": True, "state.timeout": 3600.0}
        clock = {"publish_clock": True} if _flag(values, "use_sim_time") else {}
        local = {"additional_env": local_only()}
        return [
            _node("sdp_server", values, **local),
            _node("cadp_controller", values, controller, **local),
            _node("plant_simulator", values, clock, **local),
            *_recorder(values, **local),
        ]

    return _description(nodes, str(scenario.find(name)) if name else None, [_record()])


def robot() -> LaunchDescription:
    """Launch the controller and the solver."""

    def nodes(values: Values) -> list[Node]:
        topics = [(name, values[f"{name}_topic"]) for name in ("state", "command")]
        observe = {"observe": True} if _flag(values, "observe") else {}
        return [
            _node("sdp_server", values, respawn=True, respawn_delay=1.0, on_exit=None),
            _node("cadp_controller", values, observe, remappings=topics),
            *_recorder(values, remappings=topics, on_exit=None),
        ]

    return _description(
        nodes,
        None,
        [
            _argument("state_topic", "state", "The robot's state topic."),
            _argument("command_topic", "command", "The robot's command topic."),
            _argument("observe", "false", "Shadow another controller, and send no command."),
            _record(),
        ],
    )


def replay() -> LaunchDescription:
    """Play a recording into an observing controller, on topics that no robot listens to."""

    def nodes(values: Values) -> list[Node]:
        keys = ("log", "state_topic", "command_topic")
        player: dict[str, Any] = {key: values[key] for key in keys if values[key]}
        player |= {"rate": float(values["rate"]), "loop": _flag(values, "loop")}
        private: dict[str, Any] = {
            "remappings": [(topic, f"replay/{topic.strip('/')}") for topic in _topics(values)],
            "additional_env": local_only(),
        }
        return [
            _node("sdp_server", values, **private),
            _node("cadp_controller", values, {"observe": True, "memory.file": ""}, **private),
            _node("log_player", values, player, **private),
        ]

    arguments = [
        _argument("log", None, "A bag or a CSV file."),
        _argument("state_topic", "", "The recorded state topics, with commas between them."),
        _argument("command_topic", "/command", "The recorded command topic."),
        _argument("rate", "1.0", "Recorded seconds for each real one."),
        _argument("loop", "false", "Start again at the end."),
    ]
    return _description(nodes, None, arguments, sim_time="true")


def _topics(values: Values) -> list[str]:
    return [*Settings.from_file(values["params_file"]).values["state.topics"], "command"]


def _argument(name: str, default: str | None, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def _record() -> DeclareLaunchArgument:
    return _argument("record", "", "A new folder, to record states and commands as an MCAP bag.")


def _flag(values: Values, name: str) -> bool:
    return FLAG.read(values[name], {})


def _description(
    nodes: Callable[[Values], list[Node]],
    params_file: str | None,
    arguments: list[DeclareLaunchArgument],
    sim_time: str = "false",
) -> LaunchDescription:
    def expand(context: LaunchContext) -> list[Node]:
        return nodes(context.launch_configurations)

    return LaunchDescription(
        [
            _argument("params_file", params_file, "The parameter file."),
            _argument("namespace", "", "The namespace of the nodes and their topics."),
            _argument("use_sim_time", sim_time, "Take the time from /clock."),
            *arguments,
            OpaqueFunction(function=expand),
        ]
    )


def _recorder(values: Values, **options: Any) -> list[Node]:
    bag = values["record"]
    return [_node("bag_recorder", values, {"bag": bag}, **options)] if bag else []


def _node(
    executable: str, values: Values, extra: dict[str, Any] | None = None, **options: Any
) -> Node:
    # As `config_file`, the node reads the file itself, so every form that people write works.
    parameters = {
        "config_file": str(Path(values["params_file"]).absolute()),
        "use_sim_time": _flag(values, "use_sim_time"),
    }
    options.setdefault("on_exit", Shutdown())
    return Node(
        package="cadp_ros",
        executable=executable,
        namespace=values["namespace"] or None,
        parameters=[parameters | (extra or {})],
        output="screen",
        **options,
    )
