"""The walls, verified and waiting, with all that the filter does not hold of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry import Array
from ..map.saved_map import SavedWall
from ..sensing.detectors.segments import Segments, evident_bend

_MOST_TURN = 0.04  # rad along one wall; a curve is mapped in pieces


@dataclass(eq=False)
class Wall:
    id: int  # below 0, so that it is no point landmark's
    place: complex  # a point on it, as last estimated
    direction: complex  # the free side is on the left
    start: float  # m along it from `place`
    end: float
    variances: tuple[float, float] = (1.0, 1.0)  # of offset and angle, in its best sighting
    last_seen: float = -np.inf
    viewpoint: complex = complex("inf")  # from which it was last credited
    score: int = 0  # viewpoints; it waits until it has min_score
    misses: int = 0  # viewpoints in a row from which the beams passed through it
    verified: bool = False
    bend: tuple[float, float] = (0.0, 1.0)  # curvature in 1/m over all sightings, and its variance

    def along(self, points: Array) -> Array:
        return ((points - self.place) / self.direction).real

    def learn(self, variances: list[float], curvature: float, variance: float) -> None:
        if variances[1] < self.variances[1]:
            self.variances = variances[0], variances[1]
        gain = self.bend[1] / (self.bend[1] + variance)
        self.bend = self.bend[0] + gain * (curvature - self.bend[0]), (1 - gain) * self.bend[1]

    def grow(self, ends: Array) -> None:
        along = self.along(ends).tolist()
        start, end = min(self.start, *along), max(self.end, *along)
        if evident_bend(*self.bend) * (end - start) <= _MOST_TURN:
            self.start, self.end = start, end

    def ends(self) -> Array:
        return self.place + self.direction * np.array([self.start, self.end])


def as_segments(walls: Sequence[Wall]) -> Segments:
    """Return walls as segments about their middles."""
    table = [
        (one.place, one.direction, one.start, one.end, *one.variances, *one.bend) for one in walls
    ]
    columns = np.array(table, complex).reshape(-1, 8)
    middles = (columns[:, 2] + columns[:, 3]).real / 2
    centroids, extents = columns[:, 0] + middles * columns[:, 1], columns[:, 2:4].real
    return Segments(
        centroids,
        columns[:, 1],
        extents - middles[:, None],
        columns[:, 4:6].real,
        columns[:, 6:].real,
    )


class WallMap(dict[int, Wall]):
    def __init__(self, saved: Iterable[SavedWall]) -> None:
        self._ids = itertools.count(-1, -1)
        for start, end, offset, angle in saved:
            half, variances = abs(end - start) / 2, (offset**2, angle**2)
            wall = Wall(
                self.new_id(), (start + end) / 2, (end - start) / half / 2, -half, half, variances
            )
            wall.verified, self[wall.id] = True, wall

    def new_id(self) -> int:
        return next(self._ids)

    def verified(self) -> list[Wall]:
        return [one for one in self.values() if one.verified]

    def saved(self) -> tuple[SavedWall, ...]:
        return tuple(
            SavedWall(*one.ends().tolist(), *np.sqrt(one.variances).tolist())
            for one in self.verified()
        )
