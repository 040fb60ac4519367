import numpy as np
import pytest

from smlam_ros import Pose
from smlam_ros.matching.places import match_place
from smlam_ros.models.surfels import Surfels


def corridor(count, clutter=0):
    """Return 10 m of two walls, with surfels across the way in the middle and 3 m farther on."""
    along = np.arange(-5, 5, 0.1)
    across = np.append(1j * np.linspace(-0.8, 0.8, count), 3 + 1j * np.linspace(-0.8, 0.8, clutter))
    points = np.concatenate([along + 1j, along - 1j, across])
    normals = np.repeat([-1j, 1j, -1], [len(along), len(along), len(across)])
    return Surfels(points, normals, np.full(len(points), 1e-4), 0.01)


@pytest.mark.parametrize(
    ("count", "clutter", "least", "most"), [(4, 4, 3.0, 10.0), (4, 0, 0.0, 1.5), (8, 8, 0.0, 1.5)]
)
def test_a_few_surfels_among_clutter_do_not_place_a_corridor(count, clutter, least, most):
    target = corridor(count).moved(Pose(3.0))
    place = match_place(corridor(count, clutter), target, Pose(), 4.0, 0.05)
    along, across, _ = np.sqrt(np.linalg.inv(place.information).diagonal())
    assert place.step == pytest.approx(Pose(3.0), abs=0.01)
    assert least < along < most
    assert across < 0.05
