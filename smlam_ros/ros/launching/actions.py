"""Turns a plan into the actions of ROS's launch system."""

from __future__ import annotations

from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

from ...errors import SmlamError
from .plan import Command, Plan, Program


def describe(kind: type[Plan]) -> Any:
    """Return a launch description that starts nothing unless the whole plan is sound."""

    def start(context: Any) -> list[Any]:
        values = context.launch_configurations
        plan = kind({name: values[name] for name in kind.ARGUMENTS}, values.get("ros_namespace"))
        for warning in plan.warnings:
            get_logger("smlam_ros").warning(warning)
        return [*(_node(program, plan) for program in plan.programs), *map(_run, plan.commands)]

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
        ros_arguments=plan.log_options,
        parameters=[*map(str, program.files), *([values] if values else [])],
        on_exit=_end_launch if program.package == "smlam_ros" else None,
        remappings=[*program.remappings.items(), *plan.remappings.items()],
    )


def _run(command: Command) -> Any:
    process = ExecuteProcess(cmd=command.words, output="screen", on_exit=_check_status)
    return TimerAction(period=command.delay, actions=[process]) if command.delay else process


def _check_status(event: Any, context: Any) -> None:
    """Raise if a process has failed: only an exception makes `ros2 launch` fail too."""
    if event.returncode and not context.is_shutdown:
        raise SmlamError(f"{event.process_name} has ended with status {event.returncode}")


def _end_launch(event: Any, context: Any) -> Any:
    _check_status(event, context)
    return None if context.is_shutdown else Shutdown(reason=f"{event.process_name} has ended")
