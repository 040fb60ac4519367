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


def _sides(corners: Points) -> Floats:
    """Return (n, 3) lengths, each of the side opposite its corner."""
    return np.abs(corners[:, (2, 0, 1)] - corners[:, (1, 2, 0)])


def fit_poses(source: Points, target: Points) -> tuple[Points, Points]:
    """Fit many rigid motions at once, one for each row: target = turn * source + shift."""
    return fit_motion(list(source.T), list(target.T))


class TriangleIndex:
    def __init__(self, points: Points, variances: Floats) -> None:
        self.origin = complex(points.mean())  # subtracted, as surveyed coordinates may be huge
        self.points, self.variances = points - self.origin, variances
        self.tree = cKDTree(as_rows(self.points))
        count = len(points)
        if count <= _SMALL_MAP:
            corners = combinations(count, 3)
        else:
            near = self.tree.query(self.tree.data, _NEIGHBOURS + 1)[1]
            corners = np.sort(
                near[:, combinations(_NEIGHBOURS + 1, 3)[: math.comb(_NEIGHBOURS, 2)]]
            )
            corners = corners.reshape(-1, 3)
            corners = corners[np.unique(corners @ (count**2, count, 1), return_index=True)[1]]
        sides = _sides(self.points[corners])
        self._corners = np.take_along_axis(corners, sides.argsort(1), 1)
        self._by_sides = cKDTree(np.sort(sides), balanced_tree=False, compact_nodes=False)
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
        fits = misfit.max(1) <= tolerances[asked]  # a mirror image does not
        return asked[fits], corners[fits]
