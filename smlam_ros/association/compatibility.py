"""Whether one pose explains several pairs together."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..algebra import factor, whiten
from ..arrays import Floats
from ..geometry import (
    PointSet,
    Pose,
    chi_squared_limit,
    fit_pose,
    rigid_modes,
    rotate_covariance,
)

Pair = tuple[int, int]  # an index among the seen points, and one among the known points


class JointTest(NamedTuple):
    chi_squared: float
    log_likelihood: float
    lower: Floats  # the Cholesky factor of the residuals' covariance
    white: Floats  # the residuals, whitened

    @property
    def worst(self) -> int:
        """The pair that fits the others least."""
        whitening = whiten(self.lower, np.eye(len(self.white)))
        return int((self.white.dot(whitening) ** 2 / (whitening**2).sum(0)).argmax()) // 2


def joint_test(seen: PointSet, known: PointSet, prior: Floats, pairs: list[Pair]) -> JointTest:
    """Test all pairs and the prior together, linearized about the pose that the pairs imply."""
    rows, columns = zip(*pairs, strict=True)
    seen, (points, covariance) = seen.select(rows), known.select(columns)
    shift = Pose()
    if len(pairs) > 1:
        shift = fit_pose(points.tolist(), seen.points.tolist())
        points, covariance = (
            points * cmath.rect(1.0, shift.yaw),
            rotate_covariance(covariance, shift.yaw),
        )
    modes = rigid_modes(points)
    residual = (seen.points - (1 - 1j * shift.yaw) * points).view(float)
    lower = factor(seen.covariance + covariance + modes.dot(prior).dot(modes.T))
    white = whiten(lower, residual)
    chi_squared = float(white.dot(white))
    volume = sum(map(math.log, lower.diagonal().tolist())) + len(pairs) * math.log(math.tau)
    return JointTest(chi_squared, -volume - chi_squared / 2, lower, white)


def pruned(seen: PointSet, known: PointSet, prior: Floats, pairs: list[Pair]) -> list[Pair]:
    """Drop the worst pairs until the rest are jointly compatible with one pose."""
    while len(pairs) > 1:
        test = joint_test(seen, known, prior, pairs)
        if test.chi_squared <= chi_squared_limit(2 * len(pairs)):
            break
        del pairs[test.worst]
    return pairs
