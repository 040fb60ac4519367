"""Planar geometry.

A point is the complex number x + iy, in metres, so a rotation is a product. An array of n points
has a (2n, 2n) covariance, ordered x0, y0, x1, y1 and so on.
"""

from __future__ import annotations

import cmath
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import chdtri

from .algebra import inverse_of_three
from .arrays import Floats, Ints, Points

_Points = TypeVar("_Points", complex, Points)
_new = tuple.__new__  # half the cost of a named tuple's own constructor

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
        return points * cmath.rect(1.0, self.yaw) + complex(self.x, self.y)

    def from_parent(self, points: _Points) -> _Points:
        return (points - complex(self.x, self.y)) * cmath.rect(1.0, -self.yaw)

    def then(self, step: Pose) -> Pose:
        """Return the pose reached by `step`, which is given in this frame."""
        (x, y, yaw), (ahead, left, turn) = self, step
        cos, sin = math.cos(yaw), math.sin(yaw)
        yaw = math.remainder(yaw + turn, math.tau)
        return _new(Pose, (x + cos * ahead - sin * left, y + sin * ahead + cos * left, yaw))

    def step_to(self, other: Pose) -> Pose:
        """Return `other` as seen from this frame."""
        x, y, cos, sin = other.x - self.x, other.y - self.y, math.cos(self.yaw), math.sin(self.yaw)
        turn = math.remainder(other.yaw - self.yaw, math.tau)
        return _new(Pose, (cos * x + sin * y, cos * y - sin * x, turn))

    def inverse(self) -> Pose:
        return self.step_to(Pose())


def pose_at(position: complex, yaw: float) -> Pose:
    return _new(Pose, (float(position.real), float(position.imag), math.remainder(yaw, math.tau)))


def interpolate(start: Pose, end: Pose, share: float) -> Pose:
    turn = math.remainder(end.yaw - start.yaw, math.tau)
    position = start.position + share * (end.position - start.position)
    return pose_at(position, start.yaw + share * turn)


def fit_motion(
    source: Sequence[_Points], target: Sequence[_Points], weights: Iterable[float] | None = None
) -> tuple[_Points, _Points]:
    """Return the least-squares turn and shift for target = turn * source + shift (Pradalier §4.3).

    The paper has a sign wrong: the angle is atan2(Sxy' - Syx', Sxx' + Syy'). Given arrays in place
    of points, this fits one motion for each of their entries.
    """
    source_origin, target_origin = source[0], target[0]  # surveyed coordinates may be huge
    source_sum = target_sum = overlap = 0 * source_origin
    total = 0.0
    for start, end, weight in zip(source, target, weights or itertools.repeat(1.0), strict=False):
        start, end = start - source_origin, (end - target_origin) * weight
        total, source_sum, target_sum = (
            total + weight,
            source_sum + start * weight,
            target_sum + end,
        )
        overlap = overlap + start.conjugate() * end
    overlap = overlap - source_sum.conjugate() * target_sum / total + 1e-300
    turn = overlap / abs(overlap)
    return turn, target_origin + target_sum / total - turn * (source_origin + source_sum / total)


def fit_pose(
    source: Sequence[complex] | Points,
    target: Sequence[complex] | Points,
    weights: Sequence[float] | None = None,
) -> Pose:
    """Return the pose that lays `source` on `target` best."""
    if isinstance(source, np.ndarray) or isinstance(target, np.ndarray):
        return fit_pose(np.asarray(source).tolist(), np.asarray(target).tolist(), weights)
    turn, shift = fit_motion(source, target, weights)
    return pose_at(shift, cmath.phase(turn))


def as_rows(points: Points) -> Floats:
    """Return (..., n) points as (..., n, 2) coordinates."""
    return np.array(points, complex, order="C")[..., None].view(float)


def flat(points: Points | complex) -> Floats:
    """Return (..., n) points as (..., 2n) coordinates."""
    return np.ascontiguousarray(points, complex).view(float)


def coordinates_of(indices: Iterable[int]) -> Ints:
    """Return where the points with these indices lie in a flat array of their x and y."""
    return _coordinates(tuple(indices))


@functools.lru_cache(maxsize=64)  # scan after scan asks for the same
def _coordinates(indices: tuple[int, ...]) -> Ints:
    rows = np.array([2 * index + axis for index in indices for axis in (0, 1)], int)
    rows.flags.writeable = False
    return rows


