"""Whether one pose explains several pairs together."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..geometry import (
    Array,
    PointSet,
    Pose,
    chi_squared_limit,
    fit_pose,
    flat,
    rigid_modes,
    rotate_covariance,
)

Pair = tuple[int, int]  # an index among the seen points, and one among the known points


class JointTest(NamedTuple):
    chi_squared: float
    log_likelihood: float
    worst: int  # the pair that fits the others least


def joint_test(seen: PointSet, known: PointSet, prior: Array, pairs: list[Pair]) -> JointTest:
    """Test all pairs and the prior together, linearized about the pose that the pairs imply."""
    seen = seen.select([row for row, _ in pairs])
    known = known.select([column for _, column in pairs])
    shift = fit_pose(known.points, seen.points) if len(pairs) > 1 else Pose()
    modes = rigid_modes(shift.to_parent(known.points) - shift.position)
    residual = flat(seen.points - shift.to_parent(known.points)) + modes @ shift
    covariance = seen.covariance + rotate_covariance(known.covariance, shift.yaw)
    information = np.linalg.inv(covariance + modes @ prior @ modes.T)
    pull = information @ residual
    chi_squared = float(residual @ pull)
    log_likelihood = (np.linalg.slogdet(information / math.tau)[1] - chi_squared) / 2
    return JointTest(
        chi_squared, log_likelihood, int((pull**2 / information.diagonal()).argmax()) // 2
    )


def pruned(seen: PointSet, known: PointSet, prior: Array, pairs: list[Pair]) -> list[Pair]:
    """Drop the worst pairs until one pose explains the rest, not just each two."""
    while len(pairs) > 1:
        test = joint_test(seen, known, prior, pairs)
        if test.chi_squared <= chi_squared_limit(2 * len(pairs)):
            break
        del pairs[test.worst]
    return pairs
