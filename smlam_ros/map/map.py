"""The map in all its parts."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..geometry import PointSet, coordinates_of, independent, submatrix
from .grid_fit import GridFit
from .landmarks import Landmarks
from .relative_database import RelativeDatabase
from .saved_map import SavedMap
from .walls import Walls

WINDOW = 48  # landmarks around the vehicle whose joint covariance is kept; more cost time
_LOOSE = 2 * 0.6**2  # m²; drift has parted a landmark known worse than this from the vehicle
_MERGES_KEPT = 1_000  # a keyframe that is tied to an id merged before these uses its other anchors


class Map:
    def __init__(self, saved: SavedMap) -> None:
        self.landmarks = Landmarks(saved)
        self.relative_database = RelativeDatabase(self.landmarks, saved.patches)
        self.new_wall_id = itertools.count(-1, -1).__next__  # below 0, unlike a landmark's
        self.walls = Walls.loaded([self.new_wall_id() for _ in saved.walls], saved.walls)
        self.wall_anchors: dict[int, complex] = {}  # their ids are counted with the walls'
        self.grid_fit = saved.grid and GridFit(saved.grid)
        self.merged_ids: dict[int, int] = {}  # what each merged landmark is now
        self.removals = 0  # landmarks merged or retired so far
        self._window_rows: dict[int, int] = {}  # of the window's landmarks, in its covariance
        self._window_variances: dict[int, float] = {}
        self._window_covariance: Floats = np.zeros((0, 0))
        self._tight: set[int] | None = None  # None: all

    def anchors(self) -> dict[int, complex]:
        """Return points that move with the map, by their ids. Merged ids still have a place."""
        found = dict(zip(self.landmarks.ids.tolist(), self.landmarks.points.tolist(), strict=True))
        return found | {old: found[new] for old, new in self.merged_ids.items()} | self.wall_anchors

    def current_id(self, landmark: int) -> int | None:
        """Return what a landmark is after merges; None if it has been retired."""
        return landmark if landmark in self.landmarks else self.merged_ids.get(landmark)

    def known(self, rows: Ints) -> PointSet:
        """Return landmarks with their covariance relative to those around the vehicle."""
        known = independent(self.landmarks.points[rows], self.landmarks.variances[rows])
        ids = self.landmarks.ids[rows].tolist()
        if inside := [index for index, landmark in enumerate(ids) if landmark in self._window_rows]:
            source = coordinates_of([self._window_rows[ids[index]] for index in inside])
            target = coordinates_of(inside)
            known.covariance[target[:, None], target] += submatrix(self._window_covariance, source)
        return known

    def variances(self, rows: Ints) -> Floats:
        """Return the xx + yy of `known`."""
        ids, window = self.landmarks.ids[rows].tolist(), self._window_variances
        variances: Floats = 2 * self.landmarks.variances[rows] + np.array(
            [window.get(key, 0.0) for key in ids]
        )
        return variances

    @property
    def all_tight(self) -> bool:
        return self._tight is None or len(self._tight) == len(self.landmarks)

    def loose(self, rows: Ints | Sequence[int]) -> Bools:
        """Say which landmarks may be off by a loop's drift, as seen from the vehicle."""
        if self._tight is None or self.all_tight:
            return np.zeros(len(rows), bool)
        tight = [landmark in self._tight for landmark in self.landmarks.ids.take(rows).tolist()]
        loose: Bools = ~(np.array(tight, bool) | self.landmarks.surveyed.take(rows))
        return loose

    def add(self, point: complex, variance: float) -> int:
        landmark = self.landmarks.add(point, variance)
        if self._tight is not None:
            self._tight.add(landmark)
        return landmark

    def retire(self, landmark: int) -> None:
        self.relative_database.remove(landmark)
        self.merged_ids = {old: new for old, new in self.merged_ids.items() if new != landmark}
        self._remove(landmark)

    def merge(self, duplicate: int, kept: int) -> None:
        """Give all that is known of a duplicate to the landmark that is kept."""
        self.relative_database.rename(duplicate, kept)
        newest = list(self.merged_ids.items())[1 - _MERGES_KEPT :]
        self.merged_ids = {old: kept if new == duplicate else new for old, new in newest}
        self.merged_ids[duplicate] = kept
        self._remove(duplicate)

    def set_window(self, ids: list[int], window: PointSet, tracked: Sequence[int]) -> None:
        """Take the joint covariance of the nearby landmarks, of which some are `tracked` now."""
        self._window_rows = {landmark: row for row, landmark in enumerate(ids)}
        held = [self._window_rows[landmark] for landmark in tracked]
        relative = window.relative_to(held)
        self._window_covariance, variances = relative.covariance, relative.variances()
        self._window_variances = dict(zip(ids, variances.tolist(), strict=True))
        self._tight = {key for key, value in self._window_variances.items() if value <= _LOOSE}
        self._tight.update(tracked)
        if len(tracked) >= 3:
            rows = np.array(self.landmarks.rows(tracked))
            free = ~self.landmarks.surveyed[rows]
            self.landmarks.variances[rows[free]] = np.maximum(variances[held][free] / 2, 1e-6)

    def forget_window(self) -> None:
        self._window_rows, self._window_variances, self._tight = {}, {}, None

    def _remove(self, landmark: int) -> None:
        self.landmarks.remove(landmark)
        self.removals += 1
        if self._tight is not None:
            self._tight.discard(landmark)
