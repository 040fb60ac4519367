"""The node on a ROS 2 bag, in the bag's time."""

from launch import LaunchDescription
from smlam_ros.ros.launching.actions import describe
from smlam_ros.ros.launching.plans import BagPlan


def generate_launch_description() -> LaunchDescription:
    return describe(BagPlan)
