"""The homing node, beside a SLAM node that another launch file starts."""

from launch import LaunchDescription
from smlam_ros.ros.launching.actions import describe
from smlam_ros.ros.launching.plans import HomingPlan


def generate_launch_description() -> LaunchDescription:
    return describe(HomingPlan)
