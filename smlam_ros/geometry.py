"""Planar geometry.

A point is the complex number x + iy, in metres, so a rotation is a product. An array of n points
has a (2n, 2n) covariance, ordered x0, y0, x1, y1 and so on.
"""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

Array = Any  # numpy 1.21 to 2.x disagree on how an array is typed; comments give the shapes
_Points = TypeVar("_Points", complex, Array)

GATE = 13.8  # chi-squared with 2 degrees of freedom; 0.1% of true matches lie beyond it


class Pose(NamedTuple):
    """A frame's place in its parent frame: metres and radians."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    @property
    def position(self) -> complex:
        return complex(self.x, self.y)

    def to_parent(self, points: _Points) -> _Points:
        return points * cmath.rect(1.0, self.yaw) + self.position

    def from_parent(self, points: _Points) -> _Points:
        return (points - self.position) * cmath.rect(1.0, -self.yaw)

    def then(self, step: Pose) -> Pose:
        """Return the pose reached by `step`, which is given in this frame."""
        return pose_at(self.to_parent(step.position), self.yaw + step.yaw)

    def step_to(self, other: Pose) -> Pose:
        """Return `other` as seen from this frame."""
        return pose_at(self.from_parent(other.position), other.yaw - self.yaw)

    def inverse(self) -> Pose:
        return self.step_to(Pose())


def pose_at(position: complex, yaw: float) -> Pose:
    return Pose(float(position.real), float(position.imag), math.remainder(yaw, math.tau))


def interpolate(start: Pose, end: Pose, share: float) -> Pose:
    turn = math.remainder(end.yaw - start.yaw, math.tau)
    position = start.position + share * (end.position - start.position)
    return pose_at(position, start.yaw + share * turn)


def fit_pose(source: Array, target: Array, weights: Array | None = None) -> Pose:
    """Return the least-squares rigid motion from `source` to `target` (Pradalier §4.3).

    The paper has a sign wrong: the angle is atan2(Sxy' - Syx', Sxx' + Syy').
    """
    share = np.full(len(source), 1 / len(source)) if weights is None else weights / weights.sum()
    source_mean, target_mean = share @ source, share @ target
    yaw = cmath.phase(np.vdot(source - source_mean, (target - target_mean) * share))
    return pose_at(target_mean - source_mean * cmath.rect(1.0, yaw), yaw)


def flat(points: Array) -> Array:
    """Return (..., n) points as (..., 2n) coordinates."""
    return np.ascontiguousarray(points, complex).view(float)


def coordinates_of(indices: Any) -> Array:
    """Return where the points with these indices lie in a flat array."""
    return np.array([2 * index + axis for index in indices for axis in (0, 1)], int)


def submatrix(matrix: Array, rows: Array) -> Array:
    return matrix.take(rows, 0).take(rows, 1)


def rigid_modes(points: Array) -> Array:
    """Return (2n, 3): how the points move for a small x, y and turn about the origin."""
    modes = np.empty((3, len(points)), complex)
    modes[0], modes[1], modes[2] = 1, 1j, 1j * points
    return modes.view(float).T


def rotate_covariance(covariance: Array, yaw: float) -> Array:
    turn = cmath.rect(1.0, yaw)
    half = flat(np.ascontiguousarray(covariance).view(complex) * turn)
    return flat(np.ascontiguousarray(half.T).view(complex) * turn)


def pose_covariance_in_parent(pose: Pose, covariance: Array) -> Array:
    """Turn a (3, 3) covariance from the pose's own axes to its parent's."""
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return turn @ covariance @ turn.T


class PointSet(NamedTuple):
    """Points with their joint covariance."""

    points: Array  # (n,) complex
    covariance: Array  # (2n, 2n)

    def select(self, indices: Any) -> PointSet:
        chosen = self.points[np.asarray(indices, int)]
        return PointSet(chosen, submatrix(self.covariance, coordinates_of(indices)))

    def ellipses(self) -> tuple[Array, Array, Array]:
        """Return each point's own xx, xy and yy."""
        diagonal = self.covariance.diagonal()
        return diagonal[::2], self.covariance.diagonal(1)[::2], diagonal[1::2]

    def variances(self) -> Array:
        """Return each point's xx + yy."""
        diagonal = self.covariance.diagonal()
        return diagonal[::2] + diagonal[1::2]

    def loosened(self, motion_covariance: Array) -> PointSet:
        """Return the set as it is known after an uncertain rigid motion."""
        modes = rigid_modes(self.points)
        return PointSet(self.points, self.covariance + modes @ motion_covariance @ modes.T)

    def relative_to(self, indices: Any) -> PointSet:
        """Return the set as it is known in the frame that these of its points fix."""
        modes, rows = (
            rigid_modes(self.points - self.points[indices].mean()),
            coordinates_of(indices),
        )
        held = modes[rows]
        fit = np.linalg.solve(held.T @ held + 1e-9 * np.eye(3), held.T)
        half = self.covariance - modes @ (fit @ self.covariance[rows])
        return PointSet(self.points, half - half[:, rows] @ fit.T @ modes.T)

    def seen_from(self, pose: Pose) -> PointSet:
        return PointSet(
            pose.from_parent(self.points), rotate_covariance(self.covariance, -pose.yaw)
        )


def independent(points: Array, variances: Array) -> PointSet:
    """Return uncorrelated points, each with one variance for both axes."""
    return PointSet(points, np.diag(np.repeat(variances, 2)))


def mahalanobis(first: PointSet, second: PointSet) -> Array:
    """Return (n, m) squared Mahalanobis distances between two independent sets."""
    xx, xy, yy = (a[:, None] + b for a, b in zip(first.ellipses(), second.ellipses(), strict=True))
    gap = first.points[:, None] - second.points
    x, y = gap.real, gap.imag
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


def chi_squared_limit(degrees: int) -> float:
    """Return the 99.9% quantile, by the Wilson-Hilferty approximation."""
    spread = 2 / (9 * max(degrees, 1))
    return float(max(degrees, 1) * (1 - spread + 3.09 * math.sqrt(spread)) ** 3)
