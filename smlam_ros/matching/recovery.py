"""Relocation among points put to use: finding a lost vehicle, and a loop's other end."""

from __future__ import annotations

import math
from concurrent.futures import Future, wait

import numpy as np

from ..arrays import Ints
from ..frontend.local_map import LocalMap
from ..geometry import Pose, pose_at
from ..jobs import in_background
from ..map.landmarks import Landmarks
from ..map.map import Map
from .matches import Identities
from .points import Found, unmatched_tracks
from .relocation.relocator import Relocator
from .relocation.triangle_index import TriangleIndex
from .relocation.verification import rival_support, settle, tolerances_of

_MAX_DRIFT = 40.0  # m that a loop may arrive off; more gives look-alikes more room
_LOOP_PERIOD = 0.5  # s between searches for a loop's other end; it trades delay for time
_RECENT = 30  # the newest landmarks, which may be an open loop's duplicates
_NEARBY = 150  # landmarks are searched while there is still a pose, so that the work is bounded
_INLINE = 500  # landmarks; a larger index is built on a thread, and the search waits for it
_STALE = 0.15  # of an index's landmarks may come or go before it is built anew
_MAP_ERROR = 0.015**2  # m²; a landmark's own variance covers its nearest neighbours only


class _Search:
    """A relocator over some of the landmarks."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._ids: Ints = np.zeros(0, int)
        self._relocator: Relocator | None = None
        self.building: Future[TriangleIndex] | None = None

    def index_of(self, landmarks: Landmarks, rows: Ints, stale: float) -> TriangleIndex | None:
        """Return an index of these landmarks, or of nearly the same up to a `stale` share.

        None while it is being built.
        """
        ids = landmarks.ids[rows]
        if not self.building and _differences(ids, self._ids) > stale * len(ids):
            given = landmarks.points[rows], landmarks.variances[rows] + _MAP_ERROR
            self._ids, self._relocator = ids, None
            if len(ids) > _INLINE:
                self.building = in_background(TriangleIndex, *given)
                return None
            self._relocator = Relocator(TriangleIndex(*given), self._order)
        if self.building and self.building.done():
            self._relocator, self.building = Relocator(self.building.result(), self._order), None
        return self._relocator.index if self._relocator else None

    def run(
        self, local_map: LocalMap, tracks: list[int], landmarks: Landmarks, rows: Ints, stale: float
    ) -> Found:
        if len(rows) < 4 or self.index_of(landmarks, rows, stale) is None:
            return Found()
        assert self._relocator is not None
        found = self._relocator.update(tracks, local_map.shape(tracks))
        pairs = ((tracks[row], int(self._ids[column])) for row, column in found.pairs)
        named = {track: key for track, key in pairs if key in landmarks}
        return Found(named, True, found.ambiguous)


class Recovery:
    def __init__(self, order: str = "hybrid") -> None:
        self._order = order
        self.reset()

    def reset(self) -> None:
        self._whole, self._nearby, self._loop = (_Search(self._order) for _ in range(3))
        self._next_loop_search = -math.inf

    def prepare(self, world: Map) -> None:
        """Begin to index a large map, as a search of all of it will follow."""
        if len(world.landmarks) > _INLINE:
            search, rows, stale = self._search_of(world, None)
            search.index_of(world.landmarks, rows, stale)

    def settle(self) -> None:
        """Wait for an index that is being built."""
        if self._whole.building:
            wait([self._whole.building])

    def relocate(
        self,
        local_map: LocalMap,
        identities: Identities,
        world: Map,
        near: Pose | None = None,
        tracks: list[int] | None = None,
    ) -> Found:
        """Seek some tracks, or the unmatched ones, in the whole map or near a pose."""
        if tracks is None:
            unmatched = unmatched_tracks(local_map, identities)
            tracks = [track.id for track in unmatched if track.sightings > 1]
        search, rows, stale = self._search_of(world, near)
        return _unrefused(search.run(local_map, tracks, world.landmarks, rows, stale), identities)

    def lead(self, local_map: LocalMap, tracks: list[int], world: Map, pose: Pose) -> int | None:
        """Return how many more of the tracks this pose explains than any other place near it.

        None if it explains too few for a look-alike to mean anything.
        """
        if min(len(tracks), len(world.landmarks)) < 4:
            return None
        search, rows, stale = self._search_of(world, pose)
        index = search.index_of(world.landmarks, rows, stale)
        assert index is not None  # a small one is built at once
        features = local_map.shape(tracks)
        radius = tolerances_of(features, index)[1]
        here = settle(features, index, pose_at(pose.position - index.origin, pose.yaw), radius)
        if len(here.pairs) < 3:
            return None
        support = rival_support(features, index, here, radius)
        return len(here.pairs) - support if max(support, len(here.pairs)) >= 4 else None

    def find_loop(
        self, local_map: LocalMap, identities: Identities, world: Map, pose: Pose
    ) -> Found:
        """Seek the tracks among old landmarks that drift has put outside the gate."""
        if local_map.stamp < self._next_loop_search:
            return Found()
        self._next_loop_search = local_map.stamp + _LOOP_PERIOD
        if world.all_tight:
            return Found()
        landmarks, present = world.landmarks, identities.landmarks
        tracks = [track.id for track in local_map.tracks if track.steady]
        revisited = sum(key < landmarks.next_id - _RECENT for key in present.values())
        if len(tracks) < 4 or revisited >= 2:  # on ground mapped long ago, no loop is open
            return Found()
        rows = landmarks.near(pose.position, float(abs(local_map.at(tracks)).max()) + _MAX_DRIFT)
        rows = _nearest(landmarks, rows[world.loose(rows)], pose)
        named = self._loop.run(local_map, tracks, landmarks, rows, _STALE).landmarks
        named = {track: key for track, key in named.items() if key not in present.values()}
        found = _unrefused(Found(named), identities)
        duplicates = landmarks.rows(present[track] for track in named if track in present)
        loose = world.loose(landmarks.rows(found.landmarks.values())).any()
        return found if loose and not landmarks.surveyed[duplicates].any() else Found()

    def _search_of(self, world: Map, near: Pose | None) -> tuple[_Search, Ints, float]:
        """Return a search, the rows of its landmarks, and how stale their index may be."""
        rows = np.arange(len(world.landmarks))
        if near is None or len(rows) <= _NEARBY:
            return self._whole, rows, _STALE * (len(rows) > _INLINE)
        return self._nearby, _nearest(world.landmarks, rows, near), _STALE


def _differences(first: Ints, second: Ints) -> int:
    return 0 if np.array_equal(first, second) else len(np.setxor1d(first, second, True))


def _unrefused(found: Found, identities: Identities) -> Found:
    """Leave out the pairs that have been refused. Fewer than four are no relocation."""
    named = dict(found.landmarks.items() - identities.refused)
    return found._replace(landmarks=named if len(named) >= 4 else {})


def _nearest(landmarks: Landmarks, rows: Ints, pose: Pose) -> Ints:
    if len(rows) <= _NEARBY:
        return rows
    distances = abs(landmarks.points[rows] - pose.position)
    return np.sort(rows[distances.argpartition(_NEARBY)[:_NEARBY]])
