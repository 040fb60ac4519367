"""The node on a simulated vehicle."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PythonExpression
from launch_ros.actions import Node

from launch import LaunchDescription
from smlam_ros.ros.launching import shared_file, smlam_actions


def generate_launch_description() -> LaunchDescription:
    world = LaunchConfiguration("world")
    params = PythonExpression(["'hall.yaml' if '", world, "' == 'hall' else 'cycab.yaml'"])
    names = ("world", "seed", "rate", "listeners", "standstill", "lockstep", "stamped_cmd_vel")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "world",
                default_value="car_park",
                choices=["car_park", "hall"],
                description="The Cycab among poles, or the rover among walls and people.",
            ),
            DeclareLaunchArgument("seed", default_value="0", description="Picks the layout."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            DeclareLaunchArgument(
                "listeners", default_value="1", description="Subscribers of the scans to wait for."
            ),
            DeclareLaunchArgument(
                "standstill", default_value="0", description="Seconds until it drives its route."
            ),
            DeclareLaunchArgument(
                "lockstep", default_value="false", description="Slow down for nodes that lag."
            ),
            DeclareLaunchArgument(
                "stamped_cmd_vel", default_value="false", description="cmd_vel is a TwistStamped."
            ),
            *smlam_actions(use_sim_time=True, rviz=True, params=shared_file("config", params)),
            Node(
                package="smlam_ros",
                executable="smlam_simulator",
                namespace=LaunchConfiguration("namespace"),
                output="screen",
                parameters=[{name: LaunchConfiguration(name) for name in names}],
                remappings=[(one, LaunchConfiguration(f"{one}_topic")) for one in ("scan", "odom")],
            ),
        ]
    )
