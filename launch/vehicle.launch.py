"""The node on a vehicle, with SICK's driver if `scanner` names one of its launch files."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription
from smlam_ros.ros.launching import smlam_actions


def generate_launch_description() -> LaunchDescription:
    scanner = LaunchConfiguration("scanner")
    driver = Node(
        package="sick_scan_xd",
        executable="sick_generic_caller",
        namespace=LaunchConfiguration("namespace"),
        output="screen",
        # The driver reads a launch file of its own, then overrides in its own syntax.
        arguments=[
            [
                PathJoinSubstitution([FindPackageShare("sick_scan_xd"), "launch", scanner]),
                ".launch",
            ],
            ["hostname:=", LaunchConfiguration("hostname")],
            ["frame_id:=", LaunchConfiguration("laser_frame")],
            ["laserscan_topic:=", LaunchConfiguration("scan_topic")],
            "intensity:=1",
            "tf_publish_rate:=0",  # or it makes map the parent of the laser's frame
        ],
        condition=IfCondition(PythonExpression(["'", scanner, "' != ''"])),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scanner",
                default_value="",
                description="Such as sick_lms_1xx. Empty: start no driver.",
            ),
            DeclareLaunchArgument(
                "hostname", default_value="192.168.0.1", description="Of the scanner."
            ),
            DeclareLaunchArgument(
                "laser_frame", default_value="laser", description="For the driver."
            ),
            *smlam_actions(use_sim_time=False, rviz=False),
            driver,
        ]
    )
