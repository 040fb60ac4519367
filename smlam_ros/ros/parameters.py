"""The settings as ROS parameters."""

from __future__ import annotations

from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from ..schema import Schema, is_ros_parameter

_Settings = TypeVar("_Settings", bound=Schema)


def declare_settings(node: Any, kind: type[_Settings]) -> _Settings:
    """Check the values that a node was started with, and declare every setting.

    The node must have declared its overrides automatically; that is how a misspelt name is seen.
    """
    given = node.get_parameters_by_prefix("")
    given = {name: one.value for name, one in given.items() if not is_ros_parameter(name)}
    settings = kind.from_values(given)
    values = settings.values()
    for name, description in kind.descriptions().items():
        # Dynamic typing lets a user type 30 for 30.0.
        descriptor = ParameterDescriptor(description=description.text, dynamic_typing=True)
        descriptor.additional_constraints = ", ".join(description.choices or description.parts)
        if description.limits is not None:
            low, high = map(type(values[name]), description.limits)
            if isinstance(low, int):
                descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
            else:
                descriptor.floating_point_range = [
                    FloatingPointRange(from_value=low, to_value=high)
                ]
        if name in given:
            node.undeclare_parameter(name)
        node.declare_parameter(name, values.get(name), descriptor, ignore_override=True)
    return settings
