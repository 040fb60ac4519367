import numpy as np
import pytest
from support.floor import ROOM, scan_among
from support.scenes import feed, straight

from smlam_ros import Odometry, Pipeline, Pose, Settings
from smlam_ros.matching.wall_pairing import choose, overlapping
from smlam_ros.matching.walls import pair_walls
from smlam_ros.models.lines import segments_between
from smlam_ros.sensing.detectors.segments import extract_segments
from smlam_ros.sensing.view import View


def segments(*pairs):
    return segments_between(np.array(pairs, complex), np.full((len(pairs), 2), 1e-4))


def test_a_wall_is_not_seen_from_behind_nor_across_a_door():
    seen = segments((0, 2), (2, 0), (3, 5), (1 + 2j, 2 + 2j))
    rows, _ = overlapping(seen, segments((0.5, 2)), 0.1, 0.5, 0.3)
    assert rows.tolist() == [0]


def offered(offsets, shared):
    """Pairs with parallel walls, whose offsets all share the pose's error."""
    innovation = np.c_[offsets, np.zeros(len(offsets))].ravel()
    noise = 1e-4 * np.eye(len(innovation))
    common = np.tile([1.0, 0.0], len(offsets))
    return innovation, noise.diagonal(), noise + shared * np.outer(common, common)


def test_joint_compatibility_settles_what_the_gates_leave_open():
    choice = choose([0, 0, 1, 1, 2], *offered([0.3, -0.2, 0.3, 0.0, 0.3], 0.3**2), 20)
    assert sorted(choice.pairs) == [0, 2, 4]


def test_a_tie_is_no_match():
    choice = choose([0, 0, 1, 1], *offered([0.3, -0.3, 0.3, -0.3], 0.3**2), 20)
    assert (choice.pairs, choice.ambiguous) == ([], True)


def test_walls_that_the_last_keyframe_missed_are_sought_within_the_doubt_that_it_added():
    pipeline, random = (
        Pipeline(Settings(detector="wall", range_stddev=0.01)),
        np.random.default_rng(0),
    )
    for number, pose in enumerate(straight(20)):
        scan = scan_among(ROOM, pose, random, number / 10)._replace(frame="base_link")
        feed(pipeline, [Odometry(number / 10, pose), scan])
    world = pipeline.estimator.map
    world.database.add_keyframe(pose, kept=True)
    world.changed()
    walls, sharp, vague = world.views.tight_walls, 1e-6 * np.eye(3), np.diag([0.1, 0.1, 0.05]) ** 2
    view = View(scan, np.eye(4), Pose(), pipeline.settings)
    seen = extract_segments(view, view.echoes(), pipeline.settings)
    found = pair_walls(seen, walls, pose.then(Pose(yaw=0.07)), sharp, vague)
    assert found.pose == pytest.approx(pose, abs=0.02)
