"""Point clouds, as three drivers lay them out, become the scans that they were made of."""

import math

import numpy as np
import pytest

pytest.importorskip("rosbags")

from scipy.spatial.transform import Rotation
from support.bags import write_bag
from support.scenes import feed, inputs_of, mapped, points_of, ticks

from benchmarks.scenarios.clouds import LAYOUTS, cloud_of
from smlam_ros import Pipeline, Pose, Scan, Settings, SmlamError, load_map
from smlam_ros.cli import main
from smlam_ros.files.bag import CLOUD, SCAN, Bag
from smlam_ros.files.bag_inputs import choose_topics
from smlam_ros.files.bag_writer import BagWriter
from smlam_ros.sensing.clouds import read_cloud
from smlam_ros.sensing.flattening import Flattener
from smlam_ros.sensing.frames import matrix_of
from smlam_ros.simulation import scanner
from smlam_ros.simulation.cycab import MOUNT
from smlam_ros.simulation.world import car_park

RINGS = [-15, -7, -3, -1, 1, 3, 7, 15]
SCANS = [tick.scan for tick in ticks(1, 12) if tick.scan]


@pytest.fixture(scope="module")
def message_of(tmp_path_factory):
    messages = BagWriter(tmp_path_factory.mktemp("unused") / "bag", "mcap").messages
    return lambda stamp, points: messages.cloud(messages.header(stamp, "laser"), points, False)


def flattened(message, mount=None):
    mount = matrix_of(MOUNT) if mount is None else mount
    return Flattener(Settings().cloud_band).scan_of(read_cloud(message), mount)


def echoes(scan):
    """Return the places, the times and the intensities of the echoes within 25 m."""
    beams = np.flatnonzero(scan.returns(0.0, 25.0))
    places = scan.ranges[beams] * np.exp(1j * scan.angles()[beams])
    return places, scan.stamp + beams * scan.time_increment, scan.intensities[beams]


def assert_same_echoes(found, expected):
    (places, times, levels), wanted = echoes(found), echoes(expected)
    assert places == pytest.approx(wanted[0], abs=0.005)
    assert times == pytest.approx(wanted[1], abs=1e-4, rel=0)
    assert levels == pytest.approx(wanted[2], abs=1)


@pytest.mark.parametrize("driver", LAYOUTS)
@pytest.mark.parametrize("rings", [[0], RINGS], ids=["planar", "rings"])
@pytest.mark.parametrize("turn", [math.tau, -math.tau, 4.7, -2.0])
def test_a_cloud_gives_the_beams_that_it_was_made_of(message_of, driver, rings, turn):
    sweep = scanner.Sweep(2.0 + turn * np.arange(900) / 900, 1e-4)
    scan = scanner.scan(
        car_park(1), 50.0, Pose(1, 2, 3), 0j, 0.0, np.random.default_rng(0), sweep=sweep
    )[0]
    found = flattened(message_of(*cloud_of(scan, driver, rings)))
    assert found.angle_increment == pytest.approx(scan.angle_increment, rel=1e-5)
    assert_same_echoes(found, scan)


def test_a_full_turn_keeps_its_times_if_a_mast_hides_the_middle_of_it(message_of):
    ranges = np.where(abs(np.arange(900) - 450) < 50, np.inf, 9.0)
    scan = Scan(50.0, "laser", 0.0, -math.tau / 900, ranges, np.zeros(900), 1e-4)
    assert_same_echoes(flattened(message_of(*cloud_of(scan, "velodyne", [-1, 1]))), scan)


def test_rings_that_look_ahead_of_each_other_keep_the_times_of_their_mean(message_of):
    scan = Scan(50.0, "laser", 0.0, -math.tau / 900, np.full(900, 9.0), np.zeros(900), 1e-4)
    parts = [
        cloud_of(scan._replace(angle_min=0.031 * ring), "ouster", [ring + 2])[1]
        for ring in (-1, 0, 1)
    ]
    points = np.concatenate(parts).astype(LAYOUTS["ouster"])
    places, times, _ = echoes(flattened(message_of(50.0, points)))
    assert abs(places) == pytest.approx(np.full(900, 9.0), abs=1e-3)
    expected = 50.0 + (-np.angle(places) % math.tau) / math.tau * 0.09
    assert np.quantile(abs(times - expected), 0.98) < 5e-4


@pytest.mark.parametrize("angles", [(180, 0, 0), (0, 12, 0), (5, -8, 90)])
def test_the_band_is_level_however_the_scanner_is_mounted(message_of, angles):
    mount, (stamp, points) = matrix_of(MOUNT).copy(), cloud_of(SCANS[0], "velodyne", RINGS)
    mount[:3, :3] = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    level = np.c_[points["x"], points["y"], points["z"]]
    points["x"], points["y"], points["z"] = (level @ mount[:3, :3]).T
    places = echoes(flattened(message_of(stamp, points), mount))[0]
    x, y = mount[:2, :2] @ [places.real, places.imag]
    gaps = abs((x + 1j * y)[:, None] - echoes(SCANS[0])[0]).min(1)
    assert len(gaps) > 100
    assert np.quantile(gaps, 0.95) < 0.2  # the ground would be metres from every echo


def test_a_low_scanner_leaves_the_ground_out_too(message_of):
    mount = matrix_of(MOUNT._replace(translation=(0.0, 0.0, 0.15)))
    found = flattened(message_of(*cloud_of(SCANS[0], "ouster", RINGS, height=0.15)), mount)
    assert_same_echoes(found, SCANS[0])


