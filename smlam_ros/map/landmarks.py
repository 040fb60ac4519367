"""The absolute map: where each verified landmark stands."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Floats, Ints, Points
from ..sensing.observations import Diameter
from .saved_map import SavedLandmark, SavedMap

MIN_SEPARATION = 0.5  # m between any two landmarks, as in Pradalier §6.1
_GAUGE = 4  # the first landmarks fix the map frame; with two, their noise would turn the whole map


class Landmarks:
    """Arrays with one row for each landmark."""

    def __init__(self, saved: SavedMap) -> None:
        landmarks = saved.landmarks
        self.ids: Ints = np.array([landmark.id for landmark in landmarks], int)
        self.points: Points = np.array(
            [complex(landmark.x, landmark.y) for landmark in landmarks], complex
        )
        self.variances: Floats = np.array(
            [landmark.stddev**2 for landmark in landmarks]
        )  # of each axis
        self.surveyed = np.array([landmark.surveyed for landmark in landmarks], bool)
        self.homes = {
            landmark.id: landmark.home for landmark in landmarks if landmark.home is not None
        }
        self.diameters = {
            landmark.id: landmark.diameter
            for landmark in landmarks
            if landmark.diameter is not None
        }
        self.shapes = {landmark.id: landmark.shape for landmark in landmarks if landmark.shape}
        self.next_id = max(saved.next_id, int(self.ids.max(initial=-1)) + 1)
        self._rows = {landmark.id: row for row, landmark in enumerate(landmarks)}

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, landmark: int | None) -> bool:
        return landmark in self._rows

    def rows(self, ids: Iterable[int]) -> list[int]:
        return [self._rows[landmark] for landmark in ids]

    def at(self, ids: Iterable[int]) -> Points:
        return self.points.take(self.rows(ids))

    def position(self, landmark: int) -> complex:
        return self.points.item(self._rows[landmark])

    def entry(self, landmark: int) -> tuple[complex, float]:
        """Return a landmark's position and its variance."""
        row = self._rows[landmark]
        return self.points.item(row), self.variances.item(row)

    def near(self, point: complex, radius: float) -> Ints:
        """Return the rows of the landmarks within a radius."""
        return (abs(self.points - point) <= radius).nonzero()[0]

    def add(self, point: complex, variance: float) -> int:
        landmark, self.next_id = self.next_id, self.next_id + 1
        if len(self.homes) == len(self) < _GAUGE:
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
        self._rows = {landmark: row for row, landmark in enumerate(self.ids.tolist())}
        if landmark in self.homes:  # the frame stays where it is, and the oldest hold it there
            oldest = self.ids[:_GAUGE].tolist()
            self.homes = {landmark: self.position(landmark) for landmark in oldest}

    def saved(self, points: Points, newer: dict[int, Diameter]) -> tuple[SavedLandmark, ...]:
        diameters = self.diameters | newer
        columns = (self.ids, points, np.sqrt(self.variances), self.surveyed)
        return tuple(
            SavedLandmark(
                landmark,
                point.real,
                point.imag,
                stddev,
                surveyed,
                self.homes.get(landmark),
                diameters.get(landmark),
                self.shapes.get(landmark, ""),
            )
            for landmark, point, stddev, surveyed in zip(
                *(c.tolist() for c in columns), strict=True
            )
        )
