"""What all the nodes share: their parameters as ROS sees them, and overrides of their QoS."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config.declaration import Table, plain
from ..config.files import Keys, parse
from ..config.kinds import Sizes
from ..errors import InputError
from .qos import Override, overridden, read_override

# What the tools make of a parameter without a value.
UNSET: tuple[Any, ...] = (None, [], "", "None", "null")


class BaseNode(Node):
    # rclpy's constructor already publishes and sets parameters, so these need defaults.
    _table = Table("", [])
    _sizes: Sizes = MappingProxyType({})
    _overrides: Mapping[str, Override] = MappingProxyType({})

    def declare(
        self,
        table: Table,
        values: Mapping[str, Any],
        sizes: Sizes | None = None,
        change: Callable[[Keys], None] | None = None,
    ) -> None:
        """Show the parameters. `change` gets new values of live ones, or raises `InputError`."""
        self._table, self._sizes, self._on_change = table, sizes or {}, change
        for name, parameter in table.items():
            descriptor = ParameterDescriptor(description=parameter.description, dynamic_typing=True)
            value = plain(values[name])
            self.declare_parameter(
                name, None if value == [] else value, descriptor, ignore_override=True
            )
        self.add_on_set_parameters_callback(self._on_set)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Serve the parameter services. A present value, in any form, succeeds without effect."""
        changed = [parameter for parameter in parameter_list if not self._is_present(parameter)]
        if not changed:
            return SetParametersResult(successful=True)
        return super().set_parameters_atomically(changed)

    def _is_present(self, parameter: Parameter) -> bool:
        name = parameter.name
        if not self.has_parameter(name):
            return False
        new, present = _value(parameter), _value(self.get_parameter(name))
        if new == present or (present in UNSET and new in UNSET):
            return True
        if name in self._table and new is not None and present is not None:
            read = self._table[name].read
            with suppress(InputError):
                new, present = (plain(read({name: raw}, self._sizes)) for raw in (new, present))
                return new == present
        return False

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        changes: Keys = {}
        for parameter in parameters:
            name, value = parameter.name, _value(parameter)
            if name not in self._table:
                continue
            live = self._table[name].live
            if not live or value is None:
                cure = "give it a value" if live else "restart the node to change it"
                return SetParametersResult(successful=False, reason=f"{name}: {cure}")
            changes[name] = value
        try:
            if changes and self._on_change:
                self._on_change(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def override_qos(self, keys: Keys) -> None:
        """Apply the `qos_overrides` among the keys to the topics that are created from now on."""
        self._overrides = {
            key: read_override(key, value)
            for key, value in keys.items()
            if key.startswith("qos_overrides")
        }

    def report_unused_overrides(self) -> None:
        for key in self._overrides:
            if not self.has_parameter(key):
                self.get_logger().warning(f"{key} fits no topic of this node; check the full name")

    def create_publisher(self, msg_type: Any, topic: str, qos_profile: Any, **options: Any) -> Any:
        qos = self._qos(topic, "publisher", qos_profile)
        return super().create_publisher(msg_type, topic, qos, **options)

    def create_subscription(
        self, msg_type: Any, topic: str, callback: Any, qos_profile: Any, **options: Any
    ) -> Any:
        qos = self._qos(topic, "subscription", qos_profile)
        return super().create_subscription(msg_type, topic, callback, qos, **options)

    def _qos(self, topic: str, role: str, qos: Any) -> Any:
        if not self._overrides:
            return qos
        names = [topic]
        with suppress(RuntimeError):  # rclpy has the better words for a bad name
            names.append(self.resolve_topic_name(topic))
        fitting = {
            key: override
            for key, override in self._overrides.items()
            if override.role == role and override.topic in names
        }
        for key, override in fitting.items():
            if not self.has_parameter(key):
                descriptor = ParameterDescriptor(read_only=True)
                self.declare_parameter(key, override.value, descriptor, ignore_override=True)
        return overridden(qos, list(fitting.values()))


def _value(parameter: Parameter) -> Any:
    """`ros2 param` sends a list as text if it holds `inf`, `1e-06`, or integers beside floats."""
    value = parameter.value
    if isinstance(value, str) and value.startswith("["):
        with suppress(InputError):
            return parse(value)
    return value.tolist() if hasattr(value, "tolist") else value
