"""The projection of the landmarks around the vehicle, from normal equations that are kept.

From one projection to the next, few patches change and few landmarks move far. So each patch is
linearized once, and again only when it changes or one of its landmarks has moved.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import diagonal, inverse
from ...arrays import Floats, Ints, Points
from ...geometry import PointSet, coordinates_of, flat
from ...map.map import WINDOW, Map
from ...map.patches import Patch
from ..normal_equations import DenseEquations, damped_step, robustly_linearized
from ..projection import MOST_STEPS, gauged
from ..scene import Scene

_MOVED = 0.01  # of the landmarks' extent; a smaller move leaves a patch as good as linear
_CALM_SHARE = 0.15  # of the window's radius may be driven while it stays calm
_NOTHING = 0.005  # m; a smaller move counts as calm however sharp the landmark is
_LONGEST_STEP = (
    0.5  # m; the equations are linear only so far, and a shorter step needs more of them
)
_HARMLESS, _FARTHEST = 0.1, 3.0  # m: a move that needs no check, and one that is a loop's to make
_SPARE = 40  # places for landmarks that are yet to come


class _Term(NamedTuple):
    patch: Patch
    places: Ints  # of its landmarks in the equations
    residuals: Floats
    jacobian: Points


class Window:
    def __init__(self, world: Map) -> None:
        self._map = world
        self._centre, self._radius, self._next_id = 0j, 0.0, 0  # of the calm
        self._clear(0)

    def is_calm(self, position: complex) -> bool:
        """Say if the last projection changed little, and still covers the vehicle's neighbours."""
        near = abs(position - self._centre) < self._radius
        return near and self._next_id == self._map.landmarks.next_id

    def project(self, scene: Scene) -> None:
        """Move the landmarks around here, and tell the map their joint covariance."""
        landmarks, database = self._map.landmarks, self._map.relative_database
        if not (live := scene.live_patches()):
            return
        seeds, centre = live[0].ids, scene.fix.pose.position
        window = database.around(seeds, centre, max(WINDOW, 2 * len(seeds)))
        patches = database.touching(window) + live
        surveyed = landmarks.surveyed[landmarks.rows(window)].tolist()
        free = [landmark for landmark, fixed in zip(window, surveyed, strict=True) if not fixed]
        ids = list(dict.fromkeys([*free, *window, *sorted(set().union(*(p.ids for p in patches)))]))
        rows, count, size = np.array(landmarks.rows(ids)), len(window), 2 * len(free)
        before = points = landmarks.points[rows]
        covariance = np.zeros((2 * count, 2 * count))
        if free:
            points, information = self._solve(patches, ids, before, len(free))
            landmarks.points[rows] = points
            # A weak hold on the vehicle's neighbours makes the inverse exist. It cancels out later.
            diagonal(information)[coordinates_of(free.index(s) for s in seeds if s in free)] += 1.0
            covariance[:size, :size] = inverse(information)

        calm = (abs(points - before) ** 2 <= landmarks.variances[rows] / 4 + _NOTHING**2).all()
        reach = math.inf if count == len(landmarks) else abs(points[:count] - centre).max()
        self._radius = _CALM_SHARE * float(reach) if calm else 0.0
        self._centre, self._next_id = centre, landmarks.next_id
        self._map.set_window(ids[:count], PointSet(points[:count], covariance), seeds)

    def _solve(
        self, patches: Sequence[Patch], ids: Sequence[int], points: Points, free: int
    ) -> tuple[Points, Floats]:
        """Move the first `free` of the landmarks. Return all points, and the information."""
        places, start, points = self._places_of(ids, points), points, points.copy()
        rows = (2 * places[:free, None] + (0, 1)).ravel()
        reach = _MOVED * float(abs(points - points[0]).sum()) / len(points)
        for _ in range(MOST_STEPS):
            moved = (abs(points - self._at[places]) > reach).nonzero()[0]
            self._at[places[moved]] = points[moved]
            self._follow(patches, {ids[row] for row in moved.tolist()})
            offsets = np.zeros(len(self._at), complex)
            offsets[places] = points - self._at[places]
            strip = self._equations.information.take(rows, 0)
            gradient = flat(self._equations.gradient).take(rows) + strip.dot(flat(offsets))
            step = damped_step(information := strip.take(rows, 1), gradient)
            longest = float(abs(step).max())
            points[:free] += step * min(_LONGEST_STEP / (longest or 1.0), 1.0)
            if not longest > reach:
                break
        points = gauged(points, ids, free, self._map.landmarks.homes)
        return points if _is_better(patches, ids, points, start) else start, information

    def _clear(self, size: int) -> None:
        self._places: dict[int, int] = {}
        self._terms: dict[int, _Term] = {}  # by the identity of the patch, which the term keeps
        self._at = np.zeros(size, complex)  # where each landmark is linearized
        self._equations = DenseEquations(size)

    def _places_of(self, ids: Sequence[int], points: Points) -> Ints:
        new = [row for row, landmark in enumerate(ids) if landmark not in self._places]
        if len(self._places) + len(new) > len(self._at):  # that also clears the rounding errors
            self._clear(len(ids) + min(len(ids), _SPARE))
            new = list(range(len(ids)))
        for row in new:
            self._at[len(self._places)] = points[row]
            self._places[ids[row]] = len(self._places)
        return np.array([self._places[landmark] for landmark in ids])

    def _follow(self, patches: Sequence[Patch], moved: set[int]) -> None:
        wanted = {id(patch): patch for patch in patches}
        for key, term in list(self._terms.items()):
            if key not in wanted or not moved.isdisjoint(term.patch.ids):
                self._equations.add(*self._terms.pop(key)[1:], sign=-1.0)
        for key, patch in wanted.items():
            if key not in self._terms:
                places = np.array([self._places[landmark] for landmark in patch.ids])
                linear = robustly_linearized(patch, self._at[places])[:2]
                term = self._terms[key] = _Term(patch, places, *linear)
                self._equations.add(*term[1:])


def _is_better(patches: Sequence[Patch], ids: Sequence[int], new: Points, old: Points) -> bool:
    """Check a solution: it must stay near, and fit the patches no worse than the start did."""
    if not _HARMLESS < (farthest := abs(new - old).max()) <= _FARTHEST:
        return bool(farthest <= _HARMLESS)
    rows = {landmark: row for row, landmark in enumerate(ids)}
    gain = 0.0
    for patch in patches:
        members = [rows[landmark] for landmark in patch.ids]
        gain += robustly_linearized(patch, old[members])[2]
        gain -= robustly_linearized(patch, new[members])[2]
    return gain >= 0
