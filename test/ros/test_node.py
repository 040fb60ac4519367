"""The node in its own process, over real DDS."""

import math
import signal
import subprocess

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import LaserScan, PointCloud2
from std_srvs.srv import Empty, SetBool, Trigger
from support.faults import LOSSLESS
from support.live import PATIENCE, Peer, assert_fit_for_rviz, either_tf, start_node
from support.scenes import ROOT, inputs_of, mapped, points_of, sightings, straight, ticks
from support.shared import assert_carpark_figures, needs_recordings

from benchmarks.scenarios.clouds import cloud_of
from smlam_ros import Pose, Scan, load_map, save_map
from smlam_ros.ros.common import messages
from smlam_ros.sensing.frames import link_at
from smlam_ros.sensing.inputs import read_pose, read_transform, seconds_of

DRIVE = ticks(1, 12)


@either_tf
def test_it_maps_publishes_and_saves_at_shutdown(tmp_path, without):
    with Peer(save_file=tmp_path / "map.json", max_range=30, without=without) as peer:
        peer.connect().play(inputs_of(DRIVE))
        assert peer.states()[:2] == ["initializing", "tracking"]
        assert len(peer.heard["pose"]) >= len(DRIVE) - 4
        qualities = [message.data for message in peer.heard["quality"]]
        assert (qualities[0], qualities[-1] > 0.8) == (0, True)

        last, odometry = peer.heard["pose"][-1], DRIVE[-1].odometry
        assert (last.header.frame_id, seconds_of(last.header.stamp)) == (
            "map",
            pytest.approx(odometry.stamp),
        )
        assert 0 < last.pose.covariance[0] < 0.01
        links = peer.heard["tf"]
        peer.until(lambda: seconds_of(links[-1].transforms[0].header.stamp) > odometry.stamp + 0.09)
        stamps = [(t.header.stamp.sec, t.header.stamp.nanosec) for m in links for t in m.transforms]
        assert stamps == sorted(set(stamps))  # tf2 would ignore a repeated one
        assert len(stamps) >= len(peer.heard["pose"])
        link = read_transform(links[-1].transforms[0], False)
        assert link[:3] == (pytest.approx(odometry.stamp + 0.1, abs=1e-5), "map", "odom")
        map_to_odom = Pose(*link.translation[:2], 2 * math.atan2(*link.rotation[2:]))
        assert map_to_odom.then(odometry.pose) == pytest.approx(read_pose(last.pose.pose))

        figures = {pair.key: pair.value for pair in peer.says("/odom has fallen silent").values}
        assert (figures["scan_rate_hz"], figures["dropped"], figures["state"]) == (
            "10.0",
            "0",
            "lost",
        )
        assert float(figures["reflectors_matched"]) > 2
        assert len(peer.until(lambda: peer.heard["path"])[-1].poses) > 20
        grid = peer.until(lambda: peer.heard["map"])[-1]
        assert len(grid.data) == grid.info.width * grid.info.height
        assert set(grid.data) == {-1, 0, 100}
        for array in peer.heard["landmarks"]:
            assert_fit_for_rviz(array.markers)
        shown = {marker.ns for array in peer.heard["landmarks"] for marker in array.markers}
        assert shown >= {"verified", "ids", "segments", "detections", "matches"}
        peer.interrupt()
    # The same map as without ROS, but for the scans' float32.
    assert points_of(load_map(tmp_path / "map.json")) == pytest.approx(
        points_of(mapped(1, 12)), abs=1e-3
    )
    assert (tmp_path / "map.grid.pgm").exists()


@either_tf
@pytest.mark.parametrize(
    "faults", [["backwards_on_a_mast", "odometry_on_tf"], ["second_parent", "late_scans"]]
)
def test_frames_and_timing_faults(tmp_path, without, faults):
    inputs = inputs_of(ticks(1, 6))
    for fault in faults:
        inputs = LOSSLESS[fault](inputs)
    inputs = list(inputs)
    with Peer(save_file=tmp_path / "map.json", without=without) as peer:
        peer.connect().play(inputs, expect_poses=False)
        peer.says("hangs from base_link and map" if "second_parent" in faults else "fallen silent")
        peer.interrupt(signal.SIGTERM)
    gaps = abs(points_of(load_map(tmp_path / "map.json"))[:, None] - points_of(mapped(1, 6)))
    assert len(gaps) == len(mapped(1, 6).landmarks)
    assert gaps.min(1).max() < 0.05


