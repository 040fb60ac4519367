"""A report on each landmark: how often it was expected and seen, and where it was seen."""

from __future__ import annotations

import statistics
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..map.map import MIN_SEPARATION, Map
from ..tracking.field_of_view import FieldOfView
from ..tracking.local_map import LocalMap
from .belief import Belief
from .integrity import Evidence

# A landmark is missing after as many misses in a row as it has had sightings, within these limits.
# Both are counted in viewpoints.
_MISSES = (5, 20)
# Without beams, a missed landmark may just be occluded. It is then missing only if it was seen from
# less than this share of the viewpoints that had it in view.
_LEAST_SEEN = 0.2
_PROOF = 20  # viewpoints until a landmark counts as moved or new; fewer would flag passing errors
_MEMORY = 50  # viewpoints in the mean offset; more notice a later bump more slowly
_MOVED_GATE = 11.8  # chi-squared; 0.3% of the landmarks that are in place lie beyond it
_INDEPENDENT = 3  # independent errors in the mean offset; they repeat on the way towards a pole
# A moved landmark's offset must be this many times the median in view. If all are off, the map or
# the scanner is at fault.
_ODD = 4.0
_QUORUM = 4  # landmarks in view, so that one of them cannot pull the pose after it
_MOST_NEW = 200


class Entry(NamedTuple):
    id: int
    position: complex  # as mapped, or as seen if it is not
    status: str  # ok, moved, missing or new
    seen: int  # viewpoints
    expected: int  # `seen`, plus the viewpoints from which beams passed through its place
    offset: complex  # where it was seen, less where it is mapped


@dataclass
class _Count:
    seen: int = 0
    missed: int = 0
    streak: int = 0  # misses since it was last seen
    measured: int = 0  # sightings in the offset
    offset: complex = 0j
    floor: float = 0.0  # m², of the error that those sightings share with each other and the map
    noise: float = 0.0  # m², of each one's own error
    hidden: bool = False  # it was missed without beam data, so it may have been occluded

    @property
    def missing(self) -> bool:
        if self.hidden and self.seen >= _LEAST_SEEN * (self.seen + self.missed):
            return False
        return self.streak >= min(max(self.seen or _MISSES[1], _MISSES[0]), _MISSES[1])

    def measure(self, offset: complex, floor: float = 0.0, noise: float = 0.0) -> None:
        self.measured += 1
        self.offset += (offset - self.offset) / min(self.measured, _MEMORY)
        self.floor += (floor - self.floor) / min(self.measured, _MEMORY)
        self.noise += (noise - self.noise) / min(self.measured, _MEMORY)

    @property
    def variance(self) -> float:
        """The variance of the offset, if the landmark has not moved."""
        return self.floor + self.noise / _INDEPENDENT


