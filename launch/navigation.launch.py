"""Nav2's navigation, beside a SLAM node that another launch file starts."""

from launch import LaunchDescription
from smlam_ros.ros.launching.actions import describe
from smlam_ros.ros.launching.plans import NavigationPlan


def generate_launch_description() -> LaunchDescription:
    return describe(NavigationPlan)
