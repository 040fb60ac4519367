"""It moves only into space that a valid beam has lately shown free, with no echo remembered."""

import math

import numpy as np
import pytest
from support.homing_rig import LINE, Rig, box

from smlam_ros import Pose, SmlamError
from smlam_ros.homing.body import Body
from smlam_ros.homing.guard import OBSTACLE, UNSEEN
from smlam_ros.homing.pilot import Phase

BEAMS = np.arange(361)
ALL, LEFT, MIDDLE = BEAMS >= 0, BEAMS > 185, abs(BEAMS - 180) < 20
SQUARE = {"body_front": 0.3, "body_rear": 0.4, "body_width": 0.6, "corner_radius": 0.0}


def masked(beams, reading=math.nan, frame="laser"):
    """Return a fault in which these beams of one scanner all read the same."""

    def spoil(scan):
        ranges = np.where(beams & (scan.frame == frame), reading, scan.ranges)
        return scan._replace(ranges=ranges, range_min=0.015)

    return spoil


def homeward(kind, **settings):
    """Return a rig that is driving home forwards, along the x axis."""
    rig = Rig(kind, patience=3, **settings)
    rig.explore_to(4 if kind == "rover" else 25).set_out()
    return rig.until(lambda: rig.vehicle.pose.x < (3.5 if kind == "rover" else 18))


def backing(**scanners):
    """Return the Cycab backing out of a narrow lane."""
    rig = Rig("cycab", LINE, box(12, 20 + 1.6j), patience=3)
    rig.scanners = scanners
    return rig.explore_to(8).set_out()


@pytest.mark.parametrize(
    ("kind", "beams", "reading"),
    [
        ("rover", ALL, 0.02),  # covered
        ("rover", ALL, -math.inf),
        ("rover", ~MIDDLE, math.nan),  # 89% of the beams
        ("rover", LEFT, 0.0),
        ("rover", LEFT, 0.01),  # below range_min
        ("rover", LEFT, -math.inf),
        ("cycab", LEFT, math.nan),
    ],
)
def test_it_does_not_drive_where_its_beams_show_nothing(kind, beams, reading):
    rig = homeward(kind)
    rig.spoil, start, body = masked(beams, reading), rig.vehicle.pose, rig.vehicle.body
    rig.put(box(start.to_parent(body.front + 2 + 0.45j * body.width), 0.03 + 0.03j))
    assert rig.finish().pilot.phase is Phase.STOPPED
    assert rig.least_gap > 0.5
    assert abs(rig.vehicle.pose.position - start.position) < 1.2


def test_it_does_not_graze_a_post_that_returns_no_beam():
    rig = homeward("rover")
    rig.spoil = lambda scan: masked(np.isfinite(scan.ranges))(scan)
    rig.run(1).put(rig.vehicle.pose.to_parent(box(1 + 0.33j, 0.05 + 0.05j)))  # 2 cm off its side
    assert rig.hold(0.4, 0.0, seconds=3).pilot.reason == UNSEEN
    assert rig.least_gap > 0.04


def test_scattered_dropouts_do_not_keep_it_from_home():
    rig, random = homeward("rover"), np.random.default_rng(0)
    rig.spoil = lambda scan: masked(random.random(361) < 0.3)(scan)
    rig.finish().assert_at(Pose())


def test_beams_that_hit_the_vehicle_itself_are_no_obstacle():
    rig = Rig("rover", body_front=0.26, body_rear=0.26, corner_radius=0.0)
    rig.spoil = lambda scan: scan._replace(
        angle_min=scan.angle_min - 60 * scan.angle_increment,
        ranges=np.pad(scan.ranges, 60, constant_values=0.24),
    )
    rig.explore_to(3).set_out().finish().assert_at(Pose())


def test_the_second_of_two_scans_with_one_stamp_is_heeded():
    rig = backing(rear=Pose(-0.4, 0, math.pi))
    rig.put(box(4, 0.1 + 0.1j))
    assert rig.finish().pilot.phase is Phase.STOPPED
    assert rig.least_gap > 0.15


@pytest.mark.parametrize("fault", ["masked", "silent"])
def test_a_failed_rear_scanner_stops_it_from_reversing(fault):
    rig = backing(rear=Pose(-0.4, 0, math.pi))
    rig.spoil = masked(ALL, frame="rear")
    if fault == "silent":
        rig.scanners = {}
    rig.put(box(4, 0.1 + 0.1j))
    assert UNSEEN in rig.finish().pilot.reason
    assert rig.least_gap > 0.5


@pytest.mark.parametrize("low", ["laser", "second"])
def test_a_scanner_that_looks_over_an_obstacle_does_not_clear_it(low):
    rig = homeward("rover")
    over = masked(ALL, math.inf, "second" if low == "laser" else "laser")
    rig.scanners, rig.spoil = {"second": Pose(0.15)}, over
    rig.put(box(1.5, 0.1 + 0.3j))
    rig.run(1).spoil = lambda scan: masked(ALL, frame=low)(over(scan))
    assert OBSTACLE in rig.finish().pilot.reason
    assert rig.least_gap > 0.05


def test_it_does_not_drive_forwards_by_a_rear_scanner_alone():
    rig = Rig("rover", patience=3)
    rig.scanners, rig.spoil = {"rear": Pose(-0.15, 0, math.pi)}, masked(ALL)
    rig.mount = None
    rig.explore_to(4).pilot.return_home(rig.clock)
    rig.put(box(2, 0.1 + 0.3j))
    assert "no scanner looks ahead" in rig.finish().pilot.reason
    assert rig.least_gap > 1


