"""The node on a vehicle, with SICK's driver if `scanner` names one of its launch files."""

from launch import LaunchDescription
from smlam_ros.ros.launching.actions import describe
from smlam_ros.ros.launching.plans import VehiclePlan


def generate_launch_description() -> LaunchDescription:
    return describe(VehiclePlan)