def test_it_finds_out_that_a_topic_carries_clouds_and_maps_them(tmp_path):
    with Peer(scan_topics="[points]", save_file=tmp_path / "map.json") as peer:
        peer.connect()
        clouds = peer.node.create_publisher(PointCloud2, "points", 10)
        scans = peer.listen("cloud_scan", LaserScan, 100)
        peer.until(clouds.get_subscription_count)
        peer.connect()
        for value in inputs_of(ticks(1, 6)):
            if isinstance(value, Scan):
                stamp, points = cloud_of(value, "ouster", [-7, -1, 1, 7])
                clouds.publish(messages.cloud(messages.header(stamp, "laser"), points, False))
            else:
                peer.play([value])
        assert len(scans) > 50
        polar = np.ones(3, [("azimuth", "f4"), ("range", "f4")])
        clouds.publish(messages.cloud(messages.header(stamp + 0.1, "laser"), polar))
        peer.says("Its fields are azimuth")
        peer.interrupt()
    assert points_of(load_map(tmp_path / "map.json")) == pytest.approx(
        points_of(mapped(1, 6)), abs=0.05
    )


@needs_recordings
@pytest.mark.long
def test_the_real_car_park(tmp_path):
    from benchmarks import recordings

    inputs, params = recordings.inputs_of("carpark"), ROOT / "config/recordings/carpark.yaml"
    with Peer("--params-file", str(params), save_file=tmp_path / "map.json") as peer:
        peer.connect().play(inputs)
        peer.interrupt()
    poses = [(seconds_of(m.header.stamp), read_pose(m.pose.pose)) for m in peer.heard["pose"]]
    assert len(poses) > 4990
    assert_carpark_figures(
        recordings.score("carpark", poses, load_map(tmp_path / "map.json").landmarks)
    )


def test_the_services(tmp_path):
    path, poles = tmp_path / "site.json", [6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j]
    with Peer(detector="external", tf_broadcast=False, save_period=0.3) as peer:
        assert "needs a map" in peer.connect().call(SetBool, "set_mapping", data=False).message
        peer.play(sightings(poles, straight(20)))
        assert "save_file" in peer.call(Trigger, "save_map").message
        assert peer.set("save_file", "/dev/null/site.json").successful
        assert "cannot write /dev/null/site.json" in peer.call(Trigger, "save_map").message
        peer.says("cannot write /dev/null/site.json")
        assert peer.set("save_file", str(path)).successful
        peer.until(path.exists)

        assert peer.call(SetBool, "set_mapping", data=False).success
        peer.play(sightings([*poles, 9 + 9j], straight(40)[20:], 2.0))
        assert peer.call(Trigger, "save_map").success
        assert len(load_map(path).landmarks) == 4
        assert peer.call(Trigger, "save_report").success
        assert path.with_suffix(".landmarks.csv").read_text().count(",ok,") == 4

        assert "map_file" in peer.call(Trigger, "load_map").message
        assert peer.set("mode", "slam").successful
        assert peer.call(Trigger, "reset_map").success
        peer.until(lambda: len(peer.heard["landmarks"][-1].markers) == 1)
        assert peer.set("map_file", str(path)).successful
        assert "4 landmarks are loaded" in peer.call(Trigger, "load_map").message
        peer.play(sightings(poles, straight(50)[40:], 4.0))
        assert read_pose(peer.heard["pose"][-1].pose.pose) == pytest.approx(Pose(9.8), abs=0.05)

        assert "unconfigured" in peer.set("max_range", 20).reason
        assert "did you mean 'slam'" in peer.set("mode", "slm").reason
        (descriptor,) = peer.call(
            DescribeParameters, "smlam/describe_parameters", names=["max_range"]
        ).descriptors
        assert descriptor.description
        assert descriptor.floating_point_range[0].to_value == 300
        assert not peer.heard["tf"]


def test_cold_start_initial_pose_and_global_relocation(tmp_path):
    save_map(mapped()._replace(pose=None), tmp_path / "map.json")
    dark = [
        v._replace(intensities=0 * v.intensities) if isinstance(v, Scan) else v
        for v in inputs_of(DRIVE[:20])
    ]

    def suggest(pose, frame="map"):
        uncertain = messages.uncertain_pose(pose, np.diag([0.25, 0.25, 0.07]))
        peer.publishers["initialpose"].publish(
            PoseWithCovarianceStamped(header=messages.header(0, frame), pose=uncertain)
        )

    def error(tick):
        return abs(
            read_pose(peer.heard["pose"][-1].pose.pose).position
            - DRIVE[0].truth.step_to(tick.truth).position
        )

    with Peer(map_file=tmp_path / "map.json", mode="localization") as peer:
        peer.connect().play(dark)
        suggest(Pose(), "odom")
        peer.says("its frame is 'odom'")
        suggest(Pose(math.nan))
        peer.says("holds NaN")
        assert not peer.heard["pose"]
        assert not peer.heard["tf"]

        suggest(Pose(0.5, 0.5, 0.1))
        peer.until(lambda: False, 0.3)
        peer.play(inputs_of(DRIVE[20:100]))
        assert error(DRIVE[99]) < 0.3
        peer.call(Empty, "reinitialize_global_localization")
        count = len(peer.heard["pose"])
        peer.play(inputs_of(DRIVE[100:]), expect_poses=False)
        peer.says("fallen silent")
        assert count < len(peer.heard["pose"]) < count + len(DRIVE[100:])
        assert error(DRIVE[-1]) < 0.3


