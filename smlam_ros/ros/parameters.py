"""The settings as ROS parameters."""

from __future__ import annotations

import contextlib
import itertools
import sys
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from ..errors import SmlamError
from ..files.parameters import read_node_parameters, without_unset
from ..schema import Schema, is_ros_parameter

_Settings = TypeVar("_Settings", bound=Schema)


def declare_settings(node: Any, kind: type[_Settings]) -> _Settings:
    """Check the values that a node was started with, and declare every setting."""
    _report_unmatched_sections(node)
    # Only this shows a misspelt name. rclpy's way to declare all overrides raises on `[]`.
    overrides = node._parameter_overrides
    given = {name: entry.value for name, entry in overrides.items() if not is_ros_parameter(name)}
    settings = kind.from_values(without_unset(given, kind))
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
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        node.declare_parameter(name, values.get(name), descriptor, ignore_override=True)
    return settings


def _report_unmatched_sections(node: Any) -> None:
    """ROS skips a section with another namespace in silence."""
    for flag, name in itertools.pairwise(sys.argv):
        if flag == "--params-file":
            with contextlib.suppress(SmlamError):  # ROS has accepted the file already
                found = read_node_parameters(Path(name), node.get_fully_qualified_name())
                if found.warning:
                    node.get_logger().warning(found.warning)
