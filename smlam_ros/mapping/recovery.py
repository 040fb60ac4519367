"""Relocation put to use: finding a lost vehicle, and finding a loop's other end."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import Array, Pose
from ..matching.relocation import Relocator
from ..matching.triangle_index import TriangleIndex
from .chart import Chart
from .constellation import Constellation
from .identification import Identities

_MAX_DRIFT = 40.0  # m that a loop may arrive off
_LOOP_PERIOD = 0.5  # s between searches for a loop's other end
_RECENT = 30  # the newest landmarks, which may be an open loop's duplicates
_NEARBY = 150  # landmarks are searched while there is still a pose, so that the work is bounded
_STALE = 0.15  # of an index's landmarks may come or go before it is built anew
_MAP_ERROR = 0.015**2  # m²; a landmark's own variance covers its nearest neighbours only


class _Search:
    """A relocator over some of the landmarks."""

    def __init__(self, chart: Chart, constellation: Constellation) -> None:
        self._chart, self._constellation = chart, constellation
        self._ids = np.zeros(0, int)
        self._relocator: Relocator | None = None

    def run(self, rows: Array, indices: list[int], order: str, stale: float) -> Identities:
        landmarks, ids = self._chart.landmarks, self._chart.landmarks.ids[rows]
        if len(rows) < 4:
            return Identities({})
        changed = not np.array_equal(ids, self._ids) and len(np.setxor1d(ids, self._ids))
        if self._relocator is None or changed > stale * len(ids):
            index = TriangleIndex(landmarks.points[rows], landmarks.variances[rows] + _MAP_ERROR)
            self._ids, self._relocator = ids, Relocator(index, order)
        tracks = [self._constellation.tracks[index] for index in indices]
        found = self._relocator.update(tracks, self._constellation.shape(indices))
        named = {tracks[row]: int(self._ids[column]) for row, column in found.pairs}
        named = {t: one for t, one in named.items() if one in landmarks and one not in t.refused}
        return Identities(named if len(named) >= 4 else {}, True, found.ambiguous)


class Recovery:
    order = "hybrid"

    def __init__(self, constellation: Constellation, chart: Chart) -> None:
        self._constellation, self._chart = constellation, chart
        self.reset()

    def reset(self) -> None:
        self._whole, self._loop = (_Search(self._chart, self._constellation) for _ in range(2))
        self._next_loop_search = -math.inf

    def relocate(self, near: Pose | None = None) -> Identities:
        """Seek the unknown tracks in the whole map, or among the landmarks near a pose."""
        rows, tracks = np.arange(len(self._chart.landmarks)), self._constellation.tracks
        indices = [i for i in self._constellation.strangers() if tracks[i].sightings > 1]
        if near is None or len(rows) <= _NEARBY:
            return self._whole.run(rows, indices, self.order, 0.0)
        return self._whole.run(self._nearest(rows, near), indices, self.order, _STALE)

    def find_loop(self, stamp: float, pose: Pose) -> Identities:
        """Seek the constellation among old landmarks that drift has put outside the gate."""
        if stamp < self._next_loop_search:
            return Identities({})
        self._next_loop_search = stamp + _LOOP_PERIOD
        constellation, chart = self._constellation, self._chart
        if chart.all_tight:
            return Identities({})
        indices = [i for i, t in enumerate(constellation.tracks) if t.steady and t.datum is None]
        old = chart.landmarks.next_id - _RECENT
        revisited = [t for t in constellation.tracks if t.landmark is not None and t.landmark < old]
        if len(indices) < 4 or len(revisited) >= 2:  # on ground mapped long ago, no loop is open
            return Identities({})
        reach = float(abs(constellation.points[indices]).max()) + _MAX_DRIFT
        rows = chart.landmarks.near(pose.position, reach)
        rows = self._nearest(rows[chart.loose(rows)], pose)
        named = self._loop.run(rows, indices, self.order, _STALE).landmarks
        present = {track.landmark for track in constellation.tracks}
        named = {track: one for track, one in named.items() if one not in present}
        if len(named) < 4 or not chart.loose(chart.landmarks.rows(named.values())).any():
            return Identities({})
        surveyed = chart.landmarks.surveyed[chart.landmarks.rows(track.landmark for track in named)]
        return Identities({} if surveyed.any() else named)

    def _nearest(self, rows: Array, pose: Pose) -> Array:
        if len(rows) <= _NEARBY:
            return rows
        distances = abs(self._chart.landmarks.points[rows] - pose.position)
        return np.sort(rows[distances.argpartition(_NEARBY)[:_NEARBY]])
