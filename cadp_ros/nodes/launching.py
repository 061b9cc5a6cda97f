"""The launch descriptions behind the files in launch/. This is for the real `launch_ros`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, GroupAction, OpaqueFunction
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from ..config import scenario
from ..config.declaration import Parameter, Table
from ..config.files import ParameterFile
from ..config.kinds import FLAG
from ..config.parameters import CONTROLLER, PLAYER, SIMULATOR
from ..config.settings import Settings
from .processes import local_only
from .remapping import remappings

Values = dict[str, str]


class NodeGroup:
    """The nodes of one launch description. They end together, and end nothing else."""

    def __init__(self, values: Values) -> None:
        self.values = dict(values)
        self.nodes: list[Node] = []

    def add(
        self,
        executable: str,
        extra: dict[str, Any] | None = None,
        *,
        vital: bool = True,
        **options: Any,
    ) -> None:
        values = self.values
        # As `config_file`, the node reads the file itself, so every form that people write works.
        parameters: dict[str, Any] = {"config_file": str(Path(values["params_file"]).absolute())}
        if values["use_sim_time"]:
            parameters["use_sim_time"] = _flag(values, "use_sim_time")
        ending = ShutdownProcess(process_matcher=lambda process: process in self.nodes)
        node = Node(
            package="cadp_ros",
            executable=executable,
            namespace=values["namespace"] or None,
            parameters=[parameters | (extra or {})],
            output="screen",
            on_exit=[EmitEvent(event=ending)] if vital else None,
            **options,
        )
        self.nodes.append(node)

    def add_recorder(self, **options: Any) -> None:
        if bag := self.values["record"]:
            self.add("bag_recorder", {"bag": bag}, **options)

    def share_sim_time(self, tables: list[Table], *, default: bool) -> bool:
        """Give all nodes one time: the argument's, or else that of the first of these sections."""
        if not self.values["use_sim_time"]:
            file = ParameterFile(self.values["params_file"])
            given = (file.keys(table).get("use_sim_time") for table in tables)
            self.values["use_sim_time"] = next(filter(None, given), str(default))
        return _flag(self.values, "use_sim_time")


def simulation(name: str | None = None) -> LaunchDescription:
    """Launch all three nodes, by default with the shipped scenario `name`."""

    preset = scenario.variant(name or "")

    def fill(group: NodeGroup) -> None:
        keys = ParameterFile(group.values["params_file"]).keys(SIMULATOR)
        # A simulation neither touches a robot's learned state nor reaches one over the network.
        controller: dict[str, Any] = preset.controller | {"memory.file": ""}
        if SIMULATOR["lockstep"].read(keys, {}):  # it would take a fallback command for an answer
            controller |= {"state.lockstep": True, "state.timeout": 3600.0}
        sim_time = group.share_sim_time([CONTROLLER, SIMULATOR], default=False)
        local: dict[str, Any] = {"additional_env": local_only()}
        group.add("sdp_server", **local)
        group.add("cadp_controller", controller, **local)
        clock = {"publish_clock": True} if sim_time else {}
        group.add("plant_simulator", preset.simulator | clock, **local)
        group.add_recorder(**local)

    return _description(fill, str(scenario.find(name)) if name else None, [_record()])


def robot(*, guard: bool = False) -> LaunchDescription:
    """Launch the controller and the solver. With `guard`, it guards another controller."""
    signals = ["state", "command", "proposal"] if guard else ["state", "command"]

    def fill(group: NodeGroup) -> None:
        file, topics = group.values["params_file"], []
        for signal in signals:
            topics += remappings(file, signal, group.values[f"{signal}_topic"])
        role = {"observe": True} if not guard and _flag(group.values, "observe") else {}
        group.add("sdp_server", vital=False, respawn=True, respawn_delay=1.0)
        group.add("cadp_controller", {"guard": True} if guard else role, remappings=topics)
        group.add_recorder(vital=False, remappings=topics)

    return _description(
        fill,
        None,
        [
            _argument(
                "state_topic", "state", "The robot's state topics, with commas between them."
            ),
            _argument("command_topic", "command", "The robot's command topics, likewise."),
            _argument("proposal_topic", "proposal", "The other controller's topics, likewise.")
            if guard
            else _argument("observe", "false", "Shadow another controller, and send no command."),
            _record(),
        ],
    )


def replay() -> LaunchDescription:
    """Play a recording into an observing controller, on topics that no robot listens to."""

    def fill(group: NodeGroup) -> None:
        values, keys = group.values, ("log", "state_topic", "command_topic")
        player: dict[str, Any] = {key: values[key] for key in keys if values[key]}
        player |= {"rate": PLAYER["rate"].read(values, {}), "loop": _flag(values, "loop")}
        private: dict[str, Any] = {
            "remappings": [(topic, f"replay/{topic.strip('/')}") for topic in _topics(values)],
            "additional_env": local_only(),
        }
        group.share_sim_time([CONTROLLER], default=True)
        group.add("sdp_server", **private)
        group.add(
            "cadp_controller", {"observe": True, "guard": False, "memory.file": ""}, **private
        )
        group.add("log_player", player, **private)

    arguments = [
        _argument("log", None, "A bag or a CSV file."),
        _argument("state_topic", "", "The recorded state topics, with commas between them."),
        _argument("command_topic", "", "The recorded command topics, likewise."),
        _argument("rate", "1.0", "Recorded seconds for each real one."),
        _argument("loop", "false", "Start again at the end."),
    ]
    return _description(fill, None, arguments)


def _topics(values: Values) -> list[str]:
    keys = Settings.from_file(values["params_file"]).values
    return [*keys["state.topics"], *keys["command.topics"]]


def _argument(name: str, default: str | None, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def _record() -> DeclareLaunchArgument:
    return _argument("record", "", "A new folder, to record states and commands as an MCAP bag.")


def _flag(values: Values, name: str) -> bool:
    return Parameter(name, FLAG, "A launch argument.").read(values, {})


def _description(
    fill: Callable[[NodeGroup], None],
    params_file: str | None,
    arguments: list[DeclareLaunchArgument],
) -> LaunchDescription:
    def expand(context: LaunchContext) -> list[Node]:
        group = NodeGroup(context.launch_configurations)
        fill(group)
        return group.nodes

    actions = [
        _argument("params_file", params_file, "The parameter file."),
        _argument("namespace", "", "The namespace of the nodes and their topics."),
        _argument("use_sim_time", "", "Take the time from /clock. By default the file decides."),
        *arguments,
        OpaqueFunction(function=expand),
    ]
    return LaunchDescription([GroupAction(actions)])  # so that no default leaks into a parent
