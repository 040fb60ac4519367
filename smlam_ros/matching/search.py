"""The search among points for a vehicle that has no pose, or a doubtful one."""

from __future__ import annotations

from concurrent.futures import Future, wait

import numpy as np

from ..arrays import Ints, among
from ..geometry import Pose, pose_at
from ..jobs import in_background
from ..map.map import Landmarks, Map
from ..tracking.local_map import LocalMap
from .hypotheses import Hypotheses, Lead
from .points import overruling
from .relocation.relocator import Relocator
from .relocation.triangle_index import TriangleIndex
from .relocation.verification import rival_support, settle, tolerances_of

_NEARBY = 150  # landmarks searched while there is still a pose, which bounds the work
_INLINE = 500  # landmarks; a larger index is built on a thread, and the search waits for it
_STALE = 0.15  # share of a large index's landmarks that may change before it is rebuilt
_MAP_ERROR = 0.015**2  # m², added because a landmark's variance is only relative to its neighbours
_FEWEST = 4  # least landmarks for a relocation


class Search:
    """Tanaka's incremental RANSAC over an index that follows the map."""

    def __init__(self, order: str = "hybrid") -> None:
        self._order = order
        self.reset()

    def reset(self) -> None:
        self._indexed: Landmarks | None = None
        self._relocator: Relocator | None = None
        self._building: Future[TriangleIndex] | None = None

    def prepare(self, world: Map) -> None:
        """Begin to index a large map, as a search of all of it will follow."""
        if world.views.counts[0] > _INLINE:
            self._relocator_for(world, None)

    def settle(self) -> None:
        """Wait for an index that is being built."""
        if self._building:
            wait([self._building])

    def relocate(
        self, local_map: LocalMap, rows: Ints, world: Map, near: Pose | None = None
    ) -> Hypotheses:
        """Seek some tracks in the whole map, or near a pose."""
        if (relocator := self._relocator_for(world, near)) is None or self._indexed is None:
            return Hypotheses()
        found = relocator.update(local_map.tracks.id[rows].tolist(), local_map.measured_shape(rows))
        ours, theirs = np.array(found.pairs, int).reshape(-1, 2).T
        landmarks, ids = world.views.landmarks, self._indexed.ids[theirs]
        if (there := among(ids, landmarks.ids)).sum() < _FEWEST:
            return Hypotheses(ambiguous=found.ambiguous)
        return overruling(
            local_map, rows[ours[there]], landmarks.select(landmarks.rows(ids[there]))
        )

    def lead(self, local_map: LocalMap, rows: Ints, world: Map, pose: Pose) -> Lead | None:
        """Compare this pose with the other places near it.

        None if it explains too few of the tracks for a look-alike to mean anything.
        """
        if len(rows) < _FEWEST or (relocator := self._relocator_for(world, pose)) is None:
            return None
        features, index = local_map.measured_shape(rows), relocator.index
        radius = tolerances_of(features, index)[1]
        here = settle(features, index, pose_at(pose.position - index.origin, pose.yaw), radius)
        if len(here.pairs) < 3:
            return None
        support, symmetric = rival_support(features, index, here, radius)
        if max(support, len(here.pairs)) < _FEWEST:
            return None
        return Lead(len(here.pairs) - support, symmetric)

    def _relocator_for(self, world: Map, near: Pose | None) -> Relocator | None:
        """Return a relocator for all landmarks, or those near a pose. None until it is built."""
        wanted = world.views.landmarks
        if len(wanted.ids) < _FEWEST:
            return None
        if near is not None and len(wanted.ids) > _NEARBY:
            distances = abs(wanted.points - near.position)
            wanted = wanted.select(np.sort(distances.argpartition(_NEARBY)[:_NEARBY]))
        if self._building and self._building.done():
            self._relocator, self._building = Relocator(self._building.result(), self._order), None
        large = len(wanted.ids) >= _NEARBY
        if not self._building and self._outdated(wanted) > _STALE * len(wanted.ids) * large:
            given = wanted.points, wanted.variances + _MAP_ERROR
            self._indexed, self._relocator = wanted, None
            if len(wanted.ids) > _INLINE:
                self._building = in_background(TriangleIndex, *given)
            else:
                self._relocator = Relocator(TriangleIndex(*given), self._order)
        return self._relocator

    def _outdated(self, wanted: Landmarks) -> int:
        """Count the landmarks that were added, moved or removed since the index was built."""
        if (indexed := self._indexed) is None or indexed is wanted:
            return len(wanted.ids) * (indexed is None)
        rows = np.minimum(indexed.ids.searchsorted(wanted.ids), len(indexed.ids) - 1)
        there = indexed.ids[rows] == wanted.ids
        in_place = abs(indexed.points[rows] - wanted.points) ** 2 <= wanted.variances + _MAP_ERROR
        return len(wanted.ids) - int((there & in_place).sum()) + len(indexed.ids) - int(there.sum())
