"""A changing world: landmarks that are gone, and landmarks that are mapped twice."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable

import numpy as np

from ..association.invariants import spans
from ..map.landmarks import MIN_SEPARATION, Landmarks
from ..map.map import Map
from ..settings import Settings
from .scene import Scene

_MERGE_PERIODS = (10.0, 3.0)  # s between two looks for duplicates: as a rule, and after growth
_MOST_CHECKED = 100  # landmarks at a time, which bounds the work


class Upkeep:
    def __init__(self, settings: Settings, world: Map) -> None:
        self._map, self._reach = world, settings.max_range
        self._merged_at, self._next_id = -math.inf, 0
        self._founded: dict[int, int] = {}  # by each live track that has made a landmark

    def found(self, track: int, landmark: int, live: Container[int]) -> None:
        self._founded = {key: value for key, value in self._founded.items() if key in live}
        self._founded[track] = landmark

    def update(self, scene: Scene, faulty: Iterable[int]) -> Scene:
        """Retire the `faulty` landmarks, and those made by a thing that then moved.

        One that has only been moved is mapped again from its track. A surveyed one stays.
        """
        removals, landmarks = self._map.removals, self._map.landmarks
        made = (self._founded.pop(track, None) for track in scene.local_map.sighting.caught)
        for landmark in (*faulty, *made):
            if landmark is None or landmark not in landmarks:
                continue
            if not landmarks.surveyed[landmarks.rows([landmark])[0]]:
                self._map.retire(landmark)
        self._merge(scene)
        return scene if self._map.removals == removals else scene.following(self._map)

    def _merge(self, scene: Scene) -> None:
        """Look around after new landmarks, and now and then for those that the map has moved."""
        landmarks, stamp = self._map.landmarks, scene.local_map.stamp
        if not 0 <= stamp - self._merged_at < _MERGE_PERIODS[self._next_id != landmarks.next_id]:
            self._merged_at, self._next_id = stamp, landmarks.next_id
            ids = landmarks.ids[landmarks.near(scene.fix.pose.position, self._reach)].tolist()
            merge_duplicates(self._map, ids[-_MOST_CHECKED:])


def merge_duplicates(world: Map, ids: list[int]) -> bool:
    """Merge these landmarks with any that stand at the same place. Say if there were any."""
    pairs = _duplicates(world.landmarks, ids)
    for duplicate, kept in pairs:
        world.merge(duplicate, kept)
    return bool(pairs)


def _duplicates(landmarks: Landmarks, ids: list[int]) -> list[tuple[int, int]]:
    """Return pairs of a duplicate and the one to keep, the surveyed or else the older."""
    if not ids:
        return []
    rows = np.array(landmarks.rows(ids))
    points = landmarks.points[rows]
    others = landmarks.near(points[0], float(abs(points - points[0]).max()) + MIN_SEPARATION)
    others = others[landmarks.points[others].real.argsort()]  # only neighbours in x can be near
    across, reach = landmarks.points[others].real, 0.7 * MIN_SEPARATION
    asked, hits = spans(
        across.searchsorted(points.real - reach), across.searchsorted(points.real + reach)
    )
    first, second = rows[asked], others[hits]
    close = (first != second) & (abs(points[asked] - landmarks.points[second]) < reach)
    found, taken = [], set[int]()
    for pair in zip(first[close].tolist(), second[close].tolist(), strict=True):
        duplicate, kept = sorted(
            pair, key=lambda row: (landmarks.surveyed[row], -landmarks.ids[row])
        )
        if taken.isdisjoint(pair) and not landmarks.surveyed[duplicate]:
            taken.update(pair)
            found.append((int(landmarks.ids[duplicate]), int(landmarks.ids[kept])))
    return found