def test_the_lifecycle():
    with Peer(autostart=False, use_sim_time=True, mode="localization") as peer:
        assert peer.lifecycle_state() == "unconfigured"
        assert not peer.change("CONFIGURE")
        assert "needs a map" in peer.log()
        assert peer.set("mode", "slam").successful
        assert peer.set("max_range", 25).successful
        assert peer.change("CONFIGURE")
        assert peer.change("ACTIVATE")
        assert not peer.change("CONFIGURE")  # what Nav2's manager asks of a node that autostarts
        assert not peer.change("DESTROY")
        assert peer.lifecycle_state() == "active"
        assert "autostart: false" in peer.log()
        assert "/scan is silent" in peer.connect().says("nothing publishes /clock").message
        peer.play(inputs_of(DRIVE[:40]))
        assert peer.change("DEACTIVATE")
        count = len(peer.heard["pose"])
        peer.play(inputs_of(DRIVE[40:60]), expect_poses=False)
        assert 0 < count == len(peer.heard["pose"])
        assert peer.states()[-1] == "lost"
        assert all(map(peer.change, ("CLEANUP", "CONFIGURE", "ACTIVATE", "ACTIVE_SHUTDOWN")))
        peer.interrupt()


@either_tf
@pytest.mark.long
def test_a_rival_map_to_odom_is_an_error_and_its_own_is_none(without):
    with Peer(without=without) as peer:
        peer.connect().play(inputs_of(DRIVE[:60]))
        assert peer.heard["tf"]
        assert "map→odom" not in peer.says("fallen silent").message

        # A busy /tf, with the odometry's topic alive: the node does not read every message.
        for number, tick in enumerate(DRIVE[60:]):
            wheel = messages.tf(link_at(tick.odometry.stamp, "base_link", "wheel", Pose()))
            for _ in range(10):
                peer.publishers["tf"].publish(wheel)
            rival = [link_at(tick.odometry.stamp, "map", "odom", Pose(1.0))]
            peer.play([tick.odometry, *rival * (number > 20 and number % 4 == 0)])
            peer.until(lambda: False, 0.025)
            if "map→odom" in (status := peer.heard["diagnostics"][-1].status[0]).message:
                break
        assert "map→odom" in status.message
        assert "/peer" in status.message
        reports = peer.heard["diagnostics"]
        peer.until(lambda: "map→odom" not in reports[-1].status[0].message)


@pytest.mark.long
def test_a_static_rival_is_named_before_there_is_a_pose():
    with Peer() as peer:
        peer.connect().play([link_at(0.0, "world", "odom", Pose())._replace(static=True)])
        status = peer.says("world→odom")
        assert (status.level, peer.states()) == (DiagnosticStatus.ERROR, ["initializing"])
        (initial_pose,) = peer.node.get_subscriptions_info_by_topic(f"{peer.namespace}/initialpose")
        assert initial_pose.qos_profile.reliability == ReliabilityPolicy.RELIABLE


@pytest.mark.long
def test_one_silent_scanner_is_named_and_the_other_carries_on():
    with Peer(scan_topics="[front, rear, left, right]") as peer:
        front, rear = (peer.node.create_publisher(LaserScan, t, 100) for t in ("front", "rear"))
        peer.publishers["scan"] = front
        peer.connect().play(inputs_of(DRIVE[:60]))
        peer.publishers["scan"], reports = rear, peer.heard["diagnostics"]
        for tick in DRIVE[60:]:
            peer.play(inputs_of([tick])[1:])
            peer.until(lambda: False, 0.02)
            if "/front has fallen silent" in (message := reports[-1].status[0].message):
                break
        assert "/front has fallen silent" in message
        assert "/left is silent" in message
        assert message.startswith("tracking")
        assert "/rear" not in message


def test_it_starts_from_a_dump_and_reports_a_section_that_cannot_match(tmp_path):
    (tmp_path / "dump.yaml").write_text(
        "/**:\n  ros__parameters:\n    initial_pose: null\n    laser_mount: []\n"
        "smlam:\n  ros__parameters:\n    mode: localization\n"
    )
    with Peer("--params-file", str(tmp_path / "dump.yaml")) as peer:
        peer.until(lambda: "active" in peer.log())
        assert f"the section smlam does not apply to {peer.namespace}/smlam" in peer.log()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-p max_rang:=20", "did you mean 'max_range'"),
        ("-p max_range:=far", "must be a number"),
        ("-p map_file:=/no/map.json", "/no/map.json: No such file"),
        ("--params-file /no/params.yaml", "/no/params.yaml"),
    ],
)
def test_a_bad_parameter_stops_it_with_the_reason(arguments, cause):
    process = start_node(*arguments.split(), output=subprocess.PIPE)
    output = process.communicate(timeout=PATIENCE)[0].decode()
    assert process.returncode == 2
    assert cause in output
    assert "Traceback" not in output
