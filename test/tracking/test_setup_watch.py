"""Tracking in the whole pipeline: calibration from matches, diagnostics, wrong set-ups."""

import numpy as np
import pytest
from support.floor import FRONT, outline, scan_among

from smlam_ros import Odometry, Pipeline, Pose, Settings, State, Transform
from smlam_ros.health import Health
from smlam_ros.sensing.shedding import LoadShedder
from smlam_ros.tracking.sideways import SidewaysWatch

HALL = outline(-4 - 4j, 10 - 4j, 11 + 3j, 9 + 8j, -4 + 7j)
PERIOD = 0.1
AHEAD, BEND = Pose(0.1), Pose(0.06, 0.002, 0.07)
LAP = [AHEAD] * 50 + [BEND] * 45 + [AHEAD] * 40 + [BEND] * 25


def drive(true, told=None, edit=None, late=0.0, shedder=None, scanner=None, **changes):
    """Return the pipeline after a drive, and its estimates beside the true poses."""
    changes = {"detector": "wall", "range_stddev": 0.01, "odometry_turn_stddev": 0.04} | changes
    pipeline, random = Pipeline(Settings(**changes), _shedder=shedder), np.random.default_rng(3)
    pipeline.add(Transform(0.0, "base_link", "laser", (0, 0, 0), (0, 0, 0, 1)))
    pose, odometry, poses, steps = Pose(), Pose(), [], []
    for number, (step, reading) in enumerate(zip(true, told or true, strict=True)):
        stamp, velocity = number * PERIOD, Pose(*np.divide(step, PERIOD))
        scan = scan_among(HALL, pose, random, stamp + late, velocity=velocity, **scanner or {})
        pipeline.add(Odometry(stamp, odometry))
        pipeline.add(edit(scan) if edit else scan)
        steps += pipeline.process()
        poses.append(pose)
        pose, odometry = pose.then(step), odometry.then(reading)
    return pipeline, list(zip([step.estimate for step in steps], poses, strict=False))


def worst(results):
    return max(abs(estimate.pose.position - pose.position) for estimate, pose in results)


def test_matches_teach_the_calibration_and_accuse_nothing():
    pipeline, results = drive(LAP, [Pose(x / 1.04, y, yaw / 0.95) for x, y, yaw in LAP])
    learnt = pipeline.estimator.calibration
    assert learnt["speed_scale"] == pytest.approx(0.04, abs=0.01)
    assert learnt["turn_scale"] == pytest.approx(-0.05, abs=0.02)
    assert worst(results) < 0.04
    assert not pipeline.tally.causes


def test_spinning_wheels_are_counted_and_teach_nothing():
    true, told = [AHEAD] * 20 + [Pose()] * 30 + [AHEAD] * 10, [AHEAD] * 60
    pipeline, results = drive(true, told)
    assert worst(results) < 0.03
    assert abs(pipeline.estimator.calibration["speed_scale"]) < 0.01
    figures = Health(pipeline, {}, 0.0).report(0.0).figures
    assert 29 <= int(figures["scan_matching/overruled_wheels"]) <= 31
    assert not drive(true, told, scan_matching="never")[0].tally.matching


def test_a_sweep_is_de_skewed_with_the_speed_that_the_scans_show():
    true, told = [AHEAD] * 20 + [Pose()] * 20, [AHEAD] * 20 + [Pose(0, 0, 0.1)] * 20
    _, results = drive(true, told, scanner={"tick": 0.05 / len(FRONT)})
    assert abs(results[-1][0].pose.yaw) < 0.005  # the wheels' speed would leave 0.025 rad


def test_matches_are_shed_before_scans():
    shedder = LoadShedder(clock=lambda: 0.0)
    shedder.spend(0.1)
    shedder.spend = lambda _: None  # a steady load, whatever this computer's speed
    pipeline, results = drive([AHEAD] * 20, shedder=shedder)
    assert pipeline.tally.matching["shed"] == len(results) >= 19
    assert not pipeline.tally.matching["matched"]


