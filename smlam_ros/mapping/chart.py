"""The map in all its parts: the absolute map, the relative database, and their ties to tracks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..geometry import Array, PointSet, coordinates_of, independent, submatrix
from ..map import patches
from ..map.landmarks import AbsoluteMap
from ..map.patches import Patch
from ..map.relative_database import RelativeDatabase
from ..map.saved_map import SavedMap
from ..sensing.observations import Diameter
from .constellation import Constellation, Track

WINDOW = 48  # landmarks around the vehicle whose joint covariance is kept for matching
_NEIGHBOURS = 8  # that a leaving track is measured against
_LOOSE = 2 * 0.6**2  # m²; drift has parted a landmark known worse than this from the vehicle


class Chart:
    def __init__(self, saved: SavedMap, constellation: Constellation) -> None:
        self.landmarks = AbsoluteMap(saved)
        self.relative_database = RelativeDatabase(self.landmarks, saved.patches)
        self._constellation = constellation
        self._places: dict[int, int] = {}  # of the window's landmarks, in its covariance
        self._variances: dict[int, float] = {}
        self._covariance = np.zeros((0, 0))
        self._tight: set[int] | None = None  # None: all
        self._heirs: dict[int, int] = {}  # of merged landmarks
        self.removed: list[tuple[int, int | None]] = []  # with their heirs, until the backend looks

    def positions(self) -> dict[int, complex]:
        """Return every landmark's position by its id. A merged landmark is where its heir is."""
        found = dict(zip(self.landmarks.ids.tolist(), self.landmarks.points.tolist(), strict=True))
        return found | {old: found[new] for old, new in self._heirs.items() if new in found}

    def known(self, rows: Array) -> PointSet:
        """Return landmarks with their covariance relative to those around the vehicle."""
        known = independent(self.landmarks.points[rows], self.landmarks.variances[rows])
        ids = self.landmarks.ids[rows].tolist()
        inside = [index for index, one in enumerate(ids) if one in self._places]
        if inside:
            source = coordinates_of([self._places[ids[index]] for index in inside])
            target = coordinates_of(inside)
            known.covariance[target[:, None], target] += submatrix(self._covariance, source)
        return known

    def variances(self, rows: Array) -> Array:
        """Return the xx + yy of `known`."""
        window = [self._variances.get(one, 0.0) for one in self.landmarks.ids[rows].tolist()]
        return 2 * self.landmarks.variances[rows] + window

    @property
    def all_tight(self) -> bool:
        return self._tight is None or len(self._tight) == len(self.landmarks)

    def loose(self, rows: Array) -> Array:
        """Say which landmarks may be off by a loop's drift, as seen from the vehicle."""
        if self._tight is None or self.all_tight:
            return np.zeros(len(rows), bool)
        tight = [one in self._tight for one in self.landmarks.ids[rows].tolist()]
        return ~(np.array(tight, bool) | self.landmarks.surveyed[rows])

    def forget_drift(self) -> None:
        self._places, self._variances, self._tight = {}, {}, None

    def add(self, track: Track, point: complex, variance: float) -> None:
        track.landmark = self.landmarks.add(point, variance)
        if self._tight is not None:
            self._tight.add(track.landmark)

    def name(self, track: Track, landmark: int) -> None:
        """Make a track this landmark. If it was another, the two are one."""
        if track.landmark is not None and track.landmark != landmark:
            self.remove(track.landmark, landmark)
        track.landmark = landmark

    def remove(self, landmark: int, heir: int | None = None) -> None:
        """Retire a landmark, or merge it into its heir."""
        if heir is None:
            self.relative_database.remove(landmark)
        else:
            self.relative_database.rename(landmark, heir)
            self._heirs = {
                old: heir if new == landmark else new for old, new in self._heirs.items()
            }
            self._heirs[landmark] = heir
        self.landmarks.remove(landmark)
        if self._tight is not None:
            self._tight.discard(landmark)
        self.removed.append((landmark, heir))
        for track in self._constellation.tracks:
            if track.landmark == landmark:
                track.landmark = heir

    def record(self, leaving: Sequence[Track]) -> None:
        """Put what these tracks know into the relative database. They must then be removed."""
        for owner, patch in self.patches_of(leaving):
            self.relative_database.add(owner, patch)
        self.landmarks.diameters.update(self.diameters_with(leaving))

    def diameters_with(self, tracks: Sequence[Track]) -> dict[int, Diameter]:
        """Return the diameters of these tracks' landmarks, with what the tracks add to them."""
        found: dict[int, Diameter] = {}
        for track in tracks:
            if (one := track.landmark) is not None and track.diameter is not None:
                found[one] = track.diameter.fused(
                    found.get(one) or self.landmarks.diameters.get(one)
                )
        return found

    def patches_of(self, leaving: Sequence[Track]) -> list[tuple[int, Patch]]:
        constellation, found = self._constellation, list[tuple[int, Patch]]()
        if all(track.landmark is None for track in leaving):
            return found
        tracks, points = constellation.tracks, constellation.points.tolist()
        staying = constellation.identified()
        for track in sorted(leaving, key=lambda one: one.last_seen):
            if track.landmark is None:
                continue
            index = tracks.index(track)
            staying.remove(index)
            nearest = sorted(staying, key=lambda other: abs(points[other] - points[index]))
            for patch in self._measured([index, *nearest[:_NEIGHBOURS]], patches.measure):
                found.append((track.landmark, patch))
        return found

    def live_patches(self) -> list[Patch]:
        """Return what the constellation knows and the database does not yet."""
        return self._measured(self._constellation.identified(), patches.whole)

    def set_window(self, ids: list[int], window: PointSet, seeds: Sequence[int]) -> None:
        """Take the joint covariance of the nearby landmarks. `seeds` are the constellation's."""
        self._places = {one: place for place, one in enumerate(ids)}
        held = [self._places[one] for one in seeds]
        relative = window.relative_to(held)
        self._covariance, variances = relative.covariance, relative.variances()
        self._variances = dict(zip(ids, variances.tolist(), strict=True))
        self._tight = {one for one, v in self._variances.items() if v <= _LOOSE}.union(seeds)
        if len(seeds) >= 3:
            rows = np.array(self.landmarks.rows(seeds))
            free = ~self.landmarks.surveyed[rows]
            self.landmarks.variances[rows[free]] = np.maximum(variances[held][free] / 2, 1e-6)

    def _measured(self, indices: list[int], measure: Callable[..., Patch]) -> list[Patch]:
        tracks = self._constellation.tracks
        ids = [one for index in indices if (one := tracks[index].landmark) is not None]
        if len(set(ids)) < 2:
            return []
        return [measure(ids, self._constellation.shape(indices))]
