"""The triangles of neighbouring landmarks in a whole map, looked up by their sides."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints, Points
from ...association.invariants import combinations
from ...geometry import as_rows, fit_motion

_NEIGHBOURS = 12  # a landmark forms triangles with this many; more cost memory and time
_SMALL_MAP = 40  # up to this many landmarks, every triangle is held
_BATCH = 1_000  # landmarks whose triangles are worked out at once, which bounds the memory


def _sides(corners: Points) -> Floats:
    """Return (n, 3) lengths, each of the side opposite its corner."""
    return np.abs(corners[:, (2, 0, 1)] - corners[:, (1, 2, 0)])


def fit_poses(source: Points, target: Points) -> tuple[Points, Points]:
    """Fit many rigid motions at once, one for each row: target = turn * source + shift."""
    return fit_motion(list(source.T), list(target.T))


def _local_triangles(near: Ints, owners: Ints) -> Ints:
    """Return the (n, 3) triangles of these landmarks with their neighbours, which `near` lists.

    A triangle that several of its corners would make is left to the first of them.
    """
    own, (first, second) = near[owners], combinations(_NEIGHBOURS, 2).T + 1
    knows = (near[own][:, :, None, :] == own[:, None, :, None]).any(3)
    earlier = knows & knows[:, :, :1] & (own < own[:, :1])[:, :, None]
    rows, pairs = np.nonzero(~(earlier[:, first, second] | earlier[:, second, first]))
    return np.column_stack([own[rows, 0], own[rows, first[pairs]], own[rows, second[pairs]]])


class TriangleIndex:
    def __init__(self, points: Points, variances: Floats) -> None:
        self.origin = complex(points.mean())  # subtracted, as surveyed coordinates may be huge
        self.points, self.variances = points - self.origin, variances
        self.tree = cKDTree(as_rows(self.points))
        self.usual_variance, count = float(np.median(variances)), len(points)
        if count <= _SMALL_MAP:
            batches = [combinations(count, 3)]
        else:
            near = self.tree.query(self.tree.data, _NEIGHBOURS + 1)[1].astype(np.int32)
            owners = np.array_split(np.arange(count), count // _BATCH + 1)
            batches = [_local_triangles(near, some) for some in owners]
        total = sum(map(len, batches))
        self._corners, sides = np.empty((total, 3), np.int32), np.empty((total, 3))
        while batches:
            corners = batches.pop()
            lengths, rows = _sides(self.points[corners]), slice(total - len(corners), total)
            self._corners[rows] = np.take_along_axis(corners, lengths.argsort(1), 1)
            sides[rows], total = np.sort(lengths), rows.start
        self._by_sides = cKDTree(sides, 32, balanced_tree=False, compact_nodes=False)
        spacing = self.tree.query(self.tree.data, min(count, 6))[0][:, -1]
        self.densities = (min(count, 6) - 1) / (math.pi * np.maximum(spacing, 1.0) ** 2)  # 1/m²
        self.area = float((1 / self.densities).sum())

    def count(self, triples: Points, tolerances: Floats) -> Ints:
        """Return how many triangles have the sides of each of the (n, 3) triples."""
        sides = np.sort(_sides(triples))
        return np.asarray(
            self._by_sides.query_ball_point(sides, tolerances, np.inf, return_length=True)
        )

    def find(self, triples: Points, tolerances: Floats, most: int) -> tuple[Ints, Ints]:
        """Find the triangles that each of the (n, 3) triples can be laid on, `most` for each.

        Returns the triple's index for each find, and (n, 3) landmarks in the order of its points.
        """
        sides = _sides(triples)
        gaps, hits = self._by_sides.query(
            np.sort(sides),
            list(range(1, most + 1)),
            p=np.inf,
            distance_upper_bound=tolerances.max(),
        )
        asked, column = np.nonzero(gaps <= tolerances[:, None])
        corners = self._corners[hits[asked, column]]
        # Nearly equal sides can be ranked either way, so every order is tried.
        orders = [(0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1), (2, 1, 0), (1, 0, 2)]
        corners, asked = corners[:, orders].reshape(-1, 3), asked.repeat(6)
        close = abs(_sides(self.points[corners]) - sides[asked]).max(1) <= tolerances[asked]
        corners, asked = corners[close], asked[close]
        turns, shifts = fit_poses(triples[asked], self.points[corners])
        misfit = abs(turns[:, None] * triples[asked] + shifts[:, None] - self.points[corners])
        fits = misfit.max(1) <= tolerances[asked]  # this rejects mirror images
        return asked[fits], corners[fits]
