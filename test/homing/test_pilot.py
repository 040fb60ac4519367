"""The pilot's trips: planning, parking, waiting and giving up."""

import math

import numpy as np
import pytest
from support.homing_rig import ANCHORS, LINE, Rig, box

from smlam_ros import Pose, Scan, SmlamError
from smlam_ros.homing import roadmap, space
from smlam_ros.homing.body import STOP, Command
from smlam_ros.homing.guard import OBSTACLE, UNSEEN, Guard
from smlam_ros.homing.pilot import Phase, Pilot
from smlam_ros.homing.settings import HomingSettings
from smlam_ros.localization.estimate import State

RING = (0, 6, 6 + 4j, 4j, 0), box(3 + 2j, 2 + 1j), box(3 + 2j, 4 + 3j)  # a corridor round a block


def test_the_rover_goes_round_a_wall_and_never_reverses():
    rig = Rig("rover", *RING).explore_to(6 + 3j).set_out().finish()
    rig.assert_at(Pose())
    assert min(command.speed for command in rig.commands) == 0
    assert max(command.speed for command in rig.commands) <= rig.pilot.settings.speed


def test_markers_are_not_linked_through_a_thin_wall():
    rig = Rig("rover", (0, 6, 6 + 1.6j, -3 + 1.6j), box(1 + 0.8j, 4 + 0.01j)).explore_to(1.6j)
    rig.pilot.return_home(rig.clock)
    assert max(pose.x for pose in rig.pilot.trip.path()) > 5


def test_the_guard_sees_a_mirrored_and_turned_scan_where_it_really_is():
    pilot = Pilot(HomingSettings(scan_mirrored=True, scan_yaw_offset=0.5))
    pilot.add_pose(1.0, Pose(), np.zeros((3, 3)), 0.0)
    ranges = np.where(np.arange(181) == 120, 5.0, np.inf)  # 30° to the left, says the driver
    pilot.add_scan(
        Scan(1.0, "laser", -math.pi / 2, math.pi / 180, ranges, ranges[:0]), np.eye(4), 0.0
    )
    assert np.angle(pilot.senses.fresh_echoes()) == pytest.approx([0.5 - math.pi / 6])


def test_more_laps_add_no_markers():
    rig = Rig("rover", *RING).run(35)
    count = len(rig.pilot.roadmap.markers)
    assert 15 < count <= len(rig.run(65).pilot.roadmap.markers) <= count + 2


@pytest.mark.parametrize(("metres", "reverse_speed"), [(5, 0.4), (20, 0.0)])
def test_the_car_turns_round_within_its_radius(metres, reverse_speed):
    rig = Rig("cycab", reverse_speed=reverse_speed).explore_to(metres).set_out().finish()
    rig.assert_at(Pose())
    assert all(abs(command.turn_rate) <= abs(command.speed) / 2 + 1e-9 for command in rig.commands)
    assert min(command.speed for command in rig.commands) >= -reverse_speed


def test_the_car_backs_out_of_a_narrow_lane_but_not_into_a_start_that_it_never_saw():
    rig = Rig("cycab", LINE, box(12, 20 + 1.6j), patience=2).explore_to(12).set_out().finish()
    assert "no room to manoeuvre" in rig.pilot.reason
    assert min(command.speed for command in rig.commands) == pytest.approx(-0.4)
    assert 1.5 < rig.vehicle.pose.x - rig.vehicle.body.rear < 2.5  # the scanner began at 1.5 m
    assert rig.least_gap > 0.5


def test_the_car_turns_to_look_if_its_scans_began_late():
    rig = Rig("cycab")
    rig.scans = False
    rig.explore_to(6).scans = True
    rig.explore_to(9).set_out().finish().assert_at(Pose())


def test_a_car_that_may_not_reverse_gives_up_there():
    rig = Rig("cycab", LINE, box(12, 20 + 1.6j), reverse_speed=0, patience=3).explore_to(16)
    rig.pilot.return_home(rig.clock)
    assert "no room to manoeuvre" in rig.finish().pilot.reason
    assert set(rig.commands) == {STOP}


