"""What the launch files share."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

_OVERRIDES = {
    "mode": "slam or localization.",
    "map_file": "A map.json or a surveyed CSV to start from.",
    "save_file": "Where to save the map.",
}


def shared_file(*parts: Any) -> Any:
    return PathJoinSubstitution([FindPackageShare("smlam_ros"), *parts])


def smlam_actions(use_sim_time: bool, rviz: bool, params: Any = None) -> list[Any]:
    """Return the arguments and the actions that start the node and RViz."""
    namespace = LaunchConfiguration("namespace")

    def node(context: Any) -> list[Any]:
        # An argument that is left empty must not override the parameter file.
        given = {name: LaunchConfiguration(name) for name in _OVERRIDES}
        values = {
            k: ParameterValue(v, value_type=str) for k, v in given.items() if v.perform(context)
        }
        params = LaunchConfiguration("params").perform(context)
        return [
            Node(
                package="smlam_ros",
                executable="smlam_node",
                namespace=namespace,
                output="screen",
                # launch_ros would skip a missing file with a warning; this way the node refuses it.
                ros_arguments=["--params-file", params],
                parameters=[{"use_sim_time": use_sim_time, **values}],
                remappings=[(one, LaunchConfiguration(f"{one}_topic")) for one in ("scan", "odom")],
            )
        ]

    return [
        DeclareLaunchArgument(
            "params",
            default_value=params or shared_file("config", "cycab.yaml"),
            description="The parameter file.",
        ),
        *(
            DeclareLaunchArgument(
                name, default_value="", description=f"{text} Empty: as in params."
            )
            for name, text in _OVERRIDES.items()
        ),
        DeclareLaunchArgument("namespace", default_value="", description="Of all nodes."),
        DeclareLaunchArgument("scan_topic", default_value="scan", description="The scans."),
        DeclareLaunchArgument("odom_topic", default_value="odom", description="The odometry."),
        DeclareLaunchArgument("rviz", default_value=str(rviz).lower(), description="Start RViz."),
        OpaqueFunction(function=node),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", shared_file("rviz", "smlam.rviz")],
            parameters=[{"use_sim_time": use_sim_time}],
            remappings=[("scan", LaunchConfiguration("scan_topic"))],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
