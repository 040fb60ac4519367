"""Segments sorted by length and triangles sorted by area (Pradalier §4.2.1)."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import PointSet, flat

SIGMAS = 3.5  # two invariants agree within this many standard deviations of their difference

# The six ways to lay one triangle on another: the corners' order, and the sign that it gives
# the area. Side k lies opposite corner k, so the sides follow the same order.
_ORDERS = np.array([(0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1), (2, 1, 0), (1, 0, 2)])
_SIGNS = np.array([1, 1, 1, -1, -1, -1])


@functools.lru_cache(maxsize=128)
def combinations(count: int, size: int) -> Ints:
    return np.array(list(itertools.combinations(range(count), size)), int).reshape(-1, size)


def spans(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """List every (i, j) with starts[i] <= j < ends[i]."""
    counts = ends - starts
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners]


def _search(keys: Floats, variances: Floats, wanted: Floats, wanted_variances: Floats) -> Ints:
    """Return (2, n): indices into `wanted` and into the sorted `keys` of the values that agree."""
    reach = SIGMAS * np.sqrt(wanted_variances + variances.max(initial=0.0))
    ask, hit = spans(keys.searchsorted(wanted - reach), keys.searchsorted(wanted + reach))
    agree = (wanted[ask] - keys[hit]) ** 2 <= SIGMAS**2 * (wanted_variances[ask] + variances[hit])
    return np.array([ask[agree], hit[agree]])


def _variances(points: PointSet, corners: Ints, gradients: Points) -> Floats:
    """Return the variance of a function of each row of `corners`, given its complex gradients."""
    rows = (2 * corners[:, :, None] + (0, 1)).reshape(len(corners), 2 * corners.shape[1])
    blocks, jacobians = points.covariance[rows[:, :, None], rows[:, None, :]], flat(gradients)
    variances: Floats = np.maximum(np.einsum("ni,nij,nj->n", jacobians, blocks, jacobians), 1e-12)
    return variances


class Segments(NamedTuple):
    ends: Ints  # (n, 2)
    lengths: Floats
    variances: Floats

    @classmethod
    def sorted(cls, ends: Ints, lengths: Floats, variances: Floats) -> Segments:
        order = lengths.argsort()
        return cls(ends[order], lengths[order], variances[order])

    @classmethod
    def of(cls, points: PointSet) -> Segments:
        ends = combinations(len(points.points), 2)
        vectors = points.points[ends[:, 1]] - points.points[ends[:, 0]]
        directions = vectors / np.maximum(lengths := np.abs(vectors), 1e-9)
        return cls.sorted(ends, lengths, _variances(points, ends, directions[:, None] * (-1, 1)))

    def find(self, seen: Segments) -> tuple[Ints, Ints]:
        """Return the (n, 2) ends of seen segments and of their equals here, both ways round."""
        ask, hit = _search(self.lengths, self.variances, seen.lengths, seen.variances)
        found = self.ends[hit]
        return np.tile(seen.ends[ask], (2, 1)), np.concatenate([found, found[:, ::-1]])


class Triangles(NamedTuple):
    corners: Ints  # (n, 3)
    areas: Floats  # positive if the corners run counterclockwise
    area_variances: Floats
    sides: Floats  # (n, 3)
    side_variances: Floats

    @classmethod
    def sorted(
        cls, corners: Ints, areas: Floats, variances: Floats, segments: Segments, count: int
    ) -> Triangles:
        """The sides are taken from the segments among the same `count` points."""
        order, table = abs(areas).argsort(), np.zeros((count, count, 2))
        table[tuple(segments.ends.T)] = np.stack([segments.lengths, segments.variances], 1)
        corners = corners[order]
        sides = (table + table.swapaxes(0, 1))[corners[:, (1, 2, 0)], corners[:, (2, 0, 1)]]
        return cls(corners, areas[order], variances[order], sides[..., 0], sides[..., 1])

    @classmethod
    def of(cls, points: PointSet, segments: Segments) -> Triangles:
        corners = combinations(count := len(points.points), 3)
        sides = points.points[corners[:, (2, 0, 1)]] - points.points[corners[:, (1, 2, 0)]]
        areas = (sides[:, 0].conj() * sides[:, 1]).imag / 2
        return cls.sorted(
            corners, areas, _variances(points, corners, 0.5j * sides), segments, count
        )

    def find(self, seen: Triangles) -> tuple[Ints, Ints]:
        """Return the (n, 3) corners of seen triangles and of those here that they fit on."""
        ask, hit = _search(
            abs(self.areas), self.area_variances, abs(seen.areas), seen.area_variances
        )
        # A cheap test first: the standard deviation of a perimeter is at most that of its sides.
        slack = np.sqrt(seen.side_variances).sum(1)[ask] + np.sqrt(self.side_variances).sum(1)[hit]
        close = abs(seen.sides.sum(1)[ask] - self.sides.sum(1)[hit]) <= SIGMAS * slack
        ask, hit = ask[close], hit[close]

        # The rotation test: equal sides, and the same signed area, which a mirror image lacks.
        side_gaps = seen.sides[ask, None] - self.sides[hit][:, _ORDERS]  # (n, 6, 3)
        side_limits = seen.side_variances[ask, None] + self.side_variances[hit][:, _ORDERS]
        area_gaps = seen.areas[ask, None] - self.areas[hit, None] * _SIGNS
        area_limits = (seen.area_variances[ask] + self.area_variances[hit])[:, None]
        fits = (side_gaps**2 <= SIGMAS**2 * side_limits).all(2)
        pair, order = np.nonzero(fits & (area_gaps**2 <= SIGMAS**2 * area_limits))
        return seen.corners[ask[pair]], self.corners[hit[pair, None], _ORDERS[order]]


class Invariants(NamedTuple):
    segments: Segments
    triangles: Triangles


def invariants_of(points: PointSet) -> Invariants:
    return Invariants(segments := Segments.of(points), Triangles.of(points, segments))
