"""RViz alone, as on a laptop beside the vehicle."""

from launch import LaunchDescription
from smlam_ros.ros.launching.actions import describe
from smlam_ros.ros.launching.plans import RvizPlan


def generate_launch_description() -> LaunchDescription:
    return describe(RvizPlan)