def test_it_reverses_only_into_space_seen_free():
    rig = Rig("cycab")
    pilot, back = rig.pilot, Command(-0.3, 0.0)
    rig.vehicle.cruise_speed = 0.0
    guard = Guard(pilot.settings, rig.run(1).pilot.senses, pilot.space)
    assert guard.permitted(back) == (STOP, UNSEEN)
    with pytest.raises(SmlamError, match="no line that was seen free"):
        pilot.go_to(Pose(-4), rig.clock)
    rig.vehicle.cruise_speed = 1.0
    rig.run(5)
    assert guard.permitted(back) == (back, "")


@pytest.mark.parametrize(("kind", "goal"), [("rover", Pose(3, 2, 2.0)), ("cycab", Pose(9, 5, 2.0))])
def test_a_goal_off_the_roadmap(kind, goal):
    rig = Rig(kind).explore_to(5)
    rig.pilot.go_to(goal, rig.clock)
    rig.finish().assert_at(goal)


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        (Pose(3, 2), "no line"),
        (Pose(3, -4), "no line"),
        (Pose(1e6), "no line"),
        (Pose(math.nan), "NaN"),
    ],
)
def test_a_goal_that_cannot_be_reached_is_refused_and_ends_the_trip(goal, cause):
    rig = Rig("rover", *RING).explore_to(4).set_out()
    with pytest.raises(SmlamError, match=cause):
        rig.pilot.go_to(goal, rig.clock)
    assert (rig.pilot.phase, rig.pilot.command(rig.clock)) == (Phase.STOPPED, None)


def test_it_only_plans_unless_it_is_enabled():
    rig = Rig("rover", drive=HomingSettings().drive).explore_to(5)
    rig.pilot.return_home(rig.clock)
    assert (rig.pilot.phase, rig.pilot.trip.path()[-1]) == (Phase.PLANNED, Pose())
    rig.pilot.enabled = True  # that alone must not set it off
    assert not rig.run(1).commands


def test_it_says_what_it_lacks():
    pilot = Pilot(HomingSettings())
    assert pilot.command(0.0) is None
    assert "is the SLAM node running" in pilot.reason
    with pytest.raises(SmlamError, match="is the SLAM node running"):
        pilot.return_home(0.0)


def test_it_waits_for_an_obstacle_to_leave():
    rig = Rig("rover").explore_to(5).set_out()
    empty = rig.vehicle.world
    rig.put(box(rig.vehicle.pose.to_parent(0.8), 0.02 + 0.02j))  # a table's leg
    assert (rig.run(4).pilot.phase, rig.pilot.reason) == (Phase.WAITING, OBSTACLE)
    rig.vehicle.world = empty
    rig.finish().assert_at(Pose())


def test_it_takes_the_other_way_round_when_a_door_shuts():
    rig = Rig("rover", *RING).explore_to(4j).explore_to(0).explore_to(6).set_out()
    rig.put(box(3, 0.05 + 1j))
    rig.finish().assert_at(Pose())


def test_the_car_steers_round_what_has_parked_on_its_route():
    rig = Rig("cycab").explore_to(30).set_out().explore_to(20)
    rig.put(box(15, 0.5 + 1j))
    rig.finish().assert_at(Pose())


def test_it_gives_up_when_the_only_way_stays_shut():
    rig = Rig("rover", *RING, patience=12).explore_to(5).set_out()
    rig.put(box(3, 0.05 + 1j))
    assert rig.finish().pilot.reason == f"no headway for 12 s: {OBSTACLE}"
    assert rig.least_gap > 0.1


def test_it_gives_up_if_the_vehicle_does_not_obey():
    rig = Rig("rover", patience=1).explore_to(4).set_out()
    rig.vehicle.command = lambda _: None
    assert "does not follow cmd_vel" in rig.finish().pilot.reason


def spoiled(**fields):
    return lambda rig: setattr(rig, "spoil", lambda scan: scan._replace(**fields))


