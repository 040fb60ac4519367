import numpy as np
import pytest

from smlam_ros import Pose
from smlam_ros.matching.places import match_place
from smlam_ros.models.surfels import Surfels


def corridor(count):
    """Return 10 m of two walls, and this many surfels across the way between them."""
    along = np.arange(-5, 5, 0.1)
    points = np.concatenate([along + 1j, along - 1j, 1j * np.linspace(-0.8, 0.8, count)])
    normals = np.repeat([-1j, 1j, -1], [len(along), len(along), count])
    return Surfels(points, normals, np.full(len(points), 1e-4), 0.01)


@pytest.mark.parametrize(("count", "least", "most"), [(4, 3.0, 10.0), (8, 0.0, 0.1)])
def test_it_takes_more_than_a_few_surfels_to_place_a_stretch_of_corridor(count, least, most):
    """The search slides the two to where they overlap most, which says nothing by itself."""
    place = match_place(corridor(count), corridor(count).moved(Pose(3.0)), Pose(), 4.0, 0.05)
    along, across, _ = np.sqrt(np.linalg.inv(place.information).diagonal())
    assert place.step == pytest.approx(Pose(3.0), abs=0.01)
    assert least < along < most
    assert across < 0.05
