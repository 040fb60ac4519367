"""The plan of each launch file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, ClassVar

from ...errors import SmlamError
from ...files.parameters import parse_yaml
from ...homing.settings import HomingSettings
from ...settings import Settings
from . import sick
from .plan import AS_IN_FILE, COMMON, Arguments, Command, Plan, Program, prefix_of, shared_file
from .rviz import layout_for

_SLAM: Arguments = {
    "params": ("", "A parameter file or a preset. Empty: the preset of the scanner or the world."),
    "mode": ("", f"slam or localization. {AS_IN_FILE}"),
    "map_file": ("", f"A map.json or a surveyed CSV to start from. {AS_IN_FILE}"),
    "save_file": ("", f"Where to save the map. {AS_IN_FILE}"),
    "scan_topics": ("", f"Several scanners, as in [front,rear]. {AS_IN_FILE}"),
    "odom_topic": ("odom", "The odometry."),
    "rviz": ("true", "Start RViz."),
    **COMMON,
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
_SETTLING = 3.0  # s that a bag waits, so that the node and RViz can subscribe before its first scan


class _SlamPlan(Plan):
    def _add_slam(self, preset: str, sim_time: bool, model: str = "") -> tuple[Settings, str]:
        """Add the node and RViz. Return the settings, and the first scanner's topic.

        `model` names the URDF that RViz shows.
        """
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
            prefix_of("rviz2", "or add rviz:=false")
            clock = {"use_sim_time": sim_time or values.get("use_sim_time", False)}
            shown = bool(model) and self._add_model(model, clock)
            self.programs.append(_rviz(settings, clock, first, shown))
        return settings, first

    def _add_model(self, name: str, clock: dict[str, Any]) -> bool:
        try:
            prefix_of("robot_state_publisher", "to see the vehicle's model")
        except SmlamError as error:
            self.warnings.append(str(error))
            return False
        values = clock | {"robot_description": shared_file(f"urdf/{name}.urdf").read_text()}
        self.programs.append(
            Program("robot_state_publisher", "robot_state_publisher", None, values, {})
        )
        return True


def _rviz(settings: Settings, clock: dict[str, Any], scan: str, model: bool = False) -> Program:
    layout = layout_for(shared_file("rviz/smlam.rviz"), settings, model)
    return Program("rviz2", "rviz2", None, clock, {"scan": scan}, ["-d", str(layout)])


class VehiclePlan(_SlamPlan):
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
            prefix_of(sick.PACKAGE, "or leave out scanner")
            folder = shared_file("launch", sick.PACKAGE)
            words = sick.driver_arguments(folder, self._given, topic, settings)
            self.programs.append(Program(sick.PACKAGE, "sick_generic_caller", None, {}, {}, words))


class BagPlan(_SlamPlan):
    ARGUMENTS: ClassVar[Arguments] = {
        "bag": (None, "The bag to play."),
        "rate": ("1.0", "Times real time."),
        "loop": ("false", "Play it again and again."),
        "paused": ("false", "Wait for a call of the service /rosbag2_player/resume."),
        "start_offset": ("0", "Seconds of the bag to skip."),
        **_SLAM,
    }

    def _build(self) -> None:
        self._add_slam("cycab", sim_time=True)
        prefix_of("ros2bag")
        if not os.path.exists(bag := os.path.expanduser(self._given["bag"])):
            raise SmlamError(f"there is no bag {os.path.abspath(bag)}")
        if not (rate := self._number("rate")):
            raise SmlamError("rate must be more than 0; use paused:=true to stand still")
        play = ["ros2", "bag", "play", bag, *self.log_options]
        # It waits in a pause. With --delay, its clock would run on and then jump back.
        options = ["--rate", str(rate), "--start-paused", *["--loop"] * self._flag("loop")]
        if offset := self._number("start_offset"):
            options += ["--start-offset", str(offset)]
            # The offset skips /tf_static, so a second player repeats that topic.
            static = ["--loop", "--delay", "2", "--topics", "/tf_static"]
            self.commands.append(Command([*play, *static, "--remap", "__node:=tf_static_player"]))
        self.commands.append(Command([*play, *options, "--clock"]))
        if not self._flag("paused"):
            resume = ["/rosbag2_player/resume", "rosbag2_interfaces/srv/Resume"]
            self.commands.append(Command(["ros2", "service", "call", *resume], _SETTLING))


class SimulationPlan(_SlamPlan):
    ARGUMENTS: ClassVar[Arguments] = {**_SIMULATOR, **_SLAM}

    def _build(self) -> None:
        if (world := self._given["world"]) not in _WORLD_PRESETS:
            raise SmlamError(f"world must be {' or '.join(_WORLD_PRESETS)}, not {world!r}")
        model = "cycab" * (world == "car_park")
        _, topic = self._add_slam(_WORLD_PRESETS[world], sim_time=True, model=model)
        values = {name: parse_yaml(self._given[name], name) for name in _SIMULATOR}
        remappings = {"scan": topic, "odom": self._given["odom_topic"]}
        self.programs.append(Program("smlam_ros", "smlam_simulator", None, values, remappings))


class HomingPlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {
        # Not `params`: a launch file that includes this and another would hand both the same file.
        "homing_params": ("", "A parameter file or a preset. Empty: the defaults, for the Cycab."),
        "drive": ("", f"true: drive on cmd_vel. {AS_IN_FILE}"),
        "cmd_vel_topic": ("cmd_vel", "The commands."),
        **COMMON,
    }

    def _build(self) -> None:
        overrides = {"drive": self._flag("drive")} if self._given["drive"] else {}
        _, values = self._parameters(
            "homing", HomingSettings, self._given["homing_params"], overrides
        )
        remappings = {topic: self._given[f"{topic}_topic"] for topic in ("scan", "cmd_vel")}
        self.programs.append(Program("smlam_ros", "smlam_homing", "homing", values, remappings))


class RvizPlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {
        "params": ("", "The node's parameter file or preset, for its frames and its view_width."),
        **COMMON,
    }

    def _build(self) -> None:
        prefix_of("rviz2")
        settings, values = self._parameters("smlam", Settings, self._given["params"], {})
        scan = self._given["scan_topic"]
        clock = {"use_sim_time": values.get("use_sim_time", False)}
        self.programs.append(
            _rviz(settings, clock, settings.scan_topics[0] if scan == "scan" else scan)
        )


class NavigationPlan(Plan):
    ARGUMENTS: ClassVar[Arguments] = {
        "nav2_params": ("", "Nav2's parameter file. Empty: recipes/nav2.yaml, for the Cycab."),
        "odom_topic": ("odom", "The odometry."),
        "cmd_vel_topic": ("cmd_vel", "The commands."),
        **COMMON,
    }
    _SERVERS: ClassVar[dict[str, str]] = {  # with their packages, in the order of their start
        "controller_server": "nav2_controller",
        "planner_server": "nav2_planner",
        "behavior_server": "nav2_behaviors",
        "bt_navigator": "nav2_bt_navigator",
    }
    # A car cannot turn on the spot, as the recoveries of Nav2's default tree would have it do.
    _TREE = "behavior_trees/navigate_w_replanning_only_if_path_becomes_invalid.xml"

    def _build(self) -> None:
        given = self._given
        prefix_of("navigation2")
        file = Path(os.path.expanduser(given["nav2_params"] or shared_file("recipes/nav2.yaml")))
        if not file.is_file():
            raise SmlamError(f"there is no parameter file {file.absolute()}")
        clock = {"use_sim_time": self._flag("use_sim_time")} if given["use_sim_time"] else {}
        # A costmap is a node in a namespace of its own, so it needs the topics' full names.
        scan, grid = (os.path.join(self.namespace, topic) for topic in (given["scan_topic"], "map"))
        remappings = {"/scan": scan, "/map": grid}
        remappings |= {topic: given[f"{topic}_topic"] for topic in ("odom", "cmd_vel")}
        if self._flag("namespace_tf"):
            self.remappings |= {
                topic: os.path.join(self.namespace, topic[1:]) for topic in ("/tf", "/tf_static")
            }
        self.remappings["/clock"] = os.path.join(self.namespace, given["clock_topic"])
        own = {} if given["nav2_params"] else self._installed_names()
        for server, package in self._SERVERS.items():
            # With no name: one would be given to the server's costmap too.
            values = clock | own.get(server, {})
            self.programs.append(Program(package, server, None, values, remappings, (), [file]))
        values = clock | {"autostart": True, "node_names": list(self._SERVERS)}
        name = "lifecycle_manager_navigation"  # RViz's Nav2 panel looks for it
        self.programs.append(
            Program("nav2_lifecycle_manager", "lifecycle_manager", name, values, {})
        )

    def _installed_names(self) -> dict[str, dict[str, Any]]:
        """Return the parameters that depend on the installation, and so cannot be in the file."""
        tree = str(shared_file(self._TREE, "nav2_bt_navigator"))
        separator = "/" if os.environ.get("ROS_DISTRO") == "humble" else "::"
        return {
            "bt_navigator": {"default_nav_to_pose_bt_xml": tree},
            "planner_server": {
                "GridBased.plugin": f"nav2_smac_planner{separator}SmacPlannerHybrid"
            },
        }