def test_one_laser_mount_is_not_applied_to_two_scanners():
    rig = Rig("rover", laser_mount=(0.15, 0, 0, 0, 0, 0)).explore_to(2)
    rig.scanners = {"rear": Pose(-0.15, 0, math.pi)}
    with pytest.raises(SmlamError, match="laser_mount"):
        rig.run(1).pilot.return_home(rig.clock)


def test_the_car_does_not_turn_its_flank_into_a_post_that_it_has_passed():
    rig = Rig("cycab", LINE, box(9 + 0.85j, 0.03 + 0.03j)).explore_to(6.5)
    rig.vehicle.cruise_speed = 0.0
    assert 7.6 < rig.run(3).vehicle.pose.x < 8.4  # the post is beside the body, out of view
    rig.pilot.return_home(rig.clock)
    rig.hold(0.5, 0.25, seconds=3)
    assert rig.pilot.reason == OBSTACLE
    assert rig.least_gap > 0.05


def test_the_car_does_not_turn_its_flank_into_what_it_never_saw():
    rig = Rig("cycab", LINE, box(1.2 + 0.85j, 0.03 + 0.03j))
    rig.vehicle.cruise_speed = 0.0
    rig.run(1).pilot.go_to(Pose(8, 2, 0.0), rig.clock)
    assert rig.hold(0.1, 0.05, seconds=5).pilot.reason == UNSEEN
    assert rig.least_gap > 0.05


def test_from_a_standing_start_the_car_pulls_ahead_before_it_turns():
    rig, goal = Rig("cycab", LINE, box(1.2 + 0.8j, 0.03 + 0.03j)), Pose(8, 2, 0.0)
    rig.vehicle.cruise_speed = 0.0
    rig.run(1).pilot.go_to(goal, rig.clock)
    rig.finish().assert_at(goal)


def test_it_does_not_reverse_by_an_old_memory():
    rig = Rig("cycab", LINE, box(12, 20 + 1.6j), patience=3, free_space_timeout=5).explore_to(6)
    rig.vehicle.cruise_speed = 0.0
    rig.run(8).put(box(4, 0.1 + 0.1j))
    rig.pilot.return_home(rig.clock)
    assert rig.hold(-0.3, 0.0, seconds=1).pilot.reason == UNSEEN
    rig.pilot.return_home(rig.clock)
    assert "no room to manoeuvre" in rig.finish().pilot.reason
    assert rig.least_gap > 0.5


@pytest.mark.parametrize("shape", [{}, SQUARE])
def test_after_a_long_stand_it_gets_home_past_what_has_come_beside_it(shape):
    rig = Rig("rover", free_space_timeout=10, **shape)
    rig.vehicle.body = Body(*shape.values()) if shape else rig.vehicle.body
    rig.explore_to(3).vehicle.cruise_speed = 0.0
    rig.run(12).put(box(rig.vehicle.pose.to_parent(-0.1 + 0.48j), 0.02 + 0.02j))
    rig.pilot.return_home(rig.clock)
    assert rig.finish().least_gap > 0.05
    assert rig.pilot.phase is Phase.ARRIVED or shape


def random_fault(random):
    """Return a fault of the scanner: some beams, at all times or now and then, read no range.

    One fault is that obstacles are too dark to return a beam.
    """
    reading = random.choice([math.nan, -math.inf, 0.0, 0.01, 0.02])
    sector = abs(BEAMS - random.normal(180, 60)) < random.uniform(10, 160)
    share, how_often = random.uniform(0.3, 0.95), random.choice([0.5, 1.0, 1.0, 1.0])
    fixed, kind = random.random(361) < share, random.integers(8)

    def spoil(scan):
        dark, scattered = np.isfinite(scan.ranges), random.random(361) < share
        beams = (ALL, sector, sector, ~sector, fixed, scattered, dark, dark)[kind]
        return masked(beams & (random.random() < how_often), reading, scan.frame)(scan)

    return spoil


def drive_among_obstacles(seed):
    """Return the least gap of a trip with random obstacles and scanner faults.

    The car reverses only if it has a rear scanner, since memory cannot show what has come since.
    """
    random, kind = np.random.default_rng(seed), "rover" if seed % 3 else "cycab"
    size, rear = 1.0 if kind == "rover" else 2.0, random.random() < 0.4
    rig = Rig(kind, patience=1, reverse_speed=0.4 * rear)
    vehicle, body = rig.vehicle, rig.vehicle.body
    rig.scanners = {"rear": Pose(-body.rear, 0, math.pi)} if rear else {}
    rig.explore_to(2.5 * size).vehicle.cruise_speed = 0.0
    ahead = Pose(vehicle.pose.x + 4 * size, *random.uniform(-1.5, 1.5, 2))
    rig.run(size).pilot.go_to(Pose() if random.random() < 0.5 else ahead, rig.clock)
    rig.until(lambda: rig.commands and rig.commands[-1].speed).run(random.uniform(0, 2))

    rig.spoil, lead = random_fault(random), random.uniform(0, 0.5)
    reach = -body.rear - size if rig.run(lead).commands[-1].speed < 0 else body.front + size
    for _ in range(random.integers(1, 3)):  # beyond its stopping distance, but in its way
        centre = reach * random.uniform(1, 1.3) + 1j * random.normal(0, 0.4 * body.width)
        faces = box(centre, complex(*random.choice([0.02, 0.05, 0.2], 2)))
        rig.put(vehicle.pose.to_parent(faces))
    deadline = rig.clock + 10
    return rig.until(lambda: not rig.pilot.trip or rig.clock > deadline).run(1).least_gap


@pytest.mark.long
def test_no_obstacles_and_no_scanner_faults_make_it_collide():
    gaps = np.array([drive_among_obstacles(seed) for seed in range(18)])
    assert gaps.min() > 0
    assert (gaps < 0.5).any()  # a vehicle that never came near anything would pass too
