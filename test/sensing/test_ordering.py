"""What the queue makes of faulty stamps, frames and drivers, before any estimator sees it."""

import itertools
import math

import numpy as np
import pytest
from support.faults import in_parts, three_echoes
from support.scenes import feed, scan_of, sightings, straight

from smlam_ros import Detections, Odometry, Pipeline, Pose, Settings, SmlamError, Transform
from smlam_ros.sensing.frames import link_at
from smlam_ros.sensing.ordering import InputQueue
from smlam_ros.sensing.perception import Perception
from smlam_ros.sensing.tally import Tally

MOUNT = Transform(0.0, "base_link", "laser", (0.5, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
POLES = [4 + 3j, 7 - 2j, 10 + 4j, 12 - 3j]


def arc(time):
    """Drive at 1 m/s and 0.5 rad/s."""
    return Pose(2 * math.sin(time / 2), 2 - 2 * math.cos(time / 2), time / 2)


def readings(seconds, path=arc, rate=50):
    return [Odometry(n / rate, path(n / rate)) for n in range(round(seconds * rate) + 1)]


def scans(seconds, **changes):
    return [scan_of([5 + 1j], stamp=n / 10)._replace(**changes) for n in range(1, 10 * seconds)]


def in_order(*streams, delay=lambda value: 0.0):
    return sorted((v for stream in streams for v in stream), key=lambda v: v.stamp + delay(v))


def queued(inputs, lookup=None, **settings):
    """Return the scans that come out, and the causes of trouble."""
    tally, ready = Tally(), []
    queue = InputQueue(Settings(**settings), tally, lookup)
    takers = {Odometry: queue.add_odometry, Transform: queue.add_transform}
    for value in inputs:
        takers.get(type(value), queue.add_scan)(value)
        ready += queue.ready()
    return ready, " | ".join(tally.causes.values())


def worst_odometry(ready, path=arc):
    return max(abs(r.odometry.pose.position - path(r.sweep.stamp).position) for r in ready)


def sensed(ready, **settings):
    return Perception(Settings(**settings), Tally()).sense(ready).observations.points


def test_a_gap_in_the_stamps_is_no_step_back():
    stream = [reading for reading in readings(10) if not 1 < reading.stamp < 8]
    _, causes = queued(stream)
    assert "leap 7.0 s ahead" in causes
    assert "back" not in causes


@pytest.mark.parametrize(
    ("landing", "cause"), [(Pose(), "driver restarts"), (Pose(30.0), "faster than max_speed")]
)
def test_only_a_jump_to_zero_blames_a_restart(landing, cause):
    assert cause in queued([*readings(3), Odometry(3.02, landing)])[1]


def test_odometry_that_moves_again_after_a_freeze_blames_no_restart():
    pipeline = Pipeline(Settings())
    feed(pipeline, readings(1, lambda time: Pose()))
    pipeline.inputs.history.set_frozen(True)
    feed(pipeline, [Odometry(1.02, Pose())])
    assert "twist is not read" in pipeline.tally.causes["odometry_fault"]
    feed(pipeline, [Odometry(1.04, Pose(0.01))])
    assert "was frozen" in pipeline.tally.causes["odometry_fault"]


def test_a_slow_vehicle_whose_driver_repeats_poses_is_not_frozen():
    stream = [Odometry(n / 40, Pose(0.07 * (n // 4))) for n in range(40)]  # 0.7 m/s
    stream += [Odometry(1 + n / 40, stream[-1].pose) for n in range(20)]
    assert not queued(stream)[1]


@pytest.mark.parametrize("size", [2, 4, 5])
def test_odometry_that_is_stamped_in_bursts_is_spread_out(size):
    stream = [
        reading._replace(stamp=reading.stamp + (-n % size) * 0.049)
        for n, reading in enumerate(readings(8, rate=20))
    ]
    ready, causes = queued(in_order([MOUNT], stream, scans(8, frame="base_link")))
    assert "bursts" in causes
    assert worst_odometry(ready[30:]) < 0.02


def test_uneven_stamps_that_are_true_are_kept():
    times = np.cumsum(np.tile([0.001, 0.001, 0.05], 100)).tolist()
    ready, causes = queued(in_order([MOUNT], [Odometry(t, arc(t)) for t in times], scans(5)))
    assert (causes, worst_odometry(ready) < 0.001) == ("", True)


@pytest.mark.parametrize("offset", [Pose(0.0, 0.4), Pose(yaw=0.2), Pose(0.3, -0.3, 0.1)])
def test_of_two_publishers_one_is_followed(offset):
    second = [
        Odometry(r.stamp + 0.007, arc(r.stamp + 0.007).then(offset)) for r in readings(6, rate=29)
    ]
    ready, causes = queued(in_order([MOUNT], readings(6), second, scans(6)))
    assert "two publishers" in causes
    steps = [a.odometry.pose.step_to(b.odometry.pose) for a, b in itertools.pairwise(ready[10:])]
    assert np.ptp(steps, axis=0).max() < 0.005


def test_a_quick_wiggle_is_not_two_publishers():
    assert not queued(readings(20, lambda time: Pose(yaw=0.4 * math.sin(5 * time)), rate=10))[1]


@pytest.mark.parametrize("scale", [1.0, 1.25])
@pytest.mark.parametrize("filtered", [False, True])
def test_map_to_odom_is_right_for_the_users_of_tf(filtered, scale):
    def on_tf(time):
        return (
            Pose(1.05 * 2 * time, 0.1 * time, 0.02 * time) if filtered else Pose(2 * time / scale)
        )

    drive = [
        value._replace(pose=Pose(value.pose.x / scale)) if isinstance(value, Odometry) else value
        for value in sightings(POLES, straight(30))
    ]
    links = [link_at(n / 30, "odom", "base_link", on_tf(n / 30)) for n in range(89)]
    pipeline = Pipeline(Settings(detector="external", odometry_distance_scale=scale))
    feed(pipeline, in_order(links, drive))
    now = pipeline.now()
    assert now.pose == pytest.approx(Pose(5.8), abs=0.01)
    assert now.map_to_odom.then(on_tf(now.stamp)) == pytest.approx(now.pose, abs=0.01)


@pytest.mark.parametrize("scales", [(1.3, 0.7), (-1.0, 1.0), (1.0, -1.0)])
def test_the_odometrys_scales_apply_where_it_measures(scales):
    def reckoned(time):
        radius, yaw = 2 * scales[1] / scales[0], time / 2 / scales[1]
        return Pose(radius * math.sin(yaw), radius - radius * math.cos(yaw), yaw)

    ready, _ = queued(
        in_order([MOUNT], readings(4, reckoned), scans(4)),
        base_frame="laser",
        odometry_distance_scale=scales[0],
        odometry_turn_scale=scales[1],
    )
    assert worst_odometry(ready, lambda time: arc(time).then(Pose(0.5))) < 0.001


@pytest.mark.parametrize(
    "values",
    [{"odometry_turn_scale": 0}, {"laser_mount": [0] * 6, "scan_topics": ["front", "rear"]}],
)
def test_settings_that_cannot_be_right_are_refused(values):
    with pytest.raises(SmlamError, match=next(iter(values))):
        Settings(**values)


@pytest.mark.parametrize("static", [True, False])
def test_a_rival_map_to_odom_is_named_in_a_recording(static):
    rival = link_at(0.0, "map", "odom", Pose())._replace(static=static)
    inputs = in_order([MOUNT, rival], readings(1), scans(1))
    assert "map→odom is on /tf" in queued(inputs)[1]
    assert not queued(inputs, tf_broadcast=False)[1]
    ready, causes = queued(inputs, lookup=lambda target, source: np.eye(4))
    assert (len(ready), causes) == (9, "")  # live, it may be the node's own


def test_a_sensor_that_hangs_from_odom_has_no_mount():
    links = [link_at(r.stamp, "odom", "base_link", r.pose) for r in readings(4)]
    ready, causes = queued(in_order([MOUNT._replace(parent="odom")], readings(4), links, scans(4)))
    assert (ready, "no transform from base_link to laser" in causes) == ([], True)


@pytest.mark.parametrize("late", ["scans", "tf"])
def test_a_steered_scanner_has_the_mount_of_each_beam(late):
    def mount(time):
        return Pose(0.5, 0.0, 0.8 * time - 0.8)

    tick, pole = 0.08 / 361, 5 + 0.5j
    links = [link_at(n / 50, "base_link", "laser", mount(n / 50)) for n in range(100)]
    angles = np.linspace(-math.pi / 2, math.pi / 2, 361)
    sweeps = []
    for stamp in np.arange(0.305, 1.7, 0.1).tolist():
        seen = scan_of([pole - 0.5], angles=angles + mount(stamp + tick * np.arange(361)).yaw)
        sweeps.append(
            scan_of(stamp=stamp)._replace(
                ranges=seen.ranges, intensities=seen.intensities, time_increment=tick
            )
        )
    ready, _ = queued(
        in_order(
            links,
            readings(2, lambda time: Pose()),
            sweeps,
            delay=lambda v: 0.15 * isinstance(v, Transform if late == "tf" else type(sweeps[0])),
        )
    )
    assert len(ready) == len(sweeps)
    assert max(abs(sensed(scan)[0] - pole) for scan in ready) < 0.04


def test_no_scan_waits_for_a_mount_that_has_come_to_rest():
    links = [link_at(float(n), "base_link", "laser", Pose(0.5 * (n > 0))) for n in range(8)]
    assert len(queued([*in_order(links, readings(7.5)), scan_of(stamp=7.5)])[0]) == 1


@pytest.mark.parametrize("fault", [in_parts, three_echoes])
def test_each_sweep_comes_out_once_and_whole(fault):
    whole = scans(2, time_increment=1e-4)
    ready, causes = queued(fault(in_order([MOUNT], readings(3), whole)))
    assert not causes
    for scan, expected in zip(ready[-17:], whole[-17:], strict=True):
        assert scan.sweep[:4] == expected[:4]
        assert np.array_equal(scan.sweep.ranges, expected.ranges)


def test_a_narrow_scanner_waits_for_no_further_part():
    narrow = scan_of(angles=np.linspace(-0.5, 0.5, 50))
    assert len(queued([MOUNT, *readings(1), narrow._replace(stamp=0.5)])[0]) == 1


def test_a_slower_scanner_loses_no_scan_and_a_silent_one_is_named():
    rear = [scan._replace(stamp=scan.stamp - 0.03) for scan in scans(3, frame="rear")]
    inputs = in_order(
        [MOUNT, MOUNT._replace(child="rear", translation=(-0.5, 0.0, 0.0))],
        readings(7),
        scans(7),
        rear,
        delay=lambda value: 0.12 * (getattr(value, "frame", "") == "rear"),
    )
    ready, causes = queued(inputs)
    frames = [scan.sweep.frame for scan in ready]
    assert (frames.count("laser"), frames.count("rear") >= 27) == (69, True)
    assert "the scanner rear has fallen silent" in causes


def test_the_time_offset_moves_scans_and_detections():
    for sweep in (scan_of(stamp=0.9), Detections(0.9, "laser", np.ones((1, 3)))):
        ready, _ = queued([MOUNT, *readings(1), sweep], scan_time_offset=-0.3)
        assert ready[0].odometry.pose == pytest.approx(arc(0.6), abs=1e-3)


def test_reversed_beams_are_deskewed_from_the_last_to_the_first():
    tick, angles = 0.1 / 361, np.linspace(-math.pi / 2, math.pi / 2, 361)
    seen = scan_of([3 + 4j], angles=angles + tick * np.arange(361)[::-1])  # turning at 1 rad/s
    scan = scan_of(stamp=0.5)._replace(
        frame="base_link", ranges=seen.ranges, intensities=seen.intensities, time_increment=tick
    )
    inputs = [*readings(1, lambda time: Pose(yaw=time)), scan]
    assert abs(sensed(queued(inputs)[0][0])[0] - (3 + 4j)) > 0.2
    assert abs(sensed(queued(inputs, beams_reversed=True)[0][0])[0] - (3 + 4j)) < 0.04


@pytest.mark.parametrize("detector", ["reflector", "external"])
@pytest.mark.parametrize(
    ("values", "upside_down", "expected"),
    [
        ({"scan_mirrored": True}, False, 3.5 - 4j),
        ({"scan_yaw_offset": math.pi / 2}, False, -3.5 + 3j),
        ({"scan_yaw_offset": math.pi / 2}, True, 4.5 + 3j),
    ],
)
def test_a_mirrored_or_turned_sensor_is_put_right(detector, values, upside_down, expected):
    mount = MOUNT._replace(rotation=(1.0, 0.0, 0.0, 0.0)) if upside_down else MOUNT
    sweep = scan_of([3 + 4j], stamp=0.5)
    if detector == "external":
        sweep = Detections(0.5, "laser", np.array([[3.0, 4.0, 0.0]]))
    (ready,), _ = queued([mount, *readings(1), sweep], **values)
    assert abs(sensed(ready, detector=detector)[0] - expected) < 0.04


@pytest.mark.parametrize(
    ("rotation", "points"),
    [
        ((0.0, 0.0, 0.0, 1.0), [[3.2, 2.4, 0.0], [-1.0, 0.0, 0.0], [0.0, 2.0, 0.0]]),
        ((-0.5, 0.5, -0.5, 0.5), [[-2.4, 0.0, 3.2]]),  # a camera's optical frame
    ],
)
def test_a_depth_becomes_a_range_in_front_of_the_camera(rotation, points):
    sweep = Detections(0.5, "laser", np.array(points))
    (ready,), _ = queued([MOUNT._replace(rotation=rotation), *readings(1), sweep])
    assert sensed(ready, detector="external", range_is_depth=True) == pytest.approx([4.5 + 3j])


@pytest.mark.parametrize("detector", ["reflector", "trunk"])
@pytest.mark.parametrize("beams", [25_200, 200_000])
def test_a_dense_scan_is_used(beams, detector):
    angles = np.linspace(-math.pi, math.pi, beams, endpoint=False)
    (ready,), _ = queued([MOUNT, *readings(1), scan_of([3 + 4j], angles=angles, stamp=0.5)])
    assert 25_000 <= len(ready.sweep.ranges) <= 32_768
    assert abs(sensed(ready, detector=detector)[0] - (3.5 + 4j)) < 0.01
