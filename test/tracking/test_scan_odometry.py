"""The scan matcher and its fusion with the wheels, on simulated floor plans."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
import pytest
from support.floor import CORRIDOR, FRONT, ROOM, box, outline, scan_among

from smlam_ros import Pose, Settings
from smlam_ros.geometry import independent
from smlam_ros.models import motion
from smlam_ros.models.surfels import NO_SURFELS, surfels_in
from smlam_ros.sensing.odometry import Motion
from smlam_ros.sensing.view import Sensed, View
from smlam_ros.tracking.filter import STEP
from smlam_ros.tracking.keyframes import KeyframeBuilder
from smlam_ros.tracking.tracker import Tracker

SETTINGS = Settings(min_range=0.1, range_stddev=0.01, odometry_position_stddev=0.03)
HALL = outline(-4 - 3j, 9 - 3j, 9 + 3j, -4 + 3j)
AHEAD, STILL, PERIOD = Pose(0.1), Pose(), 0.2


class Fused(NamedTuple):
    step: Pose
    noise: np.ndarray
    matched: bool
    overruled: bool
    faulty: bool
    disrupted: bool


class Fusion:
    """A tracker with no calibration to learn, whose covariance is that of one step."""

    def __init__(self, always):
        settings = dataclasses.replace(SETTINGS, scan_matching="always" if always else "auto")
        known = motion.Calibration(np.zeros(motion.COUNT), np.zeros((motion.COUNT,) * 2))
        ids = itertools.count()
        self.tracker = Tracker(settings, known, lambda count: np.fromiter(ids, int, count))

    def update(self, stamp, wheels, scan):
        view = scan and View(scan._replace(stamp=stamp), np.eye(4), Pose(), SETTINGS)
        nothing = independent(np.zeros(0, complex), np.zeros(0))
        local_map = self.tracker.update(stamp, Sensed(nothing, [], 0j, view), wheels, False)
        travel, noise = local_map.travel, local_map.step_covariance.copy()
        local_map.covariance[STEP] = local_map.covariance[:, STEP] = 0.0
        flags = travel.matched, travel.overruled, travel.faulty, travel.disrupted
        return Fused(travel.step, noise, *flags)


def drive(true, told, walls=ROOM, edit=None, doubts=None, period=PERIOD, always=False, **scanner):
    """Return the fused steps, and the error of the pose after each.

    `walls` may depend on the step's number and the pose. `edit` may change a scan or withhold it.
    """
    fusion, random = Fusion(always), np.random.default_rng(5)
    pose, estimate, steps, errors = Pose(), Pose(), [], []
    for number, (step, reading) in enumerate(zip([STILL, *true], [STILL, *told], strict=True)):
        pose = pose.then(step)
        plan = walls(number, pose) if callable(walls) else walls
        scan = scan_among(plan, pose, random, **scanner)
        scan = edit(number, scan) if edit else scan
        doubt = (doubts or {}).get(number, 0.0)
        wheels = Motion(reading, duration=period, position_doubt=doubt, heading_doubt=doubt)
        steps.append(fusion.update(number * period, wheels, scan))
        estimate = estimate.then(steps[-1].step)
        errors.append(pose.step_to(estimate))
    return steps[1:], np.array(errors[1:])


@pytest.mark.parametrize(
    ("true", "told"),
    [
        ([AHEAD], [Pose(0.1, 0, 0.4)]),
        ([Pose(0, 0, 0.3)] * 2, [STILL, Pose(0, 0, 0.6)]),
        ([AHEAD] * 6, [STILL] * 5 + [Pose(0.6)]),
        ([STILL] * 20, [AHEAD] * 20),
        ([Pose(0, 0.05, 0.01)] * 15, [STILL] * 15),
        ([Pose(-0.2)] * 8, [Pose(0.2)] * 8),
    ],
    ids=["slip", "lag", "freeze and jump", "spin", "dragged", "unsigned reverse"],
)
def test_the_scan_overrules_wheels_that_lie(true, told):
    steps, errors = drive([AHEAD] * 20 + true + [AHEAD] * 5, [AHEAD] * 20 + told + [AHEAD] * 5)
    assert abs(errors).max() < 0.02
    assert steps[20].overruled
    assert not any(step.overruled for step in steps[:20])


def test_a_place_that_only_looks_alike_is_a_change_of_scene():
    fusion, random, changes = Fusion(always=True), np.random.default_rng(0), []
    for number in range(30):
        depths = np.random.default_rng(number >= 20).uniform(0, 0.2, 20)  # of the pallets
        centres = 2.0 * np.repeat(np.arange(10), 2) + 1j * np.tile([-1, 1], 10) * (2.5 + depths)
        aisle = np.concatenate([box(centre, 1.8) for centre in centres])
        scan = scan_among(aisle, Pose(0.1 * number), random)
        changes.append(
            fusion.update(number * PERIOD, Motion(AHEAD, duration=PERIOD), scan).disrupted
        )
    assert np.flatnonzero(changes).tolist() == [20]


@pytest.mark.parametrize("walls_in_view", [True, False])
def test_two_look_alikes_overrule_the_wheels_but_not_a_scan_that_agrees_with_them(walls_in_view):
    """Two bushes drop out of view just as two others, as far apart, come in beside them."""
    tracker, random = Fusion(always=True).tracker, np.random.default_rng(0)
    for number in range(21):
        stamp, pose = number * PERIOD, Pose(0.1 * number)
        scan = scan_among(ROOM, pose, random)._replace(stamp=stamp)
        view = View(scan, np.eye(4), Pose(), SETTINGS) if walls_in_view else None
        bushes = pose.from_parent(np.array([5 + 1j, 6 - 1j]) + 0.5j * (number == 20))
        sensed = Sensed(independent(bushes, np.full(2, 0.05**2)), [None] * 2, 0j, view)
        travel = tracker.update(stamp, sensed, Motion(AHEAD, duration=PERIOD), False).travel
    assert travel.step.y == pytest.approx(0.0 if walls_in_view else -0.5, abs=0.05)


def test_a_jump_with_a_large_turn_is_overruled_along_the_axes_that_the_scan_knows():
    true, told = [AHEAD] * 20 + [Pose(0.1, 0.0)], [AHEAD] * 20 + [Pose(0.1, 0.4, 1.5)]
    assert abs(drive(true, told, CORRIDOR)[1][-1]).max() < 0.03


def test_a_turn_that_outruns_the_confirmed_surfaces_is_still_matched():
    true, told = [Pose(0, 0, 0.5)] * 10, [Pose(0, 0, 0.45)] * 10
    assert abs(drive(true, told, angles=FRONT[45:135])[1][-1, 2]) < 0.03


def test_a_standing_vehicle_does_not_drift_with_its_gyro():
    _, errors = drive([AHEAD] * 10 + [STILL] * 200, [AHEAD] * 10 + [Pose(0, 0, 0.002)] * 200)
    assert abs(errors[-1]).max() < 0.005


def test_wheels_that_never_count_are_overruled_from_the_start():
    _, errors = drive([AHEAD] * 20, [STILL] * 20)
    assert abs(errors[-1]).max() < 0.02


@pytest.mark.parametrize("beams", [181, 1081])
@pytest.mark.parametrize(("noise", "resolution"), [(0.01, 0.001), (0.03, 0.001), (0.003, 0.05)])
def test_a_corridor_tells_nothing_along_itself(beams, noise, resolution):
    def rounded(_, scan):
        return scan._replace(ranges=np.round(scan.ranges / resolution) * resolution)

    angles, told = np.linspace(-np.pi / 2, np.pi / 2, beams), [Pose(0.11, 0, 0.002)] * 80
    steps, errors = drive([AHEAD] * 80, told, CORRIDOR, rounded, angles=angles, noise=noise)
    assert errors[-1, 0] == pytest.approx(0.8, abs=0.02)  # all of the wheels' error
    assert abs(errors[-1, 2]) < 0.025  # of the wheels' 0.16 rad
    stated = motion.variances(told[0], SETTINGS)[0]
    assert min(step.noise[0, 0] for step in steps) > 0.95 * stated


@pytest.mark.parametrize("speed", [0.1, 0.06, -0.05])
def test_what_moves_along_a_corridor_does_not_move_the_pose(speed):
    def walls(number, _):
        return CORRIDOR + box((3 if speed > 0 else 10) + speed * number, 0.9)

    _, errors = drive([AHEAD] * 50, [AHEAD] * 50, walls)
    assert abs(errors).max() < 0.03


def test_the_line_where_beams_meet_the_ground_is_no_wall():
    random = np.random.default_rng(0)

    def ground(number, pose):
        reach = 12 + (number > 10) * random.normal(0, 0.3)  # it pitches once it drives
        return [(pose.to_parent(reach - 20j), pose.to_parent(reach + 20j))]

    true = [STILL] * 10 + [Pose(0.3, 0, 0.005)] * 150
    steps, errors = drive(true, true, ground)
    assert not any(step.overruled for step in steps)
    assert abs(errors[:, :2]).max() < 0.7  # the wheels' own standard deviation is 1.2 m


@pytest.mark.parametrize(("rush", "period"), [(0.25, 0.1), (0.55, 0.1), (-0.3, 0.1), (0.6, 0.2)])
def test_the_ground_that_races_off_as_the_vehicle_tilts_does_not_overrule_the_wheels(rush, period):
    def walls(number, _):
        """A ramp has looked like a wall, until the front wheels are on it."""
        ramp = 6 + rush * min(max(number - 30, 0), 4)
        return [(-50 + 3j, 50 + 3j), (-50 - 3j, 50 - 3j), (ramp - 3j, ramp + 3j)]

    steps, errors = drive([AHEAD] * 36, [AHEAD] * 36, walls, period=period)
    assert abs(errors).max() < 0.03
    assert not any(step.disrupted for step in steps)


def test_a_crash_between_two_scans_is_believed_although_no_brake_could_do_it():
    fast = Pose(0.25)
    _, errors = drive([fast] * 20 + [Pose(0.08)] + [STILL] * 5, [fast] * 26, HALL, period=0.1)
    assert abs(errors[-1]).max() < 0.03


def test_matching_picks_up_after_the_scanner_was_covered():
    def covered(number, scan):
        return scan._replace(ranges=scan.ranges + np.inf) if 20 < number <= 35 else scan

    told = [Pose(0.103, 0, 0.002)] * 45
    steps, errors = drive([AHEAD] * 45, told, edit=covered)
    assert all(step.step == pytest.approx(told[0]) for step in steps[20:35])
    assert abs(errors[34]).max() > 0.04 > 0.02 > abs(errors[-1]).max()


def test_a_match_removes_doubt_only_where_it_knows():
    true, told, doubts = [AHEAD] * 20 + [Pose(0.4, 0, 0.1)], [AHEAD] * 20 + [STILL], {21: 0.3}
    steps, errors = drive(true, told, doubts=doubts)
    assert not steps[-1].faulty
    assert abs(errors[-1]).max() < 0.02
    along, _, heading = drive(true, told, CORRIDOR, doubts=doubts)[0][-1].noise.diagonal()
    assert along > 0.25**2
    assert heading < 1e-5


def test_the_covariance_covers_the_error_of_a_step():
    random, true = np.random.default_rng(1), [Pose(0.1, 0, 0.01 * np.cos(n / 9)) for n in range(90)]
    stddevs = np.sqrt(motion.variances(AHEAD, SETTINGS))
    steps, _ = drive(true, [Pose(*(step + random.normal(0, stddevs))) for step in true])
    errors = [np.subtract(fused.step, step) for fused, step in zip(steps, true, strict=True)]
    squares = [e @ np.linalg.solve(s.noise, e) for e, s in zip(errors, steps, strict=True)]
    assert 0.3 < np.mean(squares) < 3.5  # 3 if exact; the rest allows for real walls
    assert np.std(errors, 0)[0] < stddevs[0] / 2


def test_auto_thins_a_fast_scanner_and_still_catches_a_slip():
    true, told = [Pose(0.02)] * 60 + [STILL] * 60, [Pose(0.02)] * 120
    steps, errors = drive(true, told, period=0.025)
    assert 30 < sum(step.matched for step in steps) <= 40
    assert abs(errors).max() < 0.07
    assert all(step.matched for step in drive(true, told, period=0.025, always=True)[0][20:])


def test_two_scanners_feed_one_local_map():
    def halves(number, scan):
        first = 180 * (number % 2)
        angle, ranges = scan.angle_min + first * scan.angle_increment, scan.ranges[first:][:180]
        return scan._replace(frame=f"laser_{first}", angle_min=angle, ranges=ranges)

    angles = np.radians(np.arange(-90.0, 270.0))
    steps, errors = drive([AHEAD] * 50, [Pose(0.105, 0, 0.002)] * 50, edit=halves, angles=angles)
    assert all(step.matched for step in steps[10:])
    assert abs(errors[-1]).max() < 0.04


@pytest.mark.parametrize("beams", [1, 9, 20_000])
def test_any_number_of_beams_gives_a_bounded_number_of_surfels(beams):
    angles = FRONT[0] + np.pi / 20_000 * np.arange(20_000)
    scan = scan_among(ROOM, Pose(), np.random.default_rng(0), angles=angles)
    view = View(scan._replace(ranges=scan.ranges[:beams]), np.eye(4), Pose(), SETTINGS)
    assert (100 if beams > 9 else 0) <= len(surfels_in(view).points) <= 160


def test_a_long_wait_at_the_start_does_not_put_scan_matching_to_rest():
    true = [STILL] * 40 + [Pose(0.05, 0, 0.15)] * 8
    told = [STILL] * 40 + [Pose(0.05, 0, 0.18)] * 8
    steps, errors = drive(true, told)
    assert all(step.matched for step in steps[-8:])
    assert abs(errors[-1, 2]) < 0.02


def test_wheels_that_have_slipped_are_believed_less_where_the_scans_are_blind():
    def noise_after(true):
        steps, _ = drive(true, [AHEAD] * 60, edit=lambda n, scan: scan if n < 58 else None)
        return steps[-1].noise[0, 0]

    assert noise_after([AHEAD] * 20 + [STILL] * 20 + [AHEAD] * 20) > 2 * noise_after([AHEAD] * 60)


def test_a_keyframes_step_keeps_what_earlier_matches_knew_when_the_last_one_is_blind():
    builder, wheels = KeyframeBuilder(np.eye(3)), Motion(AHEAD, PERIOD)
    sensed = Sensed(independent(np.zeros(0, complex), np.zeros(0)), [], 0j, None)
    for number, (matched, along) in enumerate([(0.13, 1e5), (0.2, 0.0)], 1):
        builder.add_step(motion.wheel_step(AHEAD, SETTINGS), wheels)
        believed = Pose(0.1 * number)
        builder.add_match(Pose(matched), np.diag([along, 1e5, 1e5]), believed, believed)
        builder.add_scan(number * PERIOD, believed, believed, sensed, NO_SURFELS)
    step, information = builder.finish(believed, np.zeros((3, 3))).scan_step
    assert step.x == pytest.approx(0.23)
    assert 0.009 < information[0, 0] ** -0.5 < 0.011  # one step of the wheels
