"""A node's parameters: gathered from its command line, and declared to ROS.

The node reads its parameter files itself. rcl would ignore a section whose name does not match,
and leave limits at their defaults without a word.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config.declaration import Table, plain
from ..config.files import Keys, ParameterFile, applies, blaming, parse
from ..config.kinds import FLAG, BadValueError
from ..config.parameters import CONTROLLER
from ..config.settings import Settings
from ..errors import InputError


class Arguments:
    def __init__(self, argv: Sequence[str]) -> None:
        self.files = [
            ParameterFile(path) for flag, path in pairwise(argv) if flag == "--params-file"
        ]
        self._rules = [rule for flag, rule in pairwise(argv) if flag in ("-p", "--param")]
        self._config: ParameterFile | None = None

    def refused_by_rcl(self, error: Exception) -> InputError:
        reason = " ".join(str(error).split()).split(", at ")[0]
        if self.files and "params" in reason:
            return InputError(
                f"rcl cannot read a parameter file ({reason}). Write 1.0 for 1 in lists of floats, "
                "flatten nested lists and quote names such as 'y'; or pass the file as "
                "--ros-args -p config_file:=FILE"
            )
        return InputError(f"rcl refused the command line ({reason}); correct it")

    def keys(self, table: Table, node: Node, name: str = "") -> Keys:
        """Return a node's keys: `config_file`, then each parameter file, then each -p.

        With `name`, return those of another node beside it, from the files alone.
        """
        own = node.get_fully_qualified_name()
        full_name = f"{own.rpartition('/')[0]}/{name}" if name else own
        keys: Keys = {}
        for file in self.files:
            keys |= file.keys(table, full_name)
        if not name:
            keys |= self._overrides(table, own)
            if path := keys.get("config_file"):
                self._config = ParameterFile(str(path))
        keys = (self._config.keys(table, full_name) if self._config else {}) | keys
        if not name:
            _apply_sim_time(node, keys)
        return keys

    def values(self, table: Table, node: Node) -> Keys:
        """Read and declare the parameters of a node that has no matrices among them."""
        keys = self.keys(table, node)
        with blaming(self.source and self.source.path):
            values = {name: parameter.read(keys, {}) for name, parameter in table.items()}
        declare(node, table, values)
        return values

    def controller_beside(self, node: Node) -> Settings:
        """Return the settings of the controller in the node's namespace, after `keys`."""
        return self.settings(self.keys(CONTROLLER, node, CONTROLLER.node), CONTROLLER.node)

    def settings(self, keys: Keys, node_name: str) -> Settings:
        """Check the controller's keys, and blame the file that most of them came from."""
        source = self.source
        if "states" not in keys:
            if source is None:
                raise InputError("no parameters; pass --ros-args --params-file FILE")
            if not source.has_section(CONTROLLER, node_name):
                raise source.missing_section(node_name)
        with blaming(source and source.path):
            return Settings(keys)

    @property
    def source(self) -> ParameterFile | None:
        return self._config or next(iter(self.files), None)

    def _overrides(self, table: Table, node: str) -> Keys:
        keys: Keys = {}
        for rule in self._rules:
            target, _, text = rule.partition(":=")
            scope, _, key = target.rpartition(":")
            if scope and not applies(scope, node):
                continue
            name = table.known(key)
            if name is None:
                raise table.unknown(key)
            with blaming(f"-p {rule}"):
                keys[name] = parse(text)
        return {key: value for key, value in keys.items() if value is not None}


def _apply_sim_time(node: Node, keys: Keys) -> None:
    try:
        if "use_sim_time" in keys:
            node.set_parameters(
                [Parameter("use_sim_time", value=FLAG.read(keys["use_sim_time"], {}))]
            )
    except BadValueError as error:
        raise InputError(f"use_sim_time {error}") from None


def declare(
    node: Node,
    table: Table,
    values: Mapping[str, Any],
    change: Callable[[Keys], None] | None = None,
) -> None:
    """Show the parameters to ROS. `change` gets new values of live ones, or raises `InputError`."""
    for name, parameter in table.items():
        descriptor = ParameterDescriptor(description=parameter.description, dynamic_typing=True)
        value = plain(values[name])
        node.declare_parameter(
            name, None if value == [] else value, descriptor, ignore_override=True
        )

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        changes: Keys = {}
        for parameter in parameters:
            name, value = parameter.name, parameter.value
            value = value.tolist() if hasattr(value, "tolist") else value
            if name not in table or value == node.get_parameter(name).value:
                continue
            if not table[name].live or value is None:
                cure = "give it a value" if table[name].live else "restart the node to change it"
                return SetParametersResult(successful=False, reason=f"{name}: {cure}")
            changes[name] = value
        try:
            if changes and change:
                change(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
