"""The fast paths against the plain formulas."""

import numpy as np
import pytest

from smlam_ros import Pose, Settings, State, algebra
from smlam_ros.geometry import PointSet, fit_pose, mahalanobis
from smlam_ros.localization.estimate import Estimate, carried
from smlam_ros.models.motion import wheel_step
from smlam_ros.sensing.odometry import Motion


def positive(size, seed=0):
    root = np.random.default_rng(seed).normal(0, 0.2, (size, size))
    return root @ root.T + 0.01 * np.eye(size)


def cloud(count, seed):
    points = np.random.default_rng([seed, 1]).normal(0, 4, 2 * count).view(complex)
    return PointSet(points, positive(2 * count, seed))


def test_the_inverses():
    assert algebra.covariances_of(algebra.whiteners(positive(8))) == pytest.approx(positive(8))
    three = algebra.inverse_of_three(positive(4).tolist())
    assert three == pytest.approx(np.linalg.inv(positive(4)[:3, :3]), rel=1e-6)


def test_a_matrix_that_rounding_made_singular_is_still_factored():
    lower = algebra.factor(np.ones((3, 3)))
    assert lower @ lower.T == pytest.approx(np.ones((3, 3)))


def test_a_product_is_added_in_place():
    matrix, left, right = positive(5), positive(5, 1)[:2], positive(5, 2)[:2]
    result = algebra.plus_product(matrix, -1.0, left, right)
    assert result == pytest.approx(positive(5) - left.T @ right)
    assert np.shares_memory(result, matrix)


@pytest.mark.parametrize("seed", range(5))
def test_the_gates(seed):
    first, second, motion = cloud(6, seed), cloud(9, seed + 9), positive(3, seed)
    assert mahalanobis(first, second, motion) == pytest.approx(
        mahalanobis(first, second.loosened(motion))
    )


def test_the_fit_is_the_least_squares_one_far_from_the_origin():
    source, weights = cloud(7, 0).points, np.arange(1.0, 8.0)
    target = Pose(5e5, 6e6, 2.0).to_parent(source) + cloud(7, 1).points / 100
    source_mean, target_mean = (np.average(side, weights=weights) for side in (source, target))
    yaw = np.angle(np.vdot(source - source_mean, (target - target_mean) * weights))
    shift = target_mean - source_mean * np.exp(1j * yaw)
    expected = shift.real, shift.imag, yaw
    assert fit_pose(source, target, weights.tolist()) == pytest.approx(expected, abs=1e-7)


def test_the_covariance_is_carried_as_the_matrices_say():
    motion, start = Motion(Pose(2.0, 0.5, 0.3), 1.0, 0.1, 0.02), Pose(1, 2, 0.7)
    estimate = Estimate(0.0, start, positive(3), State.TRACKING, "", np.zeros(0))
    pose, covariance = carried(estimate, motion, motion.step, Settings())
    slopes = np.array([[1, 0, start.y - pose.y], [0, 1, pose.x - start.x], [0, 0, 1]])
    noise = wheel_step(motion.step, Settings()).covariance + np.diag(motion.doubts()) ** 2
    assert covariance == pytest.approx(slopes @ positive(3) @ slopes.T + noise)
