"""Straight pieces of wall, from ranges alone (Newman et al. §III-A).

Split-and-merge finds the roughly straight runs of echoes. In each, least median of squares sets
the outliers aside, and total least squares fits the rest.
"""

from __future__ import annotations

import cmath
import itertools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints, Points
from ...geometry import Pose
from ...settings import Settings

if TYPE_CHECKING:
    from ..view import View

MAX_SEGMENTS = 24  # the longest are kept
_FEWEST = 6  # echoes
_MOST_ECHOES = 1_200  # a denser scan is thinned
_GRAZING = math.radians(8)  # a wall that the beams meet at a flatter angle falls apart
_WIDEST_GAP = 1.0  # m between two echoes of one wall
_TOLERANCE = 3.5  # range_stddev from the line
_INLIER = 2.5  # standard deviations; an echo that is farther from the line is set aside
_FLAT = 0.01  # 1/m; a sweep from a moving vehicle bends a straight wall about this much
_BEND = 3.0  # times the turn along a segment is its angle's error, which repeats in each scan
_ROUGHNESS = 0.01  # m by which no wall is flat
# Shares of a run's length. With 40% outliers, one of 12 pairs is clean with a chance of 99.5%.
_PAIRS = np.random.default_rng(0).uniform((0.0, 0.55), (0.45, 1.0), (12, 2))


class Segments(NamedTuple):
    """Each has the sensor on its left. Offset and angle are uncorrelated at the centroid."""

    centroids: Points
    directions: Points  # of length 1
    extents: Floats  # (n, 2) m from the centroid to the start and the end
    variances: Floats  # (n, 2) of the offset and the angle
    bends: Floats  # (n, 2) the curvature in 1/m, and its variance

    @property
    def lengths(self) -> Floats:
        return self.extents[:, 1] - self.extents[:, 0]

    def noise(self) -> Floats:
        """Return the variances with the bends' share.

        A bent wall's angle depends on the piece in view, and would steer the heading along it.
        """
        lengths = self.lengths
        turns = _BEND * evident_bend(*self.bends.T) * lengths
        return self.variances + np.array([turns * lengths / 8, turns]).T ** 2

    def ends(self) -> Points:
        return self.centroids[:, None] + self.directions[:, None] * self.extents

    def select(self, rows: Ints | Bools | list[int]) -> Segments:
        return Segments._make([column[rows] for column in self])

    def moved(self, pose: Pose) -> Segments:
        directions = self.directions * cmath.rect(1.0, pose.yaw)
        return Segments(pose.to_parent(self.centroids), directions, *self[2:])


NO_SEGMENTS = Segments(np.zeros(0, complex), np.zeros(0, complex), *np.zeros((3, 0, 2)))


def no_segments() -> Segments:
    return NO_SEGMENTS


def evident_bend(curvature: Floats | float, variance: Floats | float) -> Floats:
    """Return how much of a curvature neither noise nor the sweep explains."""
    return np.maximum(np.sqrt(np.maximum(curvature**2 - 2 * variance, 0.0)) - _FLAT, 0.0)


def extract_segments(view: View, echoes: Points, settings: Settings) -> Segments:
    """Return the segments among a view's echoes, in the base's frame."""
    stride = len(view.scan.ranges) // _MOST_ECHOES + 1
    points = echoes[::stride] - view.origin
    points = points[np.isfinite(points)]
    noise = settings.range_stddev
    tolerance, shortest = _TOLERANCE * noise + _ROUGHNESS, 0.3 + 10 * noise
    reach = abs(points[1:]) * stride * abs(view.scan.angle_increment) / math.sin(_GRAZING)
    apart = abs(np.diff(points)) > np.minimum(reach, _WIDEST_GAP) + 2 * tolerance
    bounds = [0, *(np.flatnonzero(apart) + 1).tolist(), len(points)]

    found = []
    for start, end in itertools.pairwise(bounds):
        for run in _straight_runs(points[start:end], tolerance) if end - start >= _FEWEST else ():
            if len(run) >= _FEWEST and abs(run[-1] - run[0]) >= shortest:
                found += _fitted(_inliers(run, noise), settings, shortest)
    found.sort(key=lambda row: (row[2] - row[3]).real)
    table = np.array(found[:MAX_SEGMENTS], complex).reshape(-1, 8)
    return Segments(
        table[:, 0] + view.origin,
        table[:, 1],
        table[:, 2:4].real,
        table[:, 4:6].real,
        table[:, 6:].real,
    )


