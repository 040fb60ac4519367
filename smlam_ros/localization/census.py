"""A report on each landmark: how often it was expected and seen, and where it was seen."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..frontend.local_map import LocalMap
from ..geometry import Pose
from ..map.landmarks import MIN_SEPARATION, Landmarks
from ..matching.matches import Identities
from .integrity import Evidence

_MISSES = (5, 20)  # viewpoints in a row until one is missing: as many as it was seen from, in these
_PROOF = 20  # viewpoints until one is moved or new; fewer would take a passing error for that
_MEMORY = 50  # viewpoints in the mean offset; more notice a later bump more slowly
_MOVED_GATE = 11.8  # chi-squared; 0.3% of the landmarks that are in place lie beyond it
_ODD = 4.0  # times the usual offset; where all in view are off, the map or the scanner is
_QUORUM = 4  # landmarks in view, so that one of them cannot pull the pose after it
_VAGUE = 0.008**2  # m² of bias; less leaves out more sightings of far reflectors
_MOST_NEW = 200


class Entry(NamedTuple):
    id: int
    position: complex  # as mapped, or as seen if it is not
    status: str  # ok, moved, missing or new
    seen: int  # viewpoints
    expected: int  # those, and the ones from which the beams passed through its place
    offset: complex  # where it was seen, less where it is mapped


@dataclass
class _Count:
    seen: int = 0
    missed: int = 0
    streak: int = 0  # misses since it was last seen
    measured: int = 0  # sightings in the offset
    offset: complex = 0j

    @property
    def missing(self) -> bool:
        return self.streak >= min(max(self.seen or _MISSES[1], _MISSES[0]), _MISSES[1])

    def measure(self, offset: complex) -> None:
        self.measured += 1
        self.offset += (offset - self.offset) / min(self.measured, _MEMORY)


class Census:
    def __init__(self, landmarks: Landmarks) -> None:
        self._landmarks = landmarks
        self._first_new_id, self._given = landmarks.next_id, bool(len(landmarks))
        self._counts: defaultdict[int, _Count] = defaultdict(_Count)
        self._unmapped: list[_Count] = []  # their offsets are their places in the map
        self.moved: frozenset[int] = frozenset()

    def update(
        self,
        local_map: LocalMap,
        identities: Identities,
        pose: Pose,
        evidence: Evidence,
        mapping: bool,
    ) -> list[int]:
        """Count a scan from a new viewpoint. Return the landmarks that are missing or moved."""
        landmarks, counts = self._landmarks, self._counts
        seen: dict[int, complex] = {}
        vague = set()  # their shape is unknown, which would pass for an offset
        for row, track in local_map.sighting.tracks.items():
            place = pose.to_parent(local_map.sighting.detections.points.item(row))
            if (landmark := identities.landmarks.get(track)) is not None:
                seen[landmark] = place
                if local_map.biases.get(track, 0.0) > _VAGUE:
                    vague.add(landmark)
            elif len(evidence.seen) >= 2 and local_map.track(track).steady:
                near = landmarks.ids[landmarks.near(place, MIN_SEPARATION)].tolist()
                if len(near) == 1 and near[0] not in evidence.seen:
                    seen[near[0]] = place
                elif not (near or mapping):
                    self._count_unmapped(place)
        for landmark, place in seen.items():
            count = counts[landmark]
            count.seen, count.streak = count.seen + 1, 0
            if len(evidence.seen) >= 2 and landmark not in vague:
                count.measure(place - landmarks.position(landmark))
        faulty = self._judge(seen, local_map.floor)
        for landmark in set(evidence.missed).difference(seen):
            count = counts[landmark]
            count.missed, count.streak = count.missed + 1, count.streak + 1
            count.seen = count.seen or int(landmark >= self._first_new_id)  # as it was mapped
            if count.missing:
                faulty.append(landmark)
        if len(counts) > 2 * len(landmarks):
            self._counts = defaultdict(_Count, {k: v for k, v in counts.items() if k in landmarks})
        return faulty

    def entries(self) -> list[Entry]:
        """Return all landmarks in the map's order, and then the steady things that it lacks."""
        landmarks, found = self._landmarks, []
        for key, place in zip(landmarks.ids.tolist(), landmarks.points.tolist(), strict=True):
            count = self._counts.get(key) or _Count()
            expected = count.seen + count.missed
            found.append(Entry(key, place, self._status(key), count.seen, expected, count.offset))
        return found + self._new_entries()

    def troubled(self) -> dict[str, list[complex]]:
        """Return the places of those that are not `ok`, by their status."""
        found: dict[str, list[complex]] = {"moved": [], "missing": [], "new": []}
        for key in self._counts:
            if key in self._landmarks and (status := self._status(key)) != "ok":
                found[status].append(self._landmarks.position(key))
        found["new"] += [entry.position for entry in self._new_entries()]
        return found

    def _status(self, landmark: int) -> str:
        if landmark in self._counts and self._counts[landmark].missing:
            return "missing"
        if landmark in self.moved:
            return "moved"
        return "new" if self._given and landmark >= self._first_new_id else "ok"

    def _new_entries(self) -> list[Entry]:
        landmarks = self._landmarks
        proven = [count for count in self._unmapped if count.measured >= _PROOF]
        proven = [
            count for count in proven if not len(landmarks.near(count.offset, MIN_SEPARATION))
        ]
        return [
            Entry(key, count.offset, "new", count.measured, 0, 0j)
            for key, count in enumerate(proven, landmarks.next_id)
        ]

    def _judge(self, seen: Iterable[int], floor: float) -> list[int]:
        """Decide which of the landmarks in view have moved, and return those."""
        counts = self._counts
        offsets = {key: abs(counts[key].offset) for key in seen if counts[key].measured >= _PROOF}
        if len(offsets) < _QUORUM:
            return []
        usual, entry = statistics.median(offsets.values()), self._landmarks.entry
        moved = [
            key
            for key, offset in offsets.items()
            if offset > _ODD * usual and offset**2 > _MOVED_GATE * (entry(key)[1] + floor)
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