class Census:
    def __init__(self, world: Map, field_of_view: FieldOfView) -> None:
        self._world, self._field_of_view = world, field_of_view
        self._first_new_id, self._given = world.next_id, bool(world.views.counts[0])
        self._counts: defaultdict[int, _Count] = defaultdict(_Count)
        self._unmapped: list[_Count] = []  # their offsets are their places in the map
        self.moved: frozenset[int] = frozenset()

    def update(
        self, local_map: LocalMap, belief: Belief, evidence: Evidence, mapping: bool
    ) -> list[int]:
        """Count a scan from a new viewpoint. Return the landmarks that are missing or moved."""
        nearby, tracks, counts = self._world.views.nearby_points, local_map.tracks, self._counts
        nearby = nearby.select(nearby.ids >= 0)
        places = belief.pose.to_parent(local_map.detections.points).tolist()
        seen, noises = set[int](), local_map.detections.variances().tolist()
        held = len(evidence.seen) >= 2
        for row, place, noise in zip(local_map.seen.tolist(), places, noises, strict=True):
            if row < 0:
                continue
            landmark, mapped = belief.landmarks.item(row), belief.places.item(row)
            variance = belief.variances.item(row)
            if landmark < 0:
                if not (held and tracks.sightings.item(row) >= 3):
                    continue
                near = np.flatnonzero(abs(nearby.points - place) <= MIN_SEPARATION)
                if not (len(near) or mapping) and tracks.steady[row]:
                    self._count_unmapped(place)
                if len(near) != 1 or nearby.ids.item(near[0]) in evidence.seen:
                    continue
                landmark, mapped = nearby.ids.item(near[0]), nearby.points.item(near[0])
                variance = nearby.variances.item(near[0])
            seen.add(landmark)
            count = counts[landmark]
            count.seen, count.streak = count.seen + 1, 0
            # The track that created a landmark defines its position, so it cannot show a move.
            if held and (tracks.linked[row] or tracks.landmark[row] < 0):
                count.measure(place - mapped, tracks.floor.item(row) + variance, noise)

        faulty, missed = self._judge(seen), evidence.missed
        if local_map.view is None and len(places):
            rays = belief.pose.from_parent(nearby.points) - local_map.origin
            missed = tuple(nearby.ids[self._field_of_view.holds(rays) & nearby.tight].tolist())
        for landmark in set(missed).difference(seen):
            count = counts[landmark]
            count.missed, count.streak = count.missed + 1, count.streak + 1
            count.seen = count.seen or int(landmark >= self._first_new_id)  # seen when mapped
            count.hidden = local_map.view is None
            if count.missing:
                faulty.append(landmark)
        if len(counts) > 2 * self._world.views.counts[0]:
            ids = self._world.views.landmarks.ids.tolist()
            self._counts = defaultdict(_Count, {key: counts[key] for key in ids if key in counts})
        return faulty

    def entries(self) -> list[Entry]:
        """Return all landmarks in the map's order, and then the steady things that it lacks."""
        landmarks, found = self._world.views.landmarks, []
        landmarks = landmarks.select(landmarks.features.argsort())
        for key, place in zip(landmarks.ids.tolist(), landmarks.points.tolist(), strict=True):
            count = self._counts.get(key) or _Count()
            expected = count.seen + count.missed
            found.append(Entry(key, place, self._status(key), count.seen, expected, count.offset))
        return found + self._new_entries()

    def troubled(self) -> dict[str, list[complex]]:
        """Return the places of those that are not `ok`, by their status."""
        found: dict[str, list[complex]] = {"moved": [], "missing": [], "new": []}
        landmarks = self._world.views.landmarks
        rows = np.isin(landmarks.ids, [key for key in self._counts if self._status(key) != "ok"])
        for key, place in zip(landmarks.ids[rows].tolist(), landmarks.points[rows], strict=True):
            found[self._status(key)].append(complex(place))
        found["new"] += [entry.position for entry in self._new_entries()]
        return found

    def _status(self, landmark: int) -> str:
        if landmark in self._counts and self._counts[landmark].missing:
            return "missing"
        if landmark in self.moved:
            return "moved"
        return "new" if self._given and landmark >= self._first_new_id else "ok"

    def _new_entries(self) -> list[Entry]:
        points = self._world.views.landmarks.points
        proven = [count for count in self._unmapped if count.measured >= _PROOF]
        proven = [one for one in proven if not (abs(points - one.offset) <= MIN_SEPARATION).any()]
        return [
            Entry(key, count.offset, "new", count.measured, 0, 0j)
            for key, count in enumerate(proven, self._world.next_id)
        ]

    def _judge(self, seen: set[int]) -> list[int]:
        """Decide which of the landmarks in view have moved, and return those."""
        counts = self._counts
        offsets = {k: abs(counts[k].offset) for k in seen if counts[k].measured >= _PROOF}
        if len(offsets) < _QUORUM:
            return []
        usual = statistics.median(offsets.values())
        moved = [
            key
            for key, offset in offsets.items()
            if offset > _ODD * usual and offset**2 > _MOVED_GATE * counts[key].variance
        ]
        if moved or self.moved:
            self.moved = self.moved.difference(offsets).union(moved)
        return moved

    def _count_unmapped(self, place: complex) -> None:
        near = (c for c in self._unmapped if abs(c.offset - place) < MIN_SEPARATION / 2)
        if (count := next(near, None)) is None:
            if len(self._unmapped) >= _MOST_NEW:
                self._unmapped.remove(min(self._unmapped, key=lambda other: other.measured))
            self._unmapped.append(count := _Count())
        count.measure(place)
