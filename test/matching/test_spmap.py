import numpy as np
import pytest
from smlam_ros.frontend.frontend import Frontend
from smlam_ros.mapping.cekf.vehicle_filter import VehicleFilter
from smlam_ros.mapping.cekf.wall_filter import WallFilter
from smlam_ros.matching.spmap import HEAD, Equations

from smlam_ros import Pose, Settings
from smlam_ros.geometry import independent
from smlam_ros.map.map import Map
from smlam_ros.map.saved_map import SavedMap
from smlam_ros.mapping.cekf.compressed_filter import CompressedFilter
from smlam_ros.matching.wall_pairing import choose, overlapping
from smlam_ros.models.lines import segments_between
from smlam_ros.sensing.odometry import Motion
from smlam_ros.sensing.view import Sensed

NOTHING = Sensed(independent(np.zeros(0, complex), np.zeros(0)), [], 0.3 + 0j, None)
LOCAL_MAP = Frontend(Settings(), (), ()).update(0.0, NOTHING, Motion())


def segments(*pairs):
    return segments_between(np.array(pairs, complex), np.full((len(pairs), 2), 1e-4))


def one_wall():
    vehicle = VehicleFilter(
        CompressedFilter(HEAD, [], np.zeros(HEAD), np.zeros((HEAD, HEAD))), np.zeros(HEAD - 3)
    )
    vehicle.place(Pose(1, 2, 0.7), np.diag([0.1, 0.2, 0.01]))
    walls = WallFilter(vehicle, Map(SavedMap()), frozen=False)
    walls.add(walls.state(LOCAL_MAP), segments((4 - 1j, 4 + 1j)))
    return walls


def sighting(walls, *ends):
    walls.write()
    return walls.state(LOCAL_MAP).sightings(np.array([0]), segments(ends))


def test_a_wall_binds_only_its_offset_and_its_angle():
    walls = one_wall()
    assert sighting(walls, 4 + 5j, 4 + 6j).innovation == pytest.approx([0, 0], abs=1e-12)
    assert sighting(walls, 3.9 - 1j, 3.9 + 1j).innovation[0] == pytest.approx(0.1)
    # Seen again from the same pose, only the two sightings' own errors remain.
    covariance = walls.core.innovation_covariance(sighting(walls, 4 - 1j, 4 + 1j))
    assert covariance == pytest.approx(2e-4 * np.eye(2), abs=1e-9)


def test_the_jacobian_is_that_of_the_innovation():
    walls = one_wall()
    before = sighting(walls, 4 + 2j, 4 + 3j)
    for entry in range(HEAD + 2):
        walls.core.mean[entry] += 1e-6
        change = before.innovation - sighting(walls, 4 + 2j, 4 + 3j).innovation
        walls.core.mean[entry] -= 1e-6
        assert change / 1e-6 == pytest.approx(
            before.jacobian[:, before.columns == entry].sum(1), abs=1e-4
        )


def test_no_sighting_tells_where_the_whole_map_lies():
    walls = one_wall()
    walls.anchors.update(full=False)
    walls.core.mean[HEAD + 1] = 0.1  # the wall has turned since it was first seen
    equations, joint = sighting(walls, 4 + 2j, 4 + 3j), walls.state(LOCAL_MAP)
    (place, direction), pose = joint.walls.references[0], joint.pose
    for shift, turn in ((1, 0), (1j, 0), (0, 1)):
        moved = shift + 1j * turn * np.array([pose.position, place, joint.anchor[1]])
        change = np.zeros(len(walls.core.mean))
        change[:3] = moved[0].real, moved[0].imag, turn
        change[HEAD : HEAD + 2] = (moved[1] / direction).imag, turn
        change[joint.anchor[0] : joint.anchor[0] + 2] = moved[2].real, moved[2].imag
        assert equations.jacobian @ change[equations.columns] == pytest.approx([0, 0], abs=1e-9)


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
