"""A local map with its identities and its pose: what the map is made from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from ..frontend.local_map import LocalMap
from ..geometry import PointSet
from ..localization.pose import fit_points
from ..map import patches
from ..map.map import Map
from ..map.patches import Patch
from ..matching.matches import Fix, Identities
from ..sensing.observations import Diameter

_NEIGHBOURS = 8  # that a leaving track is measured against; more tie the map tighter, and cost time


class Record(NamedTuple):
    """What one track knows of its landmark."""

    track: int
    landmark: int
    patch: Patch | None
    diameter: Diameter | None


class Scene(NamedTuple):
    local_map: LocalMap
    identities: Identities
    fix: Fix

    def naming(self, landmarks: Mapping[int, int]) -> Scene:
        return self._replace(identities=self.identities.naming(landmarks))

    def refusing(self, landmarks: Mapping[int, int]) -> Scene:
        return self._replace(identities=self.identities.refusing(landmarks))

    def following(self, world: Map) -> Scene:
        """Return the scene after landmarks have been merged or retired."""
        current = {track: world.current_id(key) for track, key in self.identities.landmarks.items()}
        landmarks = {track: key for track, key in current.items() if key is not None}
        return self._replace(identities=self.identities._replace(landmarks=landmarks))

    def merging(self, landmarks: Mapping[int, int], world: Map) -> Scene:
        """Make these tracks these landmarks. If one was another landmark, the two are merged."""
        for track, landmark in landmarks.items():
            duplicate = world.current_id(self.identities.landmarks.get(track, landmark))
            if duplicate is not None and duplicate != landmark and landmark in world.landmarks:
                world.merge(duplicate, landmark)
        return self.naming(landmarks).following(world)

    def refitted(self, world: Map) -> Scene:
        """Return the scene after the map has moved under the vehicle."""
        fix = fit_points(self.local_map, self.identities, world.landmarks)
        return self._replace(fix=fix) if fix and fix.held else self

    def live_patches(self) -> list[Patch]:
        """Return what the local map knows and the relative database does not yet."""
        tracks = sorted(self.identities.in_place())
        patch = _measured(self.local_map, self.identities, tracks, patches.whole)
        return [patch] if patch else []


def records_of(
    local_map: LocalMap, identities: Identities, leaving: Collection[int]
) -> list[Record]:
    """Return what these tracks know beyond those that stay, so that nothing is counted twice."""
    landmarks, records = identities.in_place(), list[Record]()
    if not (tracks := [local_map.track(key) for key in sorted(leaving) if key in landmarks]):
        return records
    staying = dict(zip(keys := sorted(landmarks), local_map.at(keys).tolist(), strict=True))
    for track in sorted(tracks, key=lambda track: track.last_seen):
        place = staying.pop(track.id)
        nearest = sorted(staying, key=lambda other: abs(staying[other] - place))[:_NEIGHBOURS]
        patch = _measured(local_map, identities, [track.id, *nearest], patches.measure)
        records.append(Record(track.id, landmarks[track.id], patch, track.diameter))
    return records


def _measured(
    local_map: LocalMap,
    identities: Identities,
    tracks: list[int],
    measure: Callable[[Sequence[int], PointSet], Patch],
) -> Patch | None:
    ids = [identities.landmarks[track] for track in tracks]
    return measure(ids, local_map.shape(tracks)) if len(set(ids)) >= 2 else None