def _straight_runs(points: Points, tolerance: float) -> list[Points]:
    """Split at the echo farthest from the chord, then merge neighbours that one line fits."""
    pieces: list[tuple[int, int]] = []
    pending = [(0, len(points) - 1)]
    while pending:
        first, last = pending.pop()
        if last - first > 2:
            chord = complex(points[last] - points[first])
            aside = abs(((points[first:last] - points[first]) * chord.conjugate()).imag)
            corner = int(aside.argmax())
            if corner and aside[corner] >= tolerance * abs(chord):
                pending += [(first + corner, last), (first, first + corner)]
                continue
        if pieces and _is_straight(points[pieces[-1][0] : last + 1], tolerance):
            first = pieces.pop()[0]
        pieces.append((first, last))
    return [points[first : last + 1] for first, last in pieces]


def _line_through(points: Points) -> tuple[complex, complex, Points]:
    """Return the total-least-squares line's centroid and direction, and the points along it."""
    centroid = complex(points.sum()) / len(points)
    offsets = points - centroid
    direction = cmath.rect(1.0, cmath.phase(offsets.dot(offsets)) / 2)
    if (centroid * direction.conjugate()).imag > 0:
        direction = -direction
    return centroid, direction, offsets * direction.conjugate()


def _is_straight(points: Points, tolerance: float) -> bool:
    aside = _line_through(points)[2].imag
    return bool(
        abs(aside).max() < tolerance and aside.dot(aside) < len(aside) * (tolerance / 3) ** 2
    )


def _inliers(run: Points, noise: float) -> Points:
    """Keep the echoes near the line, through two of them, whose median squared miss is least."""
    first, second = run[(_PAIRS * len(run)).astype(int)].T
    turns = np.exp(-1j * np.angle(second - first))
    aside = abs(((run - first[:, None]) * turns[:, None]).imag)
    medians = np.partition(aside, len(run) // 2)[:, len(run) // 2]
    best = medians.argmin()
    scale = 1.4826 * (1 + 5 / (len(run) - 2)) * medians[best]  # Rousseeuw's robust stddev
    near: Bools = aside[best] <= _INLIER * max(scale, noise)
    return run[near]


def _curvature(along: Floats, aside: Floats, scatter: float) -> tuple[float, float]:
    """Return the curvature of the best parabola, and its variance."""
    squares = along * along
    bow = squares - squares.sum() / len(along) - along * (squares.dot(along) / along.dot(along))
    weight = float(bow.dot(bow)) + 1e-12
    return 2 * float(bow.dot(aside)) / weight, 4 * scatter / weight


def _fitted(points: Points, settings: Settings, shortest: float) -> list[tuple[complex, ...]]:
    if len(points) < _FEWEST:
        return []
    centroid, direction, local = _line_through(points)
    along, aside = local.real, local.imag
    start, end = float(along.min()), float(along.max())
    if end - start < shortest or abs((centroid / direction).imag) < 0.05:
        return []
    scatter = max(float(aside.dot(aside)) / (len(points) - 2), settings.range_stddev**2)
    common = _ROUGHNESS**2 + (0.3 * settings.range_stddev) ** 2  # no count of echoes removes it
    offset = scatter / len(points) + common
    offset += (settings.bearing_stddev * (centroid / direction).real) ** 2
    angle = scatter / float(along.dot(along)) + 4 * common / (end - start) ** 2
    bend = _curvature(along, aside, scatter)
    return [(centroid, direction, start, end, offset, angle + settings.bearing_stddev**2, *bend)]
