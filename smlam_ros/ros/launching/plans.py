"""What each launch file starts. Making a plan checks everything, before any process exists."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

from ament_index_python import PackageNotFoundError, get_package_prefix

from ...errors import SmlamError
from ...files.parameters import find_parameter_file, parse_yaml, read_node_parameters, without_unset
from ...homing.settings import HomingSettings
from ...schema import Schema, is_ros_parameter
from ...settings import Settings
from . import sick

_Settings = TypeVar("_Settings", bound=Schema)
Arguments = dict[str, tuple[str | None, str]]  # by name: the default, if any, and the help text

_AS_IN_FILE = "Empty: as in the parameter file."
_COMMON: Arguments = {
    "namespace": ("", "Of all nodes."),
    "namespace_tf": ("false", "Move /tf and /tf_static into the namespace, as Nav2 does."),
    "use_sim_time": ("", f"Take the time from the clock's topic. {_AS_IN_FILE}"),
    "clock_topic": ("/clock", "Each simulated vehicle needs its own."),
    "scan_topic": ("scan", "The scans."),
}
_SLAM: Arguments = {
    "params": ("", "A parameter file or a preset. Empty: the preset of the scanner or the world."),
    "mode": ("", f"slam or localization. {_AS_IN_FILE}"),
    "map_file": ("", f"A map.json or a surveyed CSV to start from. {_AS_IN_FILE}"),
    "save_file": ("", f"Where to save the map. {_AS_IN_FILE}"),
    "scan_topics": ("", f"Several scanners, as in [front,rear]. {_AS_IN_FILE}"),
    "odom_topic": ("odom", "The odometry."),
    "rviz": ("true", "Start RViz."),
    **_COMMON,
}
_SIMULATOR: Arguments = {
    "world": ("car_park", "car_park: the Cycab among poles. hall: a rover among walls and people."),
    "seed": ("0", "Picks the layout."),
    "rate": ("1.0", "Times real time."),
    "listeners": ("1", "Subscribers of the scans to wait for."),
    "standstill": ("0", "Seconds until it drives its route."),
    "lockstep": ("false", "Slow down for nodes that lag."),
    "stamped_cmd_vel": ("false", "cmd_vel is a TwistStamped."),
}
_WORLD_PRESETS = {"car_park": "cycab", "hall": "hall"}
_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class Program(NamedTuple):
    package: str
    executable: str
    name: str | None
    parameters: Mapping[str, Any]
    remappings: Mapping[str, str]
    arguments: Sequence[str] = ()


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
        self.programs: list[Program] = []
        self.commands: list[list[str]] = []
        self.warnings: list[str] = []
        self._build()

    def _build(self) -> None:
        raise NotImplementedError

    def _flag(self, name: str) -> bool:
        if (word := self._given[name].lower()) not in _TRUTH:
            raise SmlamError(f"{name} must be true or false, not {self._given[name]!r}")
        return _TRUTH[word]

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

    def _add_slam(self, preset: str, sim_time: bool) -> tuple[Settings, str]:
        """Add the node and RViz. Return the settings, and the first scanner's topic."""
        given, scan = self._given, self._given["scan_topic"]
        overrides: dict[str, Any] = {
            name: given[name] for name in ("mode", "map_file", "save_file") if given[name]
        }
        if topics := given["scan_topics"]:
            overrides["scan_topics"] = [
                name.strip(" '\"") for name in topics.strip("[]").split(",")
            ]
        settings, values = self._parameters("smlam", Settings, given["params"] or preset, overrides)
        first = settings.scan_topics[0]
        if scan != "scan" and "scan" not in settings.scan_topics:
            if topics:
                raise SmlamError("give scan_topic or scan_topics, not both")
            first, values["scan_topics"] = "scan", ["scan"]  # the argument beats the file
        first = scan if first == "scan" else first
        if sim_time:
            values.setdefault("use_sim_time", True)
        remappings = {"scan": scan, "odom": given["odom_topic"]}
        self.programs.append(Program("smlam_ros", "smlam_node", "smlam", values, remappings))
        if self._flag("rviz"):
            _prefix_of("rviz2", "or add rviz:=false")
            layout = ["-d", str(_prefix_of("smlam_ros") / "share/smlam_ros/rviz/smlam.rviz")]
            clock = {"use_sim_time": sim_time or values.get("use_sim_time", False)}
            self.programs.append(Program("rviz2", "rviz2", None, clock, {"scan": first}, layout))
        return settings, first


class VehiclePlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {
        "scanner": ("", "Such as sick_lms_1xx. Empty: start no driver."),
        "hostname": ("192.168.0.1", "Of the scanner."),
        "udp_receiver_ip": ("", "This computer's address, for a picoScan to send to."),
        "laser_frame": ("laser", "For the driver. A picoScan's scans get _1 appended."),
        **_SLAM,
        "rviz": ("false", "Start RViz."),
    }

    def _build(self) -> None:
        scanner = self._given["scanner"]
        settings, topic = self._add_slam(sick.preset_of(scanner), sim_time=False)
        if scanner:
            folder = _prefix_of(sick.PACKAGE, "or leave out scanner") / "share" / sick.PACKAGE
            words = sick.driver_arguments(folder / "launch", self._given, topic, settings)
            self.programs.append(Program(sick.PACKAGE, "sick_generic_caller", None, {}, {}, words))


class BagPlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {
        "bag": (None, "The bag to play."),
        "rate": ("1.0", "Times real time."),
        **_SLAM,
    }

    def _build(self) -> None:
        self._add_slam("cycab", sim_time=True)
        _prefix_of("ros2bag")
        if not os.path.exists(bag := os.path.expanduser(self._given["bag"])):
            raise SmlamError(f"there is no bag {os.path.abspath(bag)}")
        # The delay lets the node subscribe before the first scan.
        options = ["--rate", self._given["rate"], "--delay", "3", "--clock"]
        self.commands.append(["ros2", "bag", "play", bag, *options])


class SimulationPlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {**_SIMULATOR, **_SLAM}

    def _build(self) -> None:
        if (world := self._given["world"]) not in _WORLD_PRESETS:
            raise SmlamError(f"world must be {' or '.join(_WORLD_PRESETS)}, not {world!r}")
        _, topic = self._add_slam(_WORLD_PRESETS[world], sim_time=True)
        values = {name: parse_yaml(self._given[name], name) for name in _SIMULATOR}
        remappings = {"scan": topic, "odom": self._given["odom_topic"]}
        self.programs.append(Program("smlam_ros", "smlam_simulator", None, values, remappings))


class HomingPlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {
        # Not `params`: a launch file that includes this and another would hand both the same file.
        "homing_params": ("", "A parameter file or a preset. Empty: the defaults, for the Cycab."),
        "drive": ("", f"true: drive on cmd_vel. {_AS_IN_FILE}"),
        "cmd_vel_topic": ("cmd_vel", "The commands."),
        **_COMMON,
    }

    def _build(self) -> None:
        overrides = {"drive": self._flag("drive")} if self._given["drive"] else {}
        _, values = self._parameters(
            "homing", HomingSettings, self._given["homing_params"], overrides
        )
        remappings = {topic: self._given[f"{topic}_topic"] for topic in ("scan", "cmd_vel")}
        self.programs.append(Program("smlam_ros", "smlam_homing", "homing", values, remappings))


def _prefix_of(package: str, alternative: str = "") -> Path:
    try:
        return Path(get_package_prefix(package))
    except PackageNotFoundError:
        debian = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
        advice = ", ".join(filter(None, [f"run `sudo apt install {debian}`", alternative]))
        raise SmlamError(f"the package {package} is missing; {advice}") from None
