"""When tracks leave the constellation."""

from __future__ import annotations

from collections.abc import Collection
from operator import attrgetter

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
    tracks = constellation.tracks
    excess = len(tracks) - (CAPACITY - _SPARE)
    due = [t for t in tracks if t.datum is not None or stamp - t.last_seen > _span(t, lost)]
    if not due and excess <= 0:
        return due
    kept: dict[int, Track] = {}
    for track in sorted(tracks, key=attrgetter("last_seen"), reverse=True):
        if track.landmark is not None:
            kept.setdefault(track.landmark, track)
            if len(kept) == _KEPT:
                break
    staying = {*kept.values(), *needed}
    leaving = [t for t in due if t not in staying and (t.datum is None or len(kept) >= 3)]
    if excess > len(leaving):  # the unseen go before the seen, and of those the unsteady first
        optional = [track for track in tracks if track not in staying and track not in due]
        optional.sort(key=lambda track: (track.last_seen == stamp, track.steady, track.last_seen))
        leaving += optional[: excess - len(leaving)]
    return leaving


def _span(track: Track, lost: bool) -> float:
    if track.landmark is not None:
        return _SPAN
    if track.sightings == 1:
        return _STRAY_SPAN
    return _LOST_SPAN if lost else _STEADY_SPAN if track.steady else _SPAN
