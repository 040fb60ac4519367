"""When tracks leave the local map."""

from __future__ import annotations

from collections.abc import Collection
from operator import attrgetter

from ..frontend.constellation import CAPACITY
from ..frontend.local_map import LocalMap, Track
from ..matching.matches import Identities

# Longer spans give the matcher more to go by, and cost time in every scan.
_SPAN = 3.0  # s that a track stays after its last sighting
_STRAY_SPAN = 1.5  # for one that was seen once
_STEADY_SPAN = 8.0  # for one that may yet be part of a match
_LOST_SPAN = 30.0  # when poles are sparse, relocation needs them all
_KEPT = 4  # identified tracks stay however old, to carry the pose and to tie the next ones to
_SPARE = 12  # room kept for new tracks


def leaving_tracks(
    local_map: LocalMap, identities: Identities, lost: bool, needed: Collection[int]
) -> set[int]:
    tracks, stamp, landmarks = local_map.tracks, local_map.stamp, identities.landmarks
    excess = len(tracks) - (CAPACITY - _SPARE)
    due = {
        track.id
        for track in tracks
        if stamp - track.last_seen > (_SPAN if track.id in landmarks else _span(track, lost))
    }
    if not due and excess <= 0:
        return due
    kept: dict[int, int] = {}
    for track in sorted(tracks, key=attrgetter("last_seen"), reverse=True):
        if track.id in landmarks and len(kept) < _KEPT:
            kept.setdefault(landmarks[track.id], track.id)
    staying = {*kept.values(), *needed, *(identities.priors if len(kept) < 3 else ())}
    leaving = due - staying
    if excess > len(leaving):  # the unseen go before the seen, and of those the unsteady first
        optional = [track for track in tracks if track.id not in staying and track.id not in due]
        optional.sort(key=lambda track: (track.last_seen == stamp, track.steady, track.last_seen))
        leaving.update(track.id for track in optional[: excess - len(leaving)])
    return leaving


def _span(track: Track, lost: bool) -> float:
    if track.sightings == 1:
        return _STRAY_SPAN
    return _LOST_SPAN if lost else _STEADY_SPAN if track.steady else _SPAN
