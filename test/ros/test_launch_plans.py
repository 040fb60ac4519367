"""What the launch files would start. This needs no `launch` package."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

pytest.importorskip("ament_index_python")

from support.scenes import ROOT

from smlam_ros import SmlamError
from smlam_ros.ros.launching.plans import (
    BagPlan,
    HomingPlan,
    NavigationPlan,
    RvizPlan,
    SimulationPlan,
    VehiclePlan,
)
from smlam_ros.simulation.cycab import Cycab

SCANNERS = ("sick_lms_1xx", "sick_lms_1xxx", "sick_picoscan", "sick_nav_350", "sick_nav_2xx")


@pytest.fixture(autouse=True)
def index(tmp_path, monkeypatch):
    """An install space with all optional packages, and a home folder to work in."""
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    optional = "rviz2 ros2bag sick_scan_xd robot_state_publisher navigation2 nav2_bt_navigator"
    for package in ("smlam_ros", *optional.split()):
        (index / package).touch()
    (tmp_path / "share/smlam_ros").symlink_to(ROOT)
    (launch := tmp_path / "share/sick_scan_xd/launch").mkdir(parents=True)
    for scanner in SCANNERS:
        (launch / f"{scanner}.launch").touch()
    for name in ("AMENT_PREFIX_PATH", "HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    monkeypatch.chdir(tmp_path)
    return index


def with_file(section, values, kind=VehiclePlan, **given):
    with open("p.yaml", "w") as file:
        file.write(f"{section}:\n  ros__parameters: {{{values}}}\n")
    return kind({"homing_params" if kind is HomingPlan else "params": "~/p.yaml", **given})


@pytest.mark.parametrize("section", ["smlam", "/smlam", "/**", "/**/smlam", "/*"])
def test_an_argument_beats_any_section_and_one_not_given_beats_none(section):
    values = "mode: slam, save_file: a.json, use_sim_time: true, initial_pose: [1, 2, 0.5]"
    parameters = with_file(section, values, mode="localization").programs[0].parameters
    assert parameters == {
        "mode": "localization",
        "save_file": "a.json",
        "use_sim_time": True,
        "initial_pose": [1, 2, 0.5],
    }
    assert {type(part) for part in parameters["initial_pose"]} == {float}
    assert (
        not with_file(section, values, use_sim_time="false").programs[0].parameters["use_sim_time"]
    )


def test_a_blank_use_sim_time_is_refused():
    with pytest.raises(SmlamError, match="use_sim_time must be true or false"):
        with_file("/**", "use_sim_time: ")


def test_homing_takes_the_same_rules():
    plan = with_file("homing", "drive: true, use_sim_time: true", HomingPlan, drive="false")
    assert plan.programs[0].parameters == {"drive": False, "use_sim_time": True}
    rover = HomingPlan({"homing_params": "homing_rover", "namespace": "a"}).programs[0].parameters
    assert (rover["base"], rover["use_sim_time"]) == ("differential", True)


def test_a_section_that_cannot_match_is_reported():
    with pytest.raises(SmlamError, match="section smlam does not apply to /car/smlam"):
        with_file("smlam", "mode: slam", namespace="car")
    both = "/**:\n  ros__parameters: {min_score: 5}\nsmlam"
    assert "does not apply" in with_file(both, "min_score: 6", namespace="car").warnings[0]
    assert not with_file("/car/smlam", "min_score: 6", namespace="car").warnings
    with pytest.raises(SmlamError, match="does not apply to /fleet/car/smlam"):
        VehiclePlan({"params": "p.yaml", "namespace": "car"}, "/fleet")


@pytest.mark.parametrize(
    ("package", "kind", "given"),
    [
        ("sick_scan_xd", VehiclePlan, {"scanner": "sick_lms_1xx"}),
        ("rviz2", SimulationPlan, {}),
        ("ros2bag", BagPlan, {"bag": "~"}),
        ("navigation2", NavigationPlan, {}),
    ],
)
def test_a_missing_package_starts_nothing(index, package, kind, given):
    assert len(kind(given).programs) >= 2
    (index / package).unlink()
    with pytest.raises(SmlamError, match=f"apt install ros-jazzy-{package.replace('_', '-')}"):
        kind(given)


@pytest.mark.parametrize(
    ("kind", "given", "cause"),
    [
        (VehiclePlan, {"scanner": "sick_nav350"}, "did you mean 'sick_nav_350'"),
        (VehiclePlan, {"scanner": "sick_picoscan"}, "needs udp_receiver_ip"),
        (VehiclePlan, {"mode": "localisation"}, "did you mean 'localization'"),
        (VehiclePlan, {"params": "tim"}, "The presets are .*sick_tim"),
        (VehiclePlan, {"rviz": "maybe"}, "true or false"),
        (VehiclePlan, {"scan_topic": "a", "scan_topics": "b,c"}, "not both"),
        (BagPlan, {"bag": "nowhere"}, "no bag .*nowhere"),
        (BagPlan, {"bag": "~", "start_offset": "-1"}, "start_offset must be a number of 0 or more"),
        (BagPlan, {"bag": "~", "rate": "fast"}, "rate must be a number"),
        (BagPlan, {"bag": "~", "rate": "0"}, "use paused"),
        (RvizPlan, {"log_level": "loud"}, "log_level must be one of debug, info"),
        (NavigationPlan, {"nav2_params": "nowhere.yaml"}, "no parameter file .*nowhere.yaml"),
        (SimulationPlan, {"world": "moon"}, "car_park or hall"),
    ],
)
def test_a_bad_argument_starts_nothing(kind, given, cause):
    with pytest.raises(SmlamError, match=cause):
        kind(given)


def test_the_driver_and_the_threshold_agree_on_the_scale():
    node, driver = VehiclePlan({"scanner": "sick_lms_1xx"}).programs
    assert node.parameters["intensity_threshold"] > 255
    wanted = {"intensity:=1", "intensity_resolution_16bit:=1", "tf_publish_rate:=0"}
    assert wanted <= set(driver.arguments)
    driver = with_file("/**", "intensity_threshold: 200", scanner="sick_lms_1xx").programs[1]
    assert "intensity_resolution_16bit:=0" in driver.arguments


def test_each_scanner_gets_its_preset_and_its_topic():
    given = {"udp_receiver_ip": "127.0.0.1", "scan_topics": "[front, rear]"}
    plans = {scanner: VehiclePlan({"scanner": scanner, **given}) for scanner in SCANNERS}
    assert [plan.programs[0].parameters["max_range"] for plan in plans.values()] == [
        20,
        30,
        25,
        70,
        18,
    ]
    node, driver = plans["sick_picoscan"].programs
    assert node.parameters["scan_topics"] == ["front", "rear"]
    assert "publish_laserscan_fullframe_topic:=front" in driver.arguments
    assert "laserscan_topic:=front" in plans["sick_nav_350"].programs[1].arguments


def test_scan_topic_beats_the_list_in_the_file():
    node = with_file("/**", "scan_topics: [front, rear]", scan_topic="laser").programs[0]
    assert (node.parameters["scan_topics"], node.remappings["scan"]) == (["scan"], "laser")


def test_a_simulated_vehicle_can_keep_tf_and_its_clock_to_itself():
    plan = SimulationPlan({"namespace": "a", "namespace_tf": "true", "clock_topic": "clock"})
    assert plan.remappings == {"/tf": "tf", "/tf_static": "tf_static", "/clock": "clock"}
    assert plan.programs[0].parameters["use_sim_time"]


def test_it_starts_from_ros2_param_dump():
    node = VehiclePlan({"params": str(ROOT / "test/data/param_dump.yaml")}).programs[0]
    assert node.parameters["max_range"] == 20
    assert "initial_pose" not in node.parameters


def test_a_bag_waits_in_a_pause_so_that_time_does_not_jump():
    play, resume = BagPlan({"bag": "~"}).commands
    assert {"--clock", "--start-paused"} <= set(play.words)
    assert not {"--delay", "--loop"} & set(play.words)
    assert "/rosbag2_player/resume" in resume.words
    assert resume.delay > play.delay
    (play,) = BagPlan({"bag": "~", "paused": "true", "loop": "true", "log_level": "WARN"}).commands
    assert "--loop" in play.words
    assert "--log-level warn" in " ".join(play.words)


def test_a_bag_that_starts_late_still_gives_its_static_transforms():
    static, play, _ = (c.words for c in BagPlan({"bag": "~", "start_offset": "20"}).commands)
    assert "--start-offset 20.0" in " ".join(play)
    assert "/tf_static" in static
    assert not {"--start-offset", "--clock"} & set(static)


def layout_of(plan):
    (rviz,) = (program for program in plan.programs if program.package == "rviz2")
    return yaml.safe_load(Path(rviz.arguments[1]).read_text())["Visualization Manager"]


def test_rviz_follows_the_frames_and_the_view_width_of_the_node():
    usual = layout_of(RvizPlan({}))["Views"]["Current"]
    values = "view_width: 10, base_frame: rover, map_frame: site, scan_topics: [front, rear]"
    layout = layout_of(plan := with_file("/**", values, RvizPlan))
    assert [program.remappings for program in plan.programs] == [{"scan": "front"}]
    assert layout["Global Options"]["Fixed Frame"] == "site"
    assert layout["Views"]["Current"]["Target Frame"] == "rover"
    assert layout["Views"]["Current"]["Scale"] == 5 * usual["Scale"]


def test_the_simulation_shows_the_cycab_s_model_if_it_can(index):
    def shows_model(plan):
        return next(one for one in layout_of(plan)["Displays"] if one["Name"] == "Model")["Enabled"]

    plan = SimulationPlan({})
    assert shows_model(plan)
    model = ElementTree.fromstring(plan.programs[1].parameters["robot_description"])
    place = model.find("joint[@name='laser_mount']/origin").get("xyz")
    assert tuple(map(float, place.split())) == Cycab.mount.translation
    assert not shows_model(SimulationPlan({"world": "hall"}))
    (index / "robot_state_publisher").unlink()
    plan = SimulationPlan({})
    assert not shows_model(plan)
    assert "robot-state-publisher" in plan.warnings[0]


@pytest.mark.parametrize(("distro", "separator"), [("humble", "/"), ("jazzy", "::")])
def test_nav2_s_servers_are_managed_and_reach_the_node_s_topics(monkeypatch, distro, separator):
    monkeypatch.setenv("ROS_DISTRO", distro)
    plan = NavigationPlan({"namespace": "car", "namespace_tf": "true", "scan_topic": "front"})
    *servers, manager = plan.programs
    assert manager.parameters["node_names"] == [server.executable for server in servers]
    assert {"/scan": "/car/front", "/map": "/car/map"}.items() <= servers[0].remappings.items()
    assert plan.remappings["/tf"] == "/car/tf"
    assert f"planner{separator}Smac" in servers[1].parameters["GridBased.plugin"]

    sections = yaml.safe_load(servers[0].files[0].read_text())
    for costmap in ("local", "global"):
        corners = yaml.safe_load(sections[f"/**/{costmap}_costmap"]["ros__parameters"]["footprint"])
        low, high = np.min(corners, 0), np.max(corners, 0)
        assert (high[0], -low[0], high[1] - low[1]) == Cycab.body[:3]
