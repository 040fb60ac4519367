import dataclasses

import numpy as np
import pytest
from support.floor import box, scan_among
from support.scenes import feed, sightings, straight

from smlam_ros import Odometry, Pipeline, Pose, Settings, State

POLES = np.array([4 + 2j, 5 - 2j, 7 + 1j, 6 + 4j])
CAMERA = Settings(detector="external", range_stddev=0.03, bearing_stddev=0.005, laser_mount=[0] * 6)
INDOORS = Settings(detector="wall", range_stddev=0.01, laser_mount=[0] * 6)
ROOM = box(2 + 0.5j, 9)


def estimates(settings, inputs):
    """Return each scan's estimate, and whether the scan was skipped."""
    pipeline, found = Pipeline(settings), []
    for value in inputs:
        pipeline.add(value)
        while pending := pipeline._locate_next():
            found.append((pipeline._update_map(pending).estimate, pending.located.carried))
    return found


def in_the_room(true, told):
    random = np.random.default_rng(0)
    for number, (pose, wheels) in enumerate(zip(true, told, strict=True)):
        yield Odometry(number / 10, wheels)
        yield scan_among(ROOM, pose, random, number / 10)


def test_a_skipped_scan_has_its_own_pose_detections_and_matches():
    path = straight(150, 0.02)
    found = estimates(CAMERA, sightings(POLES, path))
    assert len(found) == 150
    assert 25 < sum(skipped for _, skipped in found[100:]) < 46
    for (estimate, _), true in list(zip(found, path, strict=True))[100:]:
        assert estimate.state is State.TRACKING
        assert estimate.pose == pytest.approx(true, abs=1e-3)
        assert estimate.detections == pytest.approx(true.from_parent(POLES), abs=1e-3)
        assert estimate.matches == found[-1][0].matches
        assert len(estimate.matches) == 4


def test_a_skipped_scan_has_a_pose_in_hindsight():
    pipeline, path = Pipeline(CAMERA), straight(150, 0.02)
    pipeline.estimator.keep_path()
    feed(pipeline, sightings(POLES, path))
    final = list(pipeline.estimator.finish().values())
    assert np.array(final) == pytest.approx(np.array(path), abs=1e-3)


@pytest.mark.parametrize("start", range(120, 124))
@pytest.mark.parametrize("then", [np.append(POLES, 3 - 3j), POLES[:1], POLES + 0.15])
def test_a_scan_with_a_new_thing_or_with_things_gone_or_shifted_is_used(start, then):
    path = straight(start + 1, 0.02)
    inputs = [*sightings(POLES, path[:-1]), *sightings(then, path[-1:], start / 10)]
    assert not estimates(CAMERA, inputs)[-1][1]


@pytest.mark.parametrize("start", range(60, 64))
def test_wheels_that_freeze_among_walls_do_not_leave_the_pose_behind(start):
    slow = straight(start, 0.02)
    true = [*slow, *(slow[-1].then(step) for step in straight(12, 0.03))]
    found = estimates(INDOORS, in_the_room(true, slow + slow[-1:] * 12))
    assert sum(skipped for _, skipped in found[30:start]) > 15
    for (estimate, _), pose in zip(found, true, strict=True):
        assert estimate.state is not State.TRACKING or abs(estimate.pose.x - pose.x) < 0.1
    assert found[-1][0].pose == pytest.approx(true[-1], abs=0.1)


def test_scan_matching_always_uses_every_scan():
    path = [Pose(0.02 * step) for step in range(60)]
    settings = dataclasses.replace(INDOORS, scan_matching="always")
    assert not any(skipped for _, skipped in estimates(settings, in_the_room(path, path)))


def test_no_scan_is_skipped_while_something_moves_among_many_poles():
    poles, inputs = 6 * np.exp(1j * np.arange(12) / 2), []
    for number, pose in enumerate(straight(160, 0.02)):
        walker = [3 + 0.05j * (number - 120)] * (number >= 120)
        inputs += sightings([*poles, *walker], [pose], number / 10)
    rough = dataclasses.replace(CAMERA, range_stddev=0.06, bearing_stddev=0.01)
    skipped = [skipped for _, skipped in estimates(rough, inputs)]
    assert any(skipped[100:120])
    assert not any(skipped[140:])


def test_a_pose_that_is_good_to_millimetres_uses_ten_scans_a_second():
    sharp = dataclasses.replace(CAMERA, range_stddev=0.005, bearing_stddev=0.001)
    path = straight(120, 0.02)
    found = estimates(sharp, sightings(POLES, path + path[-1:] * 30))
    assert not any(skipped for _, skipped in found[100:])
