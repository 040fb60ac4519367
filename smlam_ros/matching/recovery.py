"""Relocation among points put to use: finding a lost vehicle, and a loop's other end."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Ints
from ..frontend.local_map import LocalMap
from ..geometry import Pose
from ..map.landmarks import Landmarks
from ..map.map import Map
from .matches import Identities
from .points import Found, unmatched_tracks
from .relocation.relocator import Relocator
from .relocation.triangle_index import TriangleIndex

_MAX_DRIFT = 40.0  # m that a loop may arrive off; more gives look-alikes more room
_LOOP_PERIOD = 0.5  # s between searches for a loop's other end; it trades delay for time
_RECENT = 30  # the newest landmarks, which may be an open loop's duplicates
_NEARBY = 150  # landmarks are searched while there is still a pose, so that the work is bounded
_STALE = 0.15  # of an index's landmarks may come or go before it is built anew
_MAP_ERROR = 0.015**2  # m²; a landmark's own variance covers its nearest neighbours only


class _Search:
    """A relocator over some of the landmarks."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._ids: Ints = np.zeros(0, int)
        self._relocator: Relocator | None = None

    def run(
        self, local_map: LocalMap, tracks: list[int], landmarks: Landmarks, rows: Ints, stale: float
    ) -> Found:
        if len(ids := landmarks.ids[rows]) < 4:
            return Found()
        changed = not np.array_equal(ids, self._ids) and len(np.setxor1d(ids, self._ids))
        if self._relocator is None or changed > stale * len(ids):
            index = TriangleIndex(landmarks.points[rows], landmarks.variances[rows] + _MAP_ERROR)
            self._ids, self._relocator = ids, Relocator(index, self._order)
        found = self._relocator.update(tracks, local_map.shape(tracks))
        pairs = ((tracks[row], int(self._ids[column])) for row, column in found.pairs)
        return Found(
            {track: key for track, key in pairs if key in landmarks}, True, found.ambiguous
        )


class Recovery:
    def __init__(self, order: str = "hybrid") -> None:
        self._order = order
        self.reset()

    def reset(self) -> None:
        self._whole, self._loop = _Search(self._order), _Search(self._order)
        self._next_loop_search = -math.inf

    def relocate(
        self, local_map: LocalMap, identities: Identities, world: Map, near: Pose | None = None
    ) -> Found:
        """Seek the unmatched tracks in the whole map, or among the landmarks near a pose."""
        landmarks, unmatched = world.landmarks, unmatched_tracks(local_map, identities)
        tracks = [track.id for track in unmatched if track.sightings > 1]
        rows, stale = np.arange(len(landmarks)), 0.0
        if near is not None and len(rows) > _NEARBY:
            rows, stale = _nearest(landmarks, rows, near), _STALE
        return _unrefused(self._whole.run(local_map, tracks, landmarks, rows, stale), identities)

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


def _unrefused(found: Found, identities: Identities) -> Found:
    """Leave out the pairs that have been refused. Fewer than four are no relocation."""
    named = dict(found.landmarks.items() - identities.refused)
    return found._replace(landmarks=named if len(named) >= 4 else {})


def _nearest(landmarks: Landmarks, rows: Ints, pose: Pose) -> Ints:
    if len(rows) <= _NEARBY:
        return rows
    distances = abs(landmarks.points[rows] - pose.position)
    return np.sort(rows[distances.argpartition(_NEARBY)[:_NEARBY]])
