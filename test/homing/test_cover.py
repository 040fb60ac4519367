"""A covered scanner stops the vehicle. Open ground, and things that merely leave, do not."""

import math

import numpy as np
import pytest
from support.homing_rig import LINE, Rig, box

from smlam_ros import Pose, SmlamError
from smlam_ros.homing.pilot import Phase
from smlam_ros.localization.estimate import State

BEARINGS = np.linspace(-90, 90, 361)  # degrees
KINDS = pytest.mark.parametrize("kind", ["rover", "cycab"])
COVERED = "'laser' seems covered"
WALL = box(14, 0.1 + 12j)
GOAL = Pose(9)


def cover(half_angle, reading=math.inf, frame="laser", middle=0):
    """Return a fault in which a sector of one scanner, in degrees, reads the same."""

    def spoil(scan):
        beams = (abs(BEARINGS - middle) <= half_angle) & (scan.frame == frame)
        return scan._replace(ranges=np.where(beams, reading, scan.ranges))

    return spoil


def standing(kind, *boxes, **settings):
    rig = Rig(kind, LINE, *boxes, **{"patience": 3} | settings)
    rig.vehicle.cruise_speed = 0.0
    return rig


def under_way(rig, goal=GOAL):
    """Set out for the goal, and return at full speed."""
    rig.run(1).pilot.go_to(goal, rig.clock)
    top = 0.99 * rig.pilot.settings.speed
    return rig.until(lambda: rig.commands and rig.commands[-1].speed > top).run(0.3)


def way_to_stop(rig, spoil):
    """Return the metres driven under this fault until the trip has ended."""
    rig.spoil, start = spoil, rig.vehicle.pose.position
    assert rig.finish().pilot.phase is Phase.STOPPED
    return abs(rig.vehicle.pose.position - start)


def walk(rig, paths, seconds, half=0.2 + 0.2j):
    """Move boxes along straight paths, and return the covers that were reported meanwhile."""
    world, reports = rig.vehicle.world, set()
    for share in np.linspace(0, 1, round(10 * seconds)):
        rig.vehicle.world = world
        rig.put(*(box(start + share * (end - start), half) for start, end in paths))
        reports.add(rig.run(0.1).pilot.senses.cover())
    rig.vehicle.world = world
    return reports - {""}


@KINDS
@pytest.mark.parametrize(
    ("half_angle", "reading"),
    [(90, math.inf), (90, 30.0), (30, math.inf), (8, 30.0), (30, math.nan), (30, 0.0)],
)
def test_it_stops_within_a_metre_and_says_why(kind, half_angle, reading):
    rig = under_way(standing(kind, WALL, patience=1))
    assert way_to_stop(rig, cover(half_angle, reading)) < 1
    assert COVERED in rig.pilot.reason


@KINDS
@pytest.mark.parametrize(
    ("poles", "mapped"), [((11 + 2j,), True), ((11 + 2j, 10 - 2j), False)], ids=["one", "two"]
)
def test_a_landmark_or_two_other_thin_things_are_enough(kind, poles, mapped):
    rig = under_way(standing(kind, patience=1).plant(*poles, mapped=mapped))
    assert way_to_stop(rig, cover(30)) < 1
    assert COVERED in rig.pilot.reason


@KINDS
def test_a_cover_beside_the_middle_stops_it_too(kind):
    rig = under_way(standing(kind, WALL, patience=1))
    assert way_to_stop(rig, cover(40, middle=43)) < 1
    assert COVERED in rig.pilot.reason


@KINDS
def test_it_waits_and_drives_on_when_the_cover_comes_off(kind):
    rig = under_way(standing(kind, patience=30).plant(11 + 2j, 10 - 2j))
    rig.spoil = cover(90)
    assert rig.run(7).pilot.phase is Phase.WAITING
    assert COVERED in rig.pilot.reason
    rig.spoil = lambda scan: scan
    rig.finish().assert_at(GOAL)


