import numpy as np
import pytest
from scipy.stats import chi2

from smlam_ros.geometry import PointSet, Pose, chi_squared_limit, fit_pose, independent, mahalanobis

POINTS = np.array([1 + 2j, -3 + 1j, 4 - 2j, 0.5j])


@pytest.mark.parametrize("yaw", [-3.0, -1.0, 0.0, 0.7, 2.5])
def test_the_closed_form_recovers_a_pose(yaw):
    pose = Pose(3.0, -7.0, yaw)
    assert fit_pose(POINTS, pose.to_parent(POINTS)) == pytest.approx(pose)
    assert pose.then(pose.step_to(Pose(1, 2, 0.3))) == pytest.approx(Pose(1, 2, 0.3))


def test_a_common_motion_vanishes_relative_to_the_points():
    sharp = independent(POINTS, np.full(4, 0.01))
    loose = sharp.loosened(np.diag([4.0, 9.0, 0.3]))
    assert loose.relative_to([0, 1, 2]).covariance == pytest.approx(
        sharp.relative_to([0, 1, 2]).covariance, abs=1e-7
    )


def test_an_ellipse_turns_with_the_frame():
    along_x = PointSet(np.array([0j]), np.diag([4.0, 0.01]))
    probes = independent(np.array([2 * np.exp(-0.5j), 0.1j * np.exp(-0.5j)]), np.zeros(2))
    assert mahalanobis(along_x.seen_from(Pose(yaw=0.5)), probes)[0] == pytest.approx([1, 1])


@pytest.mark.parametrize("degrees", [1, 2, 5, 40])
def test_the_chi_squared_limit(degrees):
    assert chi_squared_limit(degrees) == pytest.approx(chi2.ppf(0.999, degrees), rel=0.04)
