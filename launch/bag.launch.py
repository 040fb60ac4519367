"""The node on a ROS 2 bag, in the bag's time."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from smlam_ros.ros.launching import smlam_actions


def generate_launch_description() -> LaunchDescription:
    bag, rate = LaunchConfiguration("bag"), LaunchConfiguration("rate")
    # The delay lets the node subscribe before the first scan.
    play = ["ros2", "bag", "play", bag, "--rate", rate, "--delay", "3", "--clock"]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            *smlam_actions(use_sim_time=True, rviz=True),
            ExecuteProcess(cmd=play, output="screen"),
        ]
    )
