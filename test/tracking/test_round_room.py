"""A curved wall fits a scan at any heading."""

import numpy as np
import pytest
from support.rigs import HALL, TICK, Mounted, errors_of, inputs_along, round_room, turning, weave
from support.scenes import feed

from smlam_ros import Odometry, Pipeline, Settings, State
from smlam_ros.models.lines import are_chords, segments_between
from smlam_ros.models.scan_matcher import Match


def without_odometry(recesses, turn_rate):
    """Return the steps and the errors of a slow drive, with five scans a second."""
    path, room = turning(9, turn_rate), round_room(recesses)
    inputs = inputs_along(path, room, [Mounted(degrees=180)], odometry_every=0, scan_every=10)
    steps = feed(Pipeline(Settings(odometry="none", detector="wall", range_stddev=0.015)), inputs)
    return steps, errors_of(steps, path)


def test_a_bare_round_room_is_not_tracking_and_the_covariance_says_so():
    steps, errors = without_odometry((), lambda times: 0.3 + 0 * times)
    for step, error in zip(steps, errors, strict=True):
        assert error < 3 * np.sqrt(step.estimate.covariance[:2, :2].trace()) + 0.02
    assert steps[-1].estimate.state is not State.TRACKING


@pytest.mark.parametrize("end", [3.0, 3.5, 4.0, 4.5])
def test_recesses_in_a_round_room_tell_where_a_turn_has_ended(end):
    knots = (end - 1, end - 0.4, end, end + 0.05), (0, 1, 1, 0)
    _, errors = without_odometry((10, 50, 100, 150), lambda times: np.interp(times, *knots))
    assert errors.max() < 0.1


def test_a_bare_round_room_does_not_vouch_for_the_wheels_heading():
    path, told = (turning(21, lambda times, rate=rate: rate + 0 * times) for rate in (0.3, 0.315))
    inputs = [
        one._replace(pose=told[round(one.stamp / TICK)]) if isinstance(one, Odometry) else one
        for one in inputs_along(path, round_room(), [Mounted(degrees=180)], scan_every=10)
    ]
    last = feed(Pipeline(Settings(detector="wall", range_stddev=0.015)), inputs)[-1].estimate
    error = last.pose.step_to(path[round(last.stamp / TICK)]).yaw
    assert abs(error) < 3 * np.sqrt(last.covariance[2, 2])


@pytest.mark.parametrize(("world", "expected"), [(round_room(), False), (HALL, True)])
def test_straight_walls_are_kept_even_if_the_match_can_pivot(world, expected, monkeypatch):
    """A match on new ground, or among rough walls, may rest on a few surfaces only."""
    monkeypatch.setattr(Match, "can_pivot", lambda match, least: True)
    steps = feed(
        Pipeline(Settings(detector="wall", range_stddev=0.015)), inputs_along(weave(2), world)
    )
    assert bool(len(steps[-1].estimate.segments)) is expected


def test_the_lines_of_a_round_room_are_kept_where_recesses_hold_the_heading():
    path, room = turning(3, lambda times: 0.3 + 0 * times), round_room((10, 50, 100, 150))
    inputs = inputs_along(path, room, [Mounted(degrees=180)], scan_every=10)
    steps = feed(Pipeline(Settings(detector="wall", range_stddev=0.015)), inputs)
    assert all(len(step.estimate.segments) for step in steps)


@pytest.mark.parametrize(("curvature", "expected"), [(0.08, False), (0.25, True)])
def test_walls_that_the_scanner_bends_a_little_are_no_round_room(curvature, expected):
    lines = segments_between(np.array([[1, 1 + 3j], [1 + 3j, -2 + 3j]]), np.ones((2, 2)))
    assert are_chords(lines._replace(bends=np.tile((curvature, 0.01**2), (2, 1)))) is expected
