"""What a launch file starts. Making a plan checks everything, before any process exists."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

from ament_index_python import PackageNotFoundError, get_package_prefix

from ...errors import SmlamError
from ...files.parameters import find_parameter_file, read_node_parameters, without_unset
from ...schema import Schema, is_ros_parameter

_Settings = TypeVar("_Settings", bound=Schema)
Arguments = dict[str, tuple[str | None, str]]  # by name: the default, if any, and the help text

AS_IN_FILE = "Empty: as in the parameter file."
_LOG_LEVELS = "debug", "info", "warn", "error", "fatal"
COMMON: Arguments = {
    "namespace": ("", "Of all nodes."),
    "namespace_tf": ("false", "Move /tf and /tf_static into the namespace, as Nav2 does."),
    "use_sim_time": ("", f"Take the time from the clock's topic. {AS_IN_FILE}"),
    "clock_topic": ("/clock", "Each simulated vehicle needs its own."),
    "scan_topic": ("scan", "The scans."),
    "log_level": ("info", f"One of {', '.join(_LOG_LEVELS)}."),
}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class Program(NamedTuple):
    package: str
    executable: str
    name: str | None
    parameters: Mapping[str, Any]
    remappings: Mapping[str, str]
    arguments: Sequence[str] = ()
    files: Sequence[Path] = ()  # of parameters, which those above override


class Command(NamedTuple):
    words: list[str]
    delay: float = 0.0  # s after the launch begins


class Plan:
    ARGUMENTS: ClassVar[Arguments]

    def __init__(self, given: Mapping[str, str], outer_namespace: str | None = None) -> None:
        """`outer_namespace` is one that an including launch file has pushed."""
        self._given = {name: default or "" for name, (default, _) in self.ARGUMENTS.items()}
        self._given.update(given)
        own = self._given["namespace"]
        path = own if own.startswith("/") else f"{outer_namespace or ''}/{own}"
        self.namespace = "/" + path.strip("/")
        self.remappings = {"/clock": self._given["clock_topic"]}  # for every program
        if self._flag("namespace_tf"):
            self.remappings |= {"/tf": "tf", "/tf_static": "tf_static"}
        if (level := self._given["log_level"].lower()) not in _LOG_LEVELS:
            raise SmlamError(f"log_level must be one of {', '.join(_LOG_LEVELS)}, not {level!r}")
        self.log_options = [] if level == "info" else ["--log-level", level]
        self.programs: list[Program] = []
        self.commands: list[Command] = []
        self.warnings: list[str] = []
        self._build()

    def _build(self) -> None:
        raise NotImplementedError

    def _flag(self, name: str) -> bool:
        if (word := self._given[name].lower()) not in _TRUTH:
            raise SmlamError(f"{name} must be true or false, not {self._given[name]!r}")
        return _TRUTH[word]

    def _number(self, name: str) -> float:
        try:
            number = float(self._given[name])
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf:
            raise SmlamError(f"{name} must be a number of 0 or more, not {self._given[name]!r}")
        return number

    def _parameters(
        self, node: str, kind: type[_Settings], file: str, overrides: Mapping[str, Any]
    ) -> tuple[_Settings, dict[str, Any]]:
        """Return the checked settings, and the values to pass to the node.

        The node does not get the file itself: there, its own section would beat the arguments.
        """
        values: dict[str, Any] = {}
        if file:
            path, full_name = find_parameter_file(file), f"{self.namespace.rstrip('/')}/{node}"
            found, warning = read_node_parameters(path, full_name)
            if found is None:
                raise SmlamError(warning or f"{path} has no section for {full_name}, such as /**")
            values = without_unset(found, kind)
            self.warnings += filter(None, [warning])
        values |= overrides
        if self._given["use_sim_time"]:
            values["use_sim_time"] = self._flag("use_sim_time")
        if not isinstance(sim_time := values.get("use_sim_time", False), bool):
            raise SmlamError(f"use_sim_time must be true or false, not {sim_time!r}")
        ours = {name: value for name, value in values.items() if not is_ros_parameter(str(name))}
        settings = kind.from_values(ours)
        checked = settings.values()  # ROS refuses a list that mixes 1 and 0.5
        passed = {name: value for name, value in values.items() if name not in ours}
        return settings, passed | {name: checked[name] for name in ours if name in checked}


def prefix_of(package: str, alternative: str = "") -> Path:
    try:
        return Path(get_package_prefix(package))
    except PackageNotFoundError:
        debian = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        advice = ", ".join(filter(None, [f"run `sudo apt install {debian}`", alternative]))
        raise SmlamError(f"the package {package} is missing; {advice}") from None


def shared_file(name: str, package: str = "smlam_ros") -> Path:
    return prefix_of(package) / "share" / package / name
