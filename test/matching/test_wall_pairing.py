import numpy as np

from smlam_ros.matching.wall_pairing import choose, overlapping
from smlam_ros.models.lines import segments_between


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
