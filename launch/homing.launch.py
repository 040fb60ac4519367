"""The homing node, beside a SLAM node that another launch file starts."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

_ARGUMENTS = {
    # Not `params`: a launch file that includes this and another would hand both the same file.
    "homing_params": ("", "The parameter file. Empty: the defaults, which suit the Cycab."),
    "drive": ("", "true: drive on cmd_vel. Empty: as in homing_params, or else false."),
    "use_sim_time": ("false", "Stamp messages by /clock."),
    "namespace": ("", "The SLAM node's."),
    "scan_topic": ("scan", "The scans."),
    "cmd_vel_topic": ("cmd_vel", "The commands."),
}


def _node(context: Any) -> list[Any]:
    given = {name: LaunchConfiguration(name).perform(context) for name in _ARGUMENTS}
    values = {name: LaunchConfiguration(name) for name in ("drive", "use_sim_time") if given[name]}
    params = given["homing_params"]
    return [
        Node(
            package="smlam_ros",
            executable="smlam_homing",
            namespace=given["namespace"],
            output="screen",
            # launch_ros would skip a missing file with a warning; this way the node refuses it.
            ros_arguments=["--params-file", params] if params else [],
            parameters=[values],
            remappings=[(one, given[f"{one}_topic"]) for one in ("scan", "cmd_vel")],
        )
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in _ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_node)])
