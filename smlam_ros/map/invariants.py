"""Pradalier's own relative databases: filtered lengths and areas (§4.4.1 and §5.2.3)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..arrays import Floats, Ints
from ..association.invariants import Invariants, Segments, Triangles, combinations, invariants_of
from ..geometry import GATE, PointSet

_Key = tuple[int, ...]  # the ids of a segment's or a triangle's tracks, in rising order


class InvariantDatabase:
    """Each length and each signed area has a Kalman filter of its own."""

    def __init__(self) -> None:
        self._filters: dict[_Key, tuple[float, float]] = {}  # the value and its variance
        self._involving: defaultdict[int, set[_Key]] = defaultdict(set)  # §5.2.4

    def tracks(self) -> Ints:
        return np.array(list(self._involving), int)

    def update(self, ids: Ints, points: PointSet, fresh: Ints) -> None:
        """Filter the invariants that involve a `fresh` one of these points. Their ids must rise."""
        segments, triangles = invariants_of(points)
        for corners, values, variances in (
            (segments.ends, segments.lengths, segments.variances),
            (triangles.corners, triangles.areas, triangles.area_variances),
        ):
            new = np.isin(corners, fresh).any(1)
            keys = map(tuple, ids[corners[new]].tolist())
            for entry in zip(keys, values[new].tolist(), variances[new].tolist(), strict=True):
                self._filter(*entry)

    def rename(self, old: int, new: int | None) -> None:
        """Give a track's invariants to another one, or with None delete them."""
        for key in self._involving.pop(old, ()):
            value, variance = self._filters.pop(key)
            for track in set(key) - {old}:
                self._involving[track].remove(key)
            if new is not None and new not in key:
                renamed = [new if track == old else track for track in key]
                sign = _parity(renamed) if len(key) == 3 else 1
                self._filter(tuple(sorted(renamed)), sign * value, variance)

    def involving(self, ids: Iterable[int], size: int) -> tuple[Ints, Floats]:
        """Return the tracks of some segments or triangles, and their values with variances."""
        keys = sorted(
            {key for one in ids for key in self._involving.get(one, ()) if len(key) == size}
        )
        table = np.array([self._filters[key] for key in keys]).reshape(-1, 2)
        return np.array(keys, int).reshape(-1, size), table

    def among(self, ids: Ints) -> Invariants:
        """Return those that are known among some tracks, sorted for the matcher's search."""
        ends, lengths = self._looked_up(ids, 2)
        segments = Segments.sorted(ends, *lengths.T)
        corners, areas = self._looked_up(ids, 3)
        triangles = Triangles.sorted(corners, areas[:, 0], areas[:, 1], segments, len(ids))
        return Invariants(segments, triangles)

    def _looked_up(self, ids: Ints, size: int) -> tuple[Ints, Floats]:
        corners = ids.argsort()[combinations(len(ids), size)]
        found = [self._filters.get(tuple(key)) for key in ids[corners].tolist()]
        known = np.array([entry is not None for entry in found], bool)
        return corners[known], np.array([entry for entry in found if entry]).reshape(-1, 2)

    def _filter(self, key: _Key, measured: float, noise: float) -> None:
        if key not in self._filters:
            self._filters[key] = measured, noise
            for track in key:
                self._involving[track].add(key)
            return
        value, variance = self._filters[key]
        if (measured - value) ** 2 <= GATE * (variance + noise):
            gain = variance / (variance + noise)
            self._filters[key] = value + gain * (measured - value), (1 - gain) * variance


def _parity(order: list[int]) -> int:
    """Return the sign that a triangle's area gets when its corners are sorted."""
    first, second, third = order
    return -1 if (first > second) ^ (first > third) ^ (second > third) else 1
