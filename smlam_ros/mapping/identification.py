"""Which verified landmarks the constellation's unknown tracks are, given a pose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..association.correspondence import CERTAIN, LIKELY, Match, bound_covariance, match
from ..geometry import GATE, Array, PointSet, mahalanobis
from ..settings import Settings
from .anchoring import Fix
from .chart import Chart
from .constellation import Constellation, Track

_SLIP = 4.0  # times the pose's covariance
_PROBATION = 2.0  # s; time enough to notice that the vehicle was carried off
_MOST_CANDIDATES = 100


class Identities(NamedTuple):
    landmarks: dict[Track, int]
    overrules: bool = False  # the pose's covariance did not allow for them
    ambiguous: bool = False
    suspects: frozenset[Track] = frozenset()  # unmatched, but perhaps a mapped landmark even so


def identify(
    constellation: Constellation, chart: Chart, fix: Fix, settings: Settings, unheld: list[Track]
) -> Identities:
    """Match within the pose's covariance first, then within the paper's bound."""
    tracks, indices = constellation.tracks, constellation.strangers()
    if not indices:
        return Identities({})
    strangers = [tracks[index] for index in indices]
    young = frozenset(track for track in unheld if track.last_seen - track.born < _PROBATION)
    wide = fix.covariance + bound_covariance(settings.position_bound, settings.heading_bound)
    free = np.array([track in unheld for track in strangers])
    rows, loose = _candidates(constellation, chart, fix, indices, free, wide)
    if not len(rows):
        return Identities({}, suspects=young)
    seen, known = constellation.shape(indices), chart.known(rows).seen_from(fix.pose)
    ids, distances = chart.landmarks.ids[rows].tolist(), mahalanobis(seen, known, fix.covariance)

    def named(found: Match) -> dict[Track, int]:
        pairs = ((strangers[row], ids[column]) for row, column in found.pairs)
        return {track: one for track, one in pairs if one not in track.refused}

    found = _match_nearby(seen, known, loose, distances, strangers, fix, settings)
    nearby, ambiguous, adrift = named(found), found.ambiguous, loose.any() or len(unheld) >= 3
    if not nearby and len(strangers) >= 3 and adrift:
        found = match(seen, known, wide, CERTAIN, method=settings.matcher)
        farther = named(found)
        # It cannot overrule a pose that landmarks hold, but it can show where a loop closes.
        unbound = sum(track in unheld for track in farther) >= 3
        if len(farther) >= 3 and (unbound or loose[[column for _, column in found.pairs]].any()):
            return Identities(farther, overrules=True)
        ambiguous |= found.ambiguous

    # Near a landmark that nothing else claims, a track is not taken for new in a hurry.
    suspect = distances <= 2 * GATE
    if unheld or adrift:
        suspect |= (mahalanobis(seen, known, wide) <= GATE) & (loose | free[:, None])
    suspects = young.union(strangers[row] for row in suspect.any(1).nonzero()[0].tolist())
    return Identities(nearby, False, ambiguous, suspects)


def unheld_tracks(constellation: Constellation, chart: Chart) -> list[Track]:
    """Return the unknown tracks that appeared after two landmarks last held the pose."""
    tracks = constellation.tracks
    last_seen = {track.landmark: track.last_seen for track in tracks if track.landmark is not None}
    if len(chart.landmarks) < 2:
        return []
    held_until = sorted(last_seen.values())[-2] if len(last_seen) > 1 else -math.inf
    return [track for track in tracks if track.born > held_until and not track.anchored]


def _match_nearby(
    seen: PointSet,
    known: PointSet,
    loose: Array,
    distances: Array,
    strangers: list[Track],
    fix: Fix,
    settings: Settings,
) -> Match:
    distances = np.where(loose, math.inf, distances)
    steady = [row for row, track in enumerate(strangers) if track.steady]
    found = match(seen, known, fix.covariance, LIKELY, (), settings.matcher, distances)
    if found.pairs or found.ambiguous or not steady or distances[steady].min() > _SLIP * GATE:
        return found
    # Wheels slip more often than a Gaussian says. A steady track is no stray, so look farther.
    prior = _SLIP * fix.covariance
    distances = np.where(loose, math.inf, mahalanobis(seen, known, prior))
    if distances[steady].min() > GATE:
        return found
    farther = match(seen, known, prior, LIKELY / _SLIP, (), settings.matcher, distances)
    return Match(tuple(pair for pair in farther.pairs if pair[0] in steady))


def _candidates(
    constellation: Constellation,
    chart: Chart,
    fix: Fix,
    indices: list[int],
    free: Array,
    wide: Array,
) -> tuple[Array, Array]:
    """Return the rows of the landmarks that a stranger could be, and which of them are loose.

    The paper's bound (§4.2.2) applies only to a `free` track or a loose landmark.
    """
    tracks, landmarks = constellation.tracks, chart.landmarks
    points = constellation.points.take(indices)
    squares = abs(points) ** 2
    reach = np.sqrt(GATE * (wide.item(0) + wide.item(4) + wide.item(8) * squares)) + 1.0
    farthest = math.sqrt(squares.max()) + float(reach.max())
    # A landmark that was in view as another track since the newest stranger appeared is taken.
    newest = max(tracks[index].born for index in indices)
    taken = {track.landmark for track in tracks if track.last_seen >= newest}
    rows = landmarks.near(fix.pose.position, farthest)
    rows = rows[np.array([one not in taken for one in landmarks.ids[rows].tolist()], bool)]
    loose = chart.loose(rows)
    if not len(rows):
        return rows, loose

    prior = fix.covariance
    own = constellation.all().variances().take(indices) + constellation.floor
    own += _SLIP * (prior.item(0) + prior.item(4) + prior.item(8) * squares)
    narrow = np.sqrt(2 * GATE * (own + chart.variances(rows)[:, None]))
    gaps = abs(fix.pose.from_parent(landmarks.points[rows])[:, None] - points)
    gaps = (gaps - np.where(loose[:, None] | free, reach, np.minimum(narrow, reach))).min(1)
    kept = gaps.argsort(kind="stable")[: min(int((gaps <= 0).sum()), _MOST_CANDIDATES)]
    return rows[kept], loose[kept]