def test_padded_rows_and_the_other_byte_order(message_of):
    stamp, points = cloud_of(SCANS[0], "ouster", RINGS)
    message = message_of(stamp, points.astype(points.dtype.newbyteorder()))
    message.data = np.pad(message.data.reshape(len(RINGS), -1), ((0, 0), (0, 7))).ravel()
    message.is_bigendian, message.row_step = True, message.row_step + 7
    assert_same_echoes(flattened(message), SCANS[0])


def test_only_a_direction_that_has_had_an_echo_counts_as_clear(message_of):
    def walls(*spans):
        ranges = np.full(360, np.inf)
        ranges[np.r_[spans]] = 5.0
        scan = Scan(1.0, "laser", 0.01, math.radians(1), ranges, np.zeros(360))
        return read_cloud(message_of(*cloud_of(scan, "sick", [0])))

    flattener = Flattener((-0.2, 1.0))
    flattener.scan_of(walls(slice(0, 100), slice(120, 200)), np.eye(4))
    scan = flattener.scan_of(walls(slice(0, 30)), np.eye(4))
    assert len(scan.ranges) == pytest.approx(200, abs=1)
    assert np.isposinf(scan.ranges[32:98]).all()
    assert np.isnan(scan.ranges[100:120]).all()


def test_a_cloud_with_only_x_and_y_or_with_no_echo(message_of):
    points = cloud_of(SCANS[0], "sick", [0])[1]
    scan = flattened(message_of(1.0, points[["x", "y"]]))
    assert (scan.stamp, scan.time_increment, len(scan.intensities)) == (1.0, 0.0, 0)
    assert echoes(scan._replace(intensities=scan.ranges))[0] == pytest.approx(
        echoes(SCANS[0])[0], abs=0.005
    )
    for nothing in (
        points[:0],
        np.zeros_like(points),
        np.full(9, np.nan, points[["x", "y"]].dtype),
    ):
        assert np.isnan(flattened(message_of(1.0, nothing)).ranges).all()


@pytest.mark.parametrize(
    ("fields", "changes", "cause"),
    [
        ("azimuth:f4 range:f4", {}, r"fields are azimuth \(float32 at byte 0\), range"),
        ("x:i2 y:i2 z:i2", {}, r"as floats.*x \(int16"),
        ("x:f4 y:f4 z:f4", {"point_step": 8}, "within the 8 bytes"),
        ("x:f4 y:f4", {"width": 9}, "take 72 bytes, and it has 32"),
        ("x:f4 y:f4", {"height": 10**7}, "the limit is"),
        ("x:f4 y:f4 time:f8", {}, "times reach 5 s"),
    ],
)
def test_an_unusable_cloud_is_refused_with_the_cause(message_of, fields, changes, cause):
    message = message_of(1.0, np.full(4, 5, [tuple(one.split(":")) for one in fields.split()]))
    vars(message).update(changes)
    with pytest.raises(SmlamError, match=cause):
        flattened(message)


def test_clouds_wait_for_their_mount_and_give_the_map_of_the_scans(message_of):
    mount, *inputs = (
        read_cloud(message_of(*cloud_of(one, "velodyne", RINGS))) if isinstance(one, Scan) else one
        for one in inputs_of(ticks(1, 12))
    )
    feed(pipeline := Pipeline(Settings()), [*inputs[:20], mount, *inputs[20:]])
    assert pipeline.tally.dropped.total() <= 1  # the first may begin before the odometry
    assert points_of(pipeline.snapshot()) == pytest.approx(points_of(mapped(1, 12)), abs=0.03)


def test_check_finds_the_cloud_and_replay_maps_it(tmp_path, capsys):
    others = [("/landmark_cloud", 1.0, np.zeros(1, LAYOUTS["sick"]))]
    clouds = [("/points", *cloud_of(scan, "ouster", RINGS)) for scan in SCANS]
    inputs = [one for one in inputs_of(ticks(1, 12)) if not isinstance(one, Scan)]
    bag, params = write_bag(tmp_path / "bag", inputs, clouds=others + clouds), tmp_path / "p.yaml"
    assert main(["check", str(bag), "--out", str(params), "--set", "free_standing=true"]) == 0
    assert "Verdict\n  Ready" in capsys.readouterr().out
    assert "/points" in params.read_text()
    assert main(["replay", str(bag), "--params", str(params), "--out", str(tmp_path)]) == 0
    gaps = abs(points_of(load_map(tmp_path / "map.json"))[:, None] - points_of(mapped(1, 12)))
    assert len(gaps) >= 5
    assert gaps.min(1).max() < 0.15


def test_scans_go_before_clouds_unless_the_user_says_otherwise(tmp_path):
    clouds = [("/points", *cloud_of(SCANS[0], "sick", [0]))]
    with Bag(write_bag(tmp_path / "bag", SCANS[:1], clouds=clouds)) as bag:
        assert choose_topics(bag, False, None, None) == {("/scan", SCAN)}
        assert choose_topics(bag, False, None, None, "point_cloud") == {("/points", CLOUD)}
        assert len(choose_topics(bag, False, ["scan", "points"], None)) == 2
        with pytest.raises(SmlamError, match=r"no topic points of type .*LaserScan"):
            choose_topics(bag, False, ["points"], None, "laser_scan")