@pytest.mark.parametrize(
    ("fault", "reason", "seconds"),
    [
        (lambda rig: rig.pilot.stop("cancelled"), "cancelled", 0.0),
        (lambda rig: rig.pilot.forget_map(), "reset or replaced", 0.0),
        (lambda rig: setattr(rig.pilot, "enabled", False), "disabled", 0.05),
        (lambda rig: setattr(rig.pilot.senses, "state", State.LOST), "lost", 0.05),
        (lambda rig: setattr(rig.pilot.senses, "state", State.INITIALIZING), "confirmed", 0.05),
        (lambda rig: setattr(rig, "shift", Pose(0, 1)), "jumped", 0.05),
        (lambda rig: setattr(rig, "shift", Pose(math.nan)), "pose is stale", 0.6),
        (lambda rig: setattr(rig, "poses", False), "pose is stale", 0.6),
        (lambda rig: setattr(rig, "scans", False), "scans are stale", 0.6),
        (lambda rig: setattr(rig, "mount", None), "TF does not join", 0.6),
        (spoiled(stamp=1_000.0), "scans are stale", 0.6),
        (spoiled(ranges=np.full(361, math.nan)), "hardly a beam", 0.6),
        (spoiled(ranges=np.zeros(0)), "0 beams", 0.6),
    ],
)
def test_a_fault_ends_the_trip(fault, reason, seconds):
    rig = Rig("rover").explore_to(2).set_out()
    rig.pilot.set_anchors = lambda *_: None
    fault(rig)
    assert rig.run(seconds).pilot.phase is Phase.STOPPED
    assert reason in rig.pilot.reason
    assert rig.pilot.command(rig.clock) is None


def test_it_slows_while_dead_reckoning_and_waits_while_the_pose_is_uncertain():
    rig = Rig("rover").explore_to(5).set_out()
    rig.pilot.senses.state = State.DEAD_RECKONING
    assert rig.run(2).commands[-1].speed == pytest.approx(0.25)
    rig.stddev = 1.0
    assert (rig.run(0.05).commands[-1], rig.pilot.phase) == (STOP, Phase.WAITING)
    rig.run(2).stddev = 0.01
    rig.finish().assert_at(Pose())


def test_home_and_the_markers_follow_a_correction_of_the_map():
    rig = Rig("rover").explore_to(12)
    rig.shift = Pose(2, -3, 0.2)
    rig.run(2).set_out()
    assert rig.pilot.home.now() == pytest.approx(rig.shift)
    assert max(abs(rig.shift.step_to(pose).y) for pose in rig.pilot.trip.path()) < 0.1
    rig.finish().assert_at(Pose())


def test_young_anchors_do_not_move_home():
    rig = Rig("rover").explore_to(3)
    rig.pilot.set_anchors({anchor: point + 0.05 for anchor, point in ANCHORS.items()}, ANCHORS)
    assert rig.pilot.home.now() == Pose()


def test_no_link_spans_a_stretch_driven_while_lost():
    rig = Rig("rover").explore_to(3)
    rig.pilot.senses.state = State.LOST
    rig.explore_to(25).pilot.senses.state = State.TRACKING
    with pytest.raises(SmlamError, match="no chain of markers"):
        rig.run(1).pilot.return_home(rig.clock)


@pytest.mark.parametrize("home", [(), (1.0, 0.0, 0.0)])
def test_started_late_home_is_the_first_pose_heard_unless_it_is_given(home):
    rig = Rig("rover", (0, 6, 6 + 2j, -3 + 2j), home=home)
    rig.poses = rig.scans = False
    first = rig.explore_to(4).vehicle.pose
    rig.poses = rig.scans = True
    rig.explore_to(3 + 2j).set_out().finish().assert_at(Pose(*home) if home else first)


@pytest.mark.parametrize(("late", "count"), [("add_pose", 12), ("add_scan", 7)])
def test_free_space_is_remembered_whichever_input_lags(late, count):
    rig, held = Rig("rover"), []
    deliver = getattr(rig.pilot, late)

    def hold(*arguments):
        held.append(arguments)
        if len(held) > count:
            deliver(*held.pop(0))

    setattr(rig.pilot, late, hold)
    assert rig.explore_to(4).pilot.space.is_clear(1 - 2j, 6 + 2j)


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(roadmap, "CAPACITY", 10)
    monkeypatch.setattr(space, "CAPACITY", 20)
    rig = Rig("cycab").explore_to(40)
    assert (len(rig.pilot.roadmap.markers), rig.pilot.space.scan_count) == (10, 20)
    with pytest.raises(SmlamError, match="roadmap is full"):
        rig.pilot.return_home(rig.clock)