@KINDS
def test_with_half_the_cover_off_it_still_waits(kind):
    rig = under_way(standing(kind, WALL, patience=8))
    rig.spoil = cover(90)
    rig.run(7)  # longer than a thing that is out of sight is remembered
    assert way_to_stop(rig, cover(15)) < 0.01
    assert COVERED in rig.pilot.reason


@KINDS
@pytest.mark.parametrize("half_angle", [90, 20])
def test_covered_long_before_the_request_it_refuses(kind, half_angle):
    rig = Rig(kind, LINE, box(2 + 3j, 3 + 0.1j), box(2 - 3j, 3 + 0.1j)).plant(9 + 1j, 8 - 1j)
    rig.run(1).spoil = cover(half_angle)
    rig.vehicle.cruise_speed *= half_angle == 90  # wholly covered, it leaves all that behind
    assert COVERED in rig.run(16).pilot.reason
    with pytest.raises(SmlamError, match=COVERED):
        rig.pilot.return_home(rig.clock)


@KINDS
@pytest.mark.parametrize("half_angle", [90, 30])
def test_covered_from_the_first_scan_it_misses_the_mapped_landmarks(kind, half_angle):
    rig = standing(kind).plant(8 + 2j, 9 - 2j, 3 + 5j)
    rig.spoil = cover(half_angle)
    with pytest.raises(SmlamError, match=COVERED):
        rig.run(1).pilot.go_to(Pose(5), rig.clock)


@KINDS
@pytest.mark.parametrize("degrees_a_second", [2, 30])
def test_a_cover_that_creeps_in_is_noticed(kind, degrees_a_second):
    rig = under_way(standing(kind, WALL))
    start = rig.clock
    rig.spoil = lambda scan: cover(degrees_a_second * (rig.clock - start))(scan)
    rig.until(lambda: COVERED in rig.pilot.reason or not rig.pilot.trip)
    assert degrees_a_second * (rig.clock - start) < 12


@KINDS
@pytest.mark.parametrize("first", [0.3, 0.02, -math.inf, math.nan])
def test_a_cover_that_first_reads_otherwise_is_still_known(kind, first):
    rig = standing(kind, WALL).run(1)
    rig.spoil = cover(30, first)
    rig.run(6).spoil = cover(30)
    with pytest.raises(SmlamError, match=COVERED):
        rig.run(0.5).pilot.go_to(Pose(5), rig.clock)


def test_the_rover_stops_turning():
    rig = Rig("rover", LINE, box(2, 6 + 4j), patience=3).explore_to(3)
    rig.pilot.return_home(rig.clock)
    rig.until(lambda: abs(rig.vehicle.pose.yaw) > 1).spoil = cover(20)
    assert COVERED in rig.finish().pilot.reason
    assert abs(rig.vehicle.pose.yaw) < 1.5


@pytest.mark.parametrize("frame", ["laser", "rear"])
@pytest.mark.parametrize("half_angle", [90, 30])
def test_the_car_stops_reversing(frame, half_angle):
    rig = Rig("cycab", LINE, box(12, 20 + 1.6j), patience=1)
    rig.scanners = {"rear": Pose(-0.4, 0, math.pi)}
    assert rig.explore_to(8).set_out().commands[-1].speed < 0
    assert way_to_stop(rig, cover(half_angle, frame=frame)) < 1
    assert f"{frame!r} seems covered" in rig.pilot.reason


@KINDS
def test_a_second_scanner_stands_in_until_it_is_covered_too(kind):
    rig = standing(kind, WALL, patience=1)
    rig.scanners = {"second": Pose(rig.vehicle.mount.translation[0])}
    under_way(rig).spoil = cover(90)
    assert rig.run(2).pilot.phase is Phase.DRIVING
    assert COVERED in rig.pilot.senses.cover()
    assert way_to_stop(rig, lambda scan: cover(30, frame="second")(cover(90)(scan))) < 1


def test_a_covered_scan_does_not_erase_an_obstacle_from_memory():
    rig = standing("rover", WALL, box(3, 0.2 + 0.2j)).run(1)
    rig.spoil = cover(90)
    assert rig.run(1).pilot.space.is_blocked(1, 4)


