"""The projection of the landmarks around the vehicle, from normal equations that are kept.

From one projection to the next, few patches change and few landmarks move far. So each patch is
linearized once, and again only when it changes or one of its landmarks has moved.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry import Array, flat
from .normal_equations import DenseEquations, damped_step
from .patches import Patch
from .projection import MOST_STEPS, Projection, gauged

_MOVED = 0.01  # of the landmarks' spread; a smaller move leaves a patch as good as linear
_SPARE = 40  # places for landmarks that are yet to come


class _Term(NamedTuple):
    patch: Patch
    places: Array  # of its landmarks in the equations
    residuals: Array
    slopes: Array


class Window:
    def __init__(self) -> None:
        self._clear(0)

    def project(
        self,
        patches: Sequence[Patch],
        ids: Sequence[int],
        points: Array,
        free: int,
        homes: Mapping[int, complex],
    ) -> Projection:
        """Move the first `free` of the landmarks; the others stay."""
        if not free:
            return Projection(points, np.zeros((0, 0)), 0.0)
        places, points = self._places_of(ids, points), points.copy()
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
            points[:free] += step
            if abs(step).max() <= reach:
                break
        return Projection(gauged(points, ids, free, homes), information, 0.0)

    def _clear(self, size: int) -> None:
        self._places: dict[int, int] = {}
        self._terms: dict[int, _Term] = {}  # by the identity of the patch, which the term keeps
        self._at = np.zeros(size, complex)  # where each landmark is linearized
        self._equations = DenseEquations(size)

    def _places_of(self, ids: Sequence[int], points: Array) -> Array:
        new = [row for row, one in enumerate(ids) if one not in self._places]
        if len(self._places) + len(new) > len(self._at):  # that also clears the rounding errors
            self._clear(len(ids) + min(len(ids), _SPARE))
            new = list(range(len(ids)))
        for row in new:
            self._at[len(self._places)] = points[row]
            self._places[ids[row]] = len(self._places)
        return np.array([self._places[one] for one in ids])

    def _follow(self, patches: Sequence[Patch], moved: set[int]) -> None:
        wanted = {id(patch): patch for patch in patches}
        for key, term in list(self._terms.items()):
            if key not in wanted or not moved.isdisjoint(term.patch.ids):
                self._equations.add(*self._terms.pop(key)[1:], sign=-1.0)
        for key, patch in wanted.items():
            if key not in self._terms:
                places = np.array([self._places[one] for one in patch.ids])
                term = self._terms[key] = _Term(patch, places, *patch.linearized(self._at[places]))
                self._equations.add(*term[1:])