def submatrix(matrix: Floats, rows: Ints) -> Floats:
    return matrix.take(rows, 0).take(rows, 1)


def rigid_modes(points: Points) -> Floats:
    """Return (2n, 3): how the points move for a small x, y and turn about the origin."""
    modes = np.empty((3, len(points)), complex)
    modes[0], modes[1], modes[2] = 1, 1j, 1j * points
    return modes.view(float).T


def rotate_covariance(covariance: Floats, yaw: float) -> Floats:
    turn = cmath.rect(1.0, yaw)
    half = flat(np.ascontiguousarray(covariance).view(complex) * turn)
    return flat(np.ascontiguousarray(half.T).view(complex) * turn)


def pose_covariance_in_parent(pose: Pose, covariance: Floats) -> Floats:
    """Turn a (3, 3) covariance from the pose's own axes to its parent's."""
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    turn = np.array((cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)).reshape(3, 3)
    turned: Floats = turn.dot(covariance).dot(turn.T)
    return turned


def position_variance(covariance: Floats) -> float:
    """Return xx + yy of a pose's (3, 3) covariance."""
    return float(covariance.item(0) + covariance.item(4))


class PointSet(NamedTuple):
    """Points with their joint covariance."""

    points: Points  # (n,) complex
    covariance: Floats  # (2n, 2n)

    def select(self, indices: Any) -> PointSet:
        chosen = self.points.take(np.asarray(indices, int))
        return PointSet(chosen, submatrix(self.covariance, coordinates_of(indices)))

    def ellipses(self) -> tuple[Floats, Floats, Floats]:
        """Return each point's own xx, xy and yy."""
        diagonal = self.covariance.diagonal()
        return diagonal[::2], self.covariance.diagonal(1)[::2], diagonal[1::2]

    def variances(self) -> Floats:
        """Return each point's xx + yy."""
        diagonal = self.covariance.diagonal()
        return diagonal[::2] + diagonal[1::2]

    def loosened(self, motion_covariance: Floats) -> PointSet:
        """Return the set as it is known after an uncertain rigid motion."""
        modes = rigid_modes(self.points)
        return PointSet(self.points, self.covariance + modes @ motion_covariance @ modes.T)

    def relative_to(self, indices: Any) -> PointSet:
        """Return the set as it is known in the frame that these of its points fix."""
        modes, rows = (
            rigid_modes(self.points - self.points[indices[0]]),
            coordinates_of(indices),
        )
        held = modes[rows]
        fit = inverse_of_three(held.T.dot(held).tolist()).dot(held.T)
        half = self.covariance - modes @ (fit @ self.covariance[rows])
        return PointSet(self.points, half - half[:, rows] @ fit.T @ modes.T)

    def seen_from(self, pose: Pose) -> PointSet:
        return PointSet(
            pose.from_parent(self.points), rotate_covariance(self.covariance, -pose.yaw)
        )


def independent(points: Points, variances: Floats) -> PointSet:
    """Return uncorrelated points, each with one variance for both axes."""
    return PointSet(points, np.diag(np.repeat(variances, 2)))


def mahalanobis(first: PointSet, second: PointSet, motion: Floats | None = None) -> Floats:
    """Return (n, m) squared Mahalanobis distances between two independent sets.

    `motion` is the (3, 3) covariance of a rigid motion that the second has undergone.
    """
    xx, xy, yy = second.ellipses()
    if motion is not None:
        (a, b, c), (_, d, e), (_, _, f) = motion.tolist()
        x, y = second.points.real, second.points.imag
        lean = f * y - c
        xx, xy, yy = (
            xx + (lean - c) * y + a,
            xy - lean * x - e * y + b,
            yy + (f * x + 2 * e) * x + d,
        )
    own_xx, own_xy, own_yy = first.ellipses()
    xx, xy, yy = own_xx[:, None] + xx, own_xy[:, None] + xy, own_yy[:, None] + yy
    gap = first.points[:, None] - second.points
    x, y = gap.real, gap.imag
    return ((yy * x - 2 * xy * y) * x + xx * y * y) / (xx * yy - xy * xy)


@functools.cache
def chi_squared_limit(degrees: int) -> float:
    """Return the 99.9% quantile."""
    return float(chdtri(max(degrees, 1), 1e-3))
