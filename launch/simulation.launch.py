"""The node on a simulated vehicle."""

from launch import LaunchDescription
from smlam_ros.ros.launching.actions import describe
from smlam_ros.ros.launching.plans import SimulationPlan


def generate_launch_description() -> LaunchDescription:
    return describe(SimulationPlan)
