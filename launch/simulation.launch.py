"""The node on the simulated Cycab."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from smlam_ros.ros.launching import smlam_actions


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("seed", default_value="0", description="Picks the car park."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            *smlam_actions(use_sim_time=True, rviz=True),
            Node(
                package="smlam_ros",
                executable="smlam_simulator",
                namespace=LaunchConfiguration("namespace"),
                output="screen",
                parameters=[{name: LaunchConfiguration(name) for name in ("seed", "rate")}],
                remappings=[(one, LaunchConfiguration(f"{one}_topic")) for one in ("scan", "odom")],
            ),
        ]
    )
