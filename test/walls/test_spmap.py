import numpy as np
import pytest

from smlam_ros import Pose, Settings
from smlam_ros.geometry import independent
from smlam_ros.mapping.compressed_filter import CompressedFilter
from smlam_ros.mapping.vehicle_filter import HEAD, VehicleFilter
from smlam_ros.sensing.detectors.segments import Segments
from smlam_ros.walls.association import choose, overlapping
from smlam_ros.walls.spmap import Equations, WallFilter

SWEEP = (0.3 + 0j, Pose())


def segments(*pairs):
    starts, ends = np.array(pairs, complex).T
    half = abs(ends - starts) / 2
    ones = np.ones((len(pairs), 1))
    directions = (ends - starts) / half / 2
    return Segments(
        (starts + ends) / 2, directions, np.c_[-half, half], ones * [1e-4, 1e-4], ones * [0, 1]
    )


def vehicle(kind=WallFilter):
    found = kind(Settings(), CompressedFilter(HEAD, [], np.zeros(HEAD), np.zeros((HEAD, HEAD))))
    found.references = {}
    found.place(Pose(1, 2, 0.7), np.diag([0.1, 0.2, 0.01]))
    return found


def test_for_points_the_one_equation_is_the_plain_filters():
    seen = independent(np.array([3 + 1j, 2 - 4j]), np.array([0.01, 0.02]))
    slopes = np.random.default_rng(0).normal(size=(4, HEAD - 3))
    results = []
    for one in (vehicle(), vehicle(VehicleFilter)):
        for number in (0, 1):
            one.add(number, seen.select([number]))
        results.append(one.measurement([1, 0], seen, slopes))
    for ours, plain in zip(*results, strict=True):
        assert ours == pytest.approx(plain)


def test_a_wall_binds_only_its_offset_and_its_angle():
    one = vehicle()
    one.add_walls([-1], segments((4 - 1j, 4 + 1j)), SWEEP)
    slid = one.sightings([-1], segments((4 + 5j, 4 + 6j)), SWEEP)
    assert slid.innovation == pytest.approx([0, 0], abs=1e-12)
    assert one.sightings([-1], segments((3.9 - 1j, 3.9 + 1j)), SWEEP).innovation[
        0
    ] == pytest.approx(0.1)
    # Seen again from the same pose, only the two sightings' own errors remain.
    again = one.sightings([-1], segments((4 - 1j, 4 + 1j)), SWEEP)
    spread = one.core.spread(again.columns, again.slopes, again.noise)
    assert spread == pytest.approx(2e-4 * np.eye(2), abs=1e-9)


def test_the_slopes_are_those_of_the_innovation():
    one, seen = vehicle(), segments((4 + 2j, 4 + 3j))
    one.add_walls([-1], segments((4 - 1j, 4 + 1j)), SWEEP)
    before = one.sightings([-1], seen, SWEEP)
    for entry in (0, 1, 2, HEAD, HEAD + 1):
        one.core.mean[entry] += 1e-6
        change = before.innovation - one.sightings([-1], seen, SWEEP).innovation
        one.core.mean[entry] -= 1e-6
        assert change / 1e-6 == pytest.approx(before.slopes[:, entry], abs=1e-4)


def test_a_wall_is_not_seen_from_behind_nor_across_a_door():
    seen = segments((0, 2), (2, 0), (3, 5), (1 + 2j, 2 + 2j))
    rows, _ = overlapping(seen, segments((0.5, 2)), 0.1, 0.5, 0.3)
    assert rows.tolist() == [0]


def offered(offsets, shared):
    """Pairs with parallel walls, whose offsets all share the pose's error."""
    innovation = np.c_[offsets, np.zeros(len(offsets))].ravel()
    noise = 1e-4 * np.eye(len(innovation))
    common = np.tile([1.0, 0.0], len(offsets))
    return Equations(None, None, innovation, noise), noise + shared * np.outer(common, common)


def test_joint_compatibility_settles_what_the_gates_leave_open():
    choice = choose([0, 0, 1, 1, 2], *offered([0.3, -0.2, 0.3, 0.0, 0.3], 0.3**2), 20)
    assert sorted(choice.pairs) == [0, 2, 4]


def test_a_tie_is_no_match():
    choice = choose([0, 0, 1, 1], *offered([0.3, -0.3, 0.3, -0.3], 0.3**2), 20)
    assert (choice.pairs, choice.ambiguous) == ([], True)
