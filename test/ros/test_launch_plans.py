"""What the launch files would start. This needs no `launch` package."""

import pytest

pytest.importorskip("ament_index_python")

from support.scenes import ROOT

from smlam_ros import SmlamError
from smlam_ros.ros.launching.plans import BagPlan, HomingPlan, SimulationPlan, VehiclePlan

SCANNERS = ("sick_lms_1xx", "sick_lms_1xxx", "sick_picoscan", "sick_nav_350", "sick_nav_2xx")


@pytest.fixture(autouse=True)
def index(tmp_path, monkeypatch):
    """An install space with all optional packages, and a home folder to work in."""
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    for package in ("smlam_ros", "rviz2", "ros2bag", "sick_scan_xd"):
        (index / package).touch()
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