@KINDS
def test_a_cover_is_noticed_while_the_pose_is_lost_and_jumps(kind):
    rig = standing(kind, WALL).run(1)
    rig.pilot.senses.state, rig.shift, rig.spoil = State.LOST, Pose(40, 3, 2.0), cover(90)
    rig.run(1).pilot.senses.state = State.TRACKING
    assert COVERED in rig.run(1).pilot.reason


@KINDS
def test_it_drives_out_of_sight_of_everything_and_back(kind):
    rig = Rig(kind, LINE, box(1 + 3j, 2 + 0.1j)).plant(3 - 2j, 4 + 2j)
    rig.spoil = lambda scan: scan._replace(ranges=np.minimum(scan.ranges, 5.0), range_max=5.0)
    rig.explore_to(10).set_out().finish().assert_at(Pose())


def test_a_scanner_that_sees_less_far_than_it_states_is_not_covered():
    rig = Rig("cycab", LINE, box(-8, 0.1 + 3j))
    rig.scanners = {"rear": Pose(-0.4, 0, math.pi)}
    rig.spoil = lambda scan: scan._replace(ranges=np.where(scan.ranges < 14, scan.ranges, math.inf))
    assert not rig.explore_to(10).pilot.senses.cover()


def test_a_wall_that_fades_at_the_end_of_the_range_is_no_cover():
    rig = standing("cycab", box(-30.45, 0.1 + 9j))  # 29.95 m from the rear scanner
    rig.scanners = {"rear": Pose(-0.4, 0, math.pi)}
    rig.spoil = lambda scan: scan._replace(ranges=scan.ranges - 0.2)
    rig.run(1).vehicle.cruise_speed = 0.1
    assert not rig.run(3).pilot.senses.cover()


@KINDS
def test_people_who_stood_and_then_walk_out_of_view_are_no_cover(kind):
    rig = standing(kind)
    places = [5 + 1j, 5 + 1.5j, 5 + 2j, 7 - 2j, 24 + 0j]  # three of them side by side
    ends = [-3 + 8j, -3 + 9j, -2 + 10j, -2 - 6j, 33 + 2j]
    assert not walk(rig, list(zip(places, places, strict=True)), 2)
    assert not walk(rig, list(zip(places, ends, strict=True)), 9)
    under_way(rig, Pose(4)).finish().assert_at(Pose(4))


@pytest.mark.parametrize("seconds", [4, 20])
def test_a_parked_car_that_drives_off_is_no_cover(seconds):
    rig = standing("rover")
    assert not walk(rig, [(9, 9)], 2, 0.9 + 2.1j)
    assert not walk(rig, [(9, 9 + 8j)], seconds, 0.9 + 2.1j)


@pytest.mark.parametrize("shift", [Pose(0, 0.45), Pose(yaw=0.2), Pose(5, 5, 1.0)])
def test_a_correction_of_the_pose_is_no_cover(shift):
    rig = standing("rover", box(9 + 4j, 1 + 1j)).plant(4 + 1j, 5 - 2j, 9 - 1j).run(1)
    rig.shift = shift
    assert not any(rig.run(0.1).pilot.senses.cover() for _ in range(10))


def test_scattered_beams_without_a_return_are_no_cover():
    rig, random = standing("cycab", WALL), np.random.default_rng(0)
    rig.spoil = lambda scan: scan._replace(
        ranges=np.where(random.random(361) < 0.3, math.inf, scan.ranges)
    )
    under_way(rig).finish().assert_at(GOAL)


def test_one_landmark_that_was_taken_away_is_no_cover():
    under_way(standing("cycab").map(8 + 2j)).finish().assert_at(GOAL)


def test_someone_who_walks_by_clears_a_false_alarm():
    rig = standing("cycab").map(8 + 2j, 9 - 2j)
    assert COVERED in rig.run(1).pilot.reason
    walk(rig, [(4 - 3j, 4 + 3j)], 5)
    under_way(rig).finish().assert_at(GOAL)