def test_mirrored_scans_are_named_and_not_tracked():
    pipeline, results = drive(LAP[:80], edit=lambda scan: scan._replace(ranges=scan.ranges[::-1]))
    assert "mirrored" in pipeline.tally.causes["setup"]
    assert all(estimate.state is not State.TRACKING for estimate, _ in results[62:])
    assert "smlam check" in results[-1][0].reason


@pytest.mark.parametrize(("yaw", "words"), [(0.5, "yaw seems to be +29°"), (np.pi, "180°")])
def test_a_turned_mount_is_named(yaw, words):
    def turned(scan):
        return scan._replace(angle_min=FRONT[0])

    pipeline, results = drive(LAP[:60], edit=turned, scanner={"angles": FRONT + yaw})
    assert words in pipeline.tally.causes["setup"]
    assert results[-1][0].state is State.LOST


@pytest.mark.parametrize(
    ("lever", "words"), [(1.2, "1.2 m farther ahead"), (-0.8, "0.8 m farther back")]
)
def test_a_misplaced_mount_is_named_in_the_first_turn(lever, words):
    swung = [Pose(-lever).then(step).then(Pose(lever)) for step in LAP[:80]]
    pipeline, results = drive(swung, LAP[:80])
    assert words in pipeline.tally.causes["setup"]
    assert results[-1][0].state is State.LOST


def test_tyres_that_slide_in_a_fast_bend_are_no_misplaced_mount():
    watch = SidewaysWatch()
    for told, slide in [(Pose(0.5), 0.0)] * 20 + [(Pose(0.5, 0.025, 0.1), 0.07)] * 60:
        watch.update(told, told._replace(y=told.y - slide), PERIOD)
    assert not watch.warning()


def test_a_noisy_pose_in_a_few_turns_is_no_misplaced_mount():
    for seed in range(100):
        watch, random = SidewaysWatch(), np.random.default_rng(seed)
        for told in [Pose(0.35)] * 20 + [Pose(0.35, 0.01, 0.05)] * 30:
            watch.update(told, told._replace(y=told.y + random.normal(0.005, 0.03)), 0.3)
            assert not watch.warning()


@pytest.mark.parametrize("sign", [1, -1])
def test_sideways_odometry_with_the_wrong_sign_is_named(sign):
    true = [AHEAD] * 30 + [Pose(0, 0.06)] * 70
    pipeline, _ = drive(true, [Pose(x, sign * y, yaw) for x, y, yaw in true])
    said = pipeline.tally.causes.get("setup", "")
    assert "sideways motion has the wrong sign" in said if sign < 0 else not said


def test_late_scans_are_named():
    pipeline, _ = drive(LAP, late=0.3)
    assert "0.30 s later" in pipeline.tally.causes["setup"]


def test_beams_that_are_reversed_in_time_are_named():
    def reversed_beams(scan):
        first = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
        turned = scan._replace(angle_min=first, angle_increment=-scan.angle_increment)
        return turned._replace(ranges=scan.ranges[::-1])

    scanner = {"angles": np.radians(np.arange(179.0, -180, -1)), "tick": PERIOD / 360}
    assert (
        "time_increment"
        in drive(LAP, None, reversed_beams, scanner=scanner)[0].tally.causes["setup"]
    )
    assert not drive(LAP, scanner=scanner)[0].tally.causes


def test_a_delay_is_learnt_whole_from_one_start_and_stop_and_is_no_slip():
    steps = [Pose(0.01 * min(max(number - 5, 0), 15, 55 - number)) for number in range(55)]
    wheels = {"odometry_position_stddev": 0.005, "scanner": {"tick": PERIOD / len(FRONT)}}
    pipeline, _ = drive(steps, late=0.04, detector="reflector", **wheels)
    assert pipeline.estimator.calibration["scanner_delay"] == pytest.approx(0.04, abs=0.008)
    assert not pipeline.tally.matching["overruled_wheels"]
