"""A node's parameters: gathered from its command line.

The node reads its parameter files itself. rcl would ignore a section whose name does not match,
and leave limits at their defaults without a word.
"""

from collections.abc import Sequence
from difflib import get_close_matches
from itertools import pairwise

from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config.declaration import SLIP, Table
from ..config.files import Keys, ParameterFile, applies, blaming, parse
from ..config.kinds import FLAG, BadValueError
from ..config.parameters import CONTROLLER, TABLES
from ..config.settings import Settings
from ..errors import InputError
from .base import BaseNode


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

    def keys(self, table: Table, node: BaseNode, name: str = "") -> Keys:
        """Return a node's keys: `config_file`, then each parameter file, then each -p.

        With `name`, return those of another node beside it, from the files alone.
        """
        own = node.get_fully_qualified_name()
        full_name = f"{own.rpartition('/')[0]}/{name}" if name else own
        keys: Keys = {}
        for file in self.files:
            keys |= file.keys(table, full_name)
        if not name:
            keys |= self._overrides(table, node)
            if path := keys.get("config_file"):
                self._config = ParameterFile(str(path))
        keys = (self._config.keys(table, full_name) if self._config else {}) | keys
        if not name:
            node.override_qos(keys)
            _apply_sim_time(node, keys)
        return keys

    def values(self, table: Table, node: BaseNode) -> Keys:
        """Read and declare the parameters of a node that has no matrices among them."""
        keys = self.keys(table, node)
        with blaming(self.source and self.source.path):
            values = {name: parameter.read(keys, {}) for name, parameter in table.items()}
        node.declare(table, values)
        return values

    def controller_beside(self, node: BaseNode) -> Settings:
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

    def _overrides(self, table: Table, node: Node) -> Keys:
        keys: Keys = {}
        for rule in self._rules:
            target, _, text = rule.partition(":=")
            scope, _, key = target.rpartition(":")
            if scope and not applies(scope, node.get_fully_qualified_name()):
                continue
            name = table.known(key)
            if name is None:
                if scope or _is_slip(table, key):
                    raise table.unknown(key)
                # A launch file's SetParameter reaches every node as such a rule.
                node.get_logger().info(f"ignored the parameter '{key}', which this node lacks")
                continue
            with blaming(f"-p {rule}"):
                keys[name] = parse(text)
        return {key: value for key, value in keys.items() if value is not None}


def _is_slip(table: Table, key: str) -> bool:
    if any(other.known(key) for other in TABLES):
        return False
    return bool(get_close_matches(key.lower(), [name.lower() for name in table], 1, SLIP))


def _apply_sim_time(node: Node, keys: Keys) -> None:
    try:
        if "use_sim_time" in keys:
            node.set_parameters(
                [Parameter("use_sim_time", value=FLAG.read(keys["use_sim_time"], {}))]
            )
    except BadValueError as error:
        raise InputError(f"use_sim_time {error}") from None
