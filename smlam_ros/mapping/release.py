"""When tracks leave the constellation."""

from __future__ import annotations

from collections.abc import Collection

from .constellation import CAPACITY, Constellation, Track

_SPAN = 3.0  # s that a track stays after its last sighting
_STRAY_SPAN = 1.5  # for one that was seen once
_STEADY_SPAN = 8.0  # for one that may yet be part of a match
_LOST_SPAN = 30.0  # when poles are sparse, relocation needs them all
_KEPT = 4  # identified tracks stay however old, to carry the pose and to tie the next ones to
_SPARE = 12  # room kept for new tracks


def leaving_tracks(
    constellation: Constellation, stamp: float, lost: bool, needed: Collection[Track]
) -> list[Track]:
    tracks = sorted(constellation.tracks, key=lambda track: -track.last_seen)
    kept: dict[int, Track] = {}
    for track in tracks:
        if track.landmark is not None and len(kept) < _KEPT:
            kept.setdefault(track.landmark, track)
    leaving: list[Track] = []
    optional: list[Track] = []
    for track in tracks:
        if track.datum is not None:
            if len(kept) >= 3:
                leaving.append(track)
        elif track not in kept.values() and track not in needed:
            (leaving if stamp - track.last_seen > _span(track, lost) else optional).append(track)
    excess = len(tracks) - len(leaving) - (CAPACITY - _SPARE)
    if excess > 0:  # the unseen go before the seen, and of those the unsteady first
        optional.sort(key=lambda track: (track.last_seen == stamp, track.steady, track.last_seen))
        leaving += optional[:excess]
    return leaving


def _span(track: Track, lost: bool) -> float:
    if track.landmark is not None:
        return _SPAN
    if track.sightings == 1:
        return _STRAY_SPAN
    return _LOST_SPAN if lost else _STEADY_SPAN if track.steady else _SPAN
