"""Turns a plan into the actions of ROS's launch system."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

from .plans import Plan, Program


def describe(kind: type[Plan]) -> Any:
    """Return a launch description that starts nothing unless the whole plan is sound."""

    def start(context: Any) -> list[Any]:
        values = context.launch_configurations
        plan = kind({name: values[name] for name in kind.ARGUMENTS}, values.get("ros_namespace"))
        for warning in plan.warnings:
            get_logger("smlam_ros").warning(warning)
        commands = [ExecuteProcess(cmd=command, output="screen") for command in plan.commands]
        return [*(_node(program, plan) for program in plan.programs), *commands]

    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in kind.ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _node(program: Program, plan: Plan) -> Any:
    # Without a type, launch_ros would read a frame named "1" as a number.
    values = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in program.parameters.items()
    }
    return Node(
        package=program.package,
        executable=program.executable,
        name=program.name,
        namespace=plan.namespace,
        output="screen",
        arguments=list(program.arguments),
        parameters=[values] if values else [],
        remappings=[*program.remappings.items(), *plan.remappings.items()],
    )
