"""The absolute map: where each verified landmark stands."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..geometry import Array
from ..sensing.observations import Diameter
from .saved_map import SavedLandmark, SavedMap

MIN_SEPARATION = 0.5  # m between any two landmarks, as in Pradalier §6.1
_FOUNDERS = 4  # the first landmarks, which fix the map frame


class AbsoluteMap:
    """Arrays with one row for each landmark."""

    def __init__(self, saved: SavedMap) -> None:
        landmarks = saved.landmarks
        self.ids = np.array([one.id for one in landmarks], int)
        self.points = np.array([complex(one.x, one.y) for one in landmarks], complex)
        self.variances = np.array([one.stddev**2 for one in landmarks], float)  # of each axis
        self.surveyed = np.array([one.surveyed for one in landmarks], bool)
        self.homes = {one.id: one.home for one in landmarks if one.home is not None}
        self.diameters = {one.id: one.diameter for one in landmarks if one.diameter is not None}
        self.next_id = max(saved.next_id, int(self.ids.max(initial=-1)) + 1)
        self._rows = {one.id: row for row, one in enumerate(landmarks)}

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, landmark: int | None) -> bool:
        return landmark in self._rows

    def rows(self, ids: Iterable[int | None]) -> list[int]:
        return [self._rows[one] for one in ids if one is not None]

    def at(self, ids: Iterable[int | None]) -> Array:
        return self.points.take(self.rows(ids))

    def position(self, landmark: int) -> complex:
        return self.points.item(self._rows[landmark])  # type: ignore[no-any-return]

    def entry(self, landmark: int) -> tuple[complex, float]:
        """Return a landmark's position and its variance."""
        row = self._rows[landmark]
        return self.points.item(row), self.variances.item(row)

    def near(self, point: complex, radius: float) -> Array:
        """Return the rows of the landmarks within a radius."""
        return (abs(self.points - point) <= radius).nonzero()[0]

    def add(self, point: complex, variance: float) -> int:
        landmark, self.next_id = self.next_id, self.next_id + 1
        if len(self.homes) == len(self) < _FOUNDERS:
            self.homes[landmark] = point
        self._rows[landmark] = len(self)
        self.ids, self.points = np.append(self.ids, landmark), np.append(self.points, point)
        self.variances = np.append(self.variances, variance)
        self.surveyed = np.append(self.surveyed, False)
        return landmark

    def remove(self, landmark: int) -> None:
        keep = self.ids != landmark
        self.diameters.pop(landmark, None)
        self.ids, self.points = self.ids[keep], self.points[keep]
        self.variances, self.surveyed = self.variances[keep], self.surveyed[keep]
        self._rows = {one: row for row, one in enumerate(self.ids.tolist())}
        if landmark in self.homes:  # the frame stays where it is, and the oldest hold it there
            founders = self.ids[:_FOUNDERS].tolist()
            self.homes = {one: self.position(one) for one in founders}

    def saved(self, points: Array, newer: dict[int, Diameter]) -> tuple[SavedLandmark, ...]:
        diameters = self.diameters | newer
        columns = (self.ids, points, np.sqrt(self.variances), self.surveyed)
        return tuple(
            SavedLandmark(
                one,
                point.real,
                point.imag,
                stddev,
                surveyed,
                self.homes.get(one),
                diameters.get(one),
            )
            for one, point, stddev, surveyed in zip(*(c.tolist() for c in columns), strict=True)
        )
