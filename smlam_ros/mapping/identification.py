"""Which verified landmarks the constellation's unknown tracks are, given a pose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..geometry import GATE, Array, mahalanobis
from ..matching.correspondence import CERTAIN, LIKELY, bound_covariance, match
from ..settings import Settings
from .anchoring import Fix
from .chart import Chart
from .constellation import Constellation, Track

_SLIP = 4.0  # times the pose's covariance
_PROBATION = 2.0  # s; time enough to notice that the vehicle was carried off


class Identities(NamedTuple):
    landmarks: dict[Track, int]
    overrules: bool = False  # the pose's covariance did not allow for them
    ambiguous: bool = False
    suspects: frozenset[Track] = frozenset()  # unmatched, but perhaps a mapped landmark even so


def identify(
    constellation: Constellation, chart: Chart, fix: Fix, settings: Settings
) -> Identities:
    """Match within the pose's covariance first, then within the paper's bound."""
    tracks, indices = constellation.tracks, constellation.strangers()
    if not indices:
        return Identities({})
    strangers, seen = [tracks[index] for index in indices], constellation.shape(indices)
    wide = fix.covariance + bound_covariance(settings.position_bound, settings.heading_bound)
    rows = _candidates(constellation, chart, fix, strangers, seen.points, wide)
    unheld = unheld_tracks(constellation, chart)
    young = frozenset(track for track in unheld if track.last_seen - track.born < _PROBATION)
    if not len(rows):
        return Identities({}, suspects=young)
    known, ids = chart.known(rows).seen_from(fix.pose), chart.landmarks.ids[rows].tolist()
    loose = chart.loose(rows)
    tight = np.flatnonzero(~loose)

    found = match(seen, known.select(tight), fix.covariance, LIKELY, method=settings.matcher)
    pairs = found.pairs
    if not pairs and not found.ambiguous and any(track.steady for track in strangers):
        # Wheels slip more often than a Gaussian says. A steady track is no stray, so look farther.
        farther = match(
            seen,
            known.select(tight),
            _SLIP * fix.covariance,
            LIKELY / _SLIP,
            method=settings.matcher,
        )
        pairs = tuple(pair for pair in farther.pairs if strangers[pair[0]].steady)
    named = {strangers[row]: ids[tight[column]] for row, column in pairs}
    named = {track: one for track, one in named.items() if one not in track.refused}
    ambiguous = found.ambiguous
    if not named and len(strangers) >= 3:
        found = match(seen, known, wide, CERTAIN, method=settings.matcher)
        named = {strangers[row]: ids[column] for row, column in found.pairs}
        named = {track: one for track, one in named.items() if one not in track.refused}
        # It cannot overrule a pose that landmarks hold, but it can show where a loop closes.
        free = sum(track in unheld for track in named) >= 3
        if len(named) >= 3 and (free or loose[[column for _, column in found.pairs]].any()):
            return Identities(named, overrules=True)
        named, ambiguous = {}, ambiguous or found.ambiguous

    # Near a landmark that nothing else claims, a track is not taken for new in a hurry.
    adrift = loose | np.array([track in unheld for track in strangers])[:, None]
    suspect = ((mahalanobis(seen, known.loosened(wide)) <= GATE) & adrift).any(1)
    suspect |= (mahalanobis(seen, known.loosened(fix.covariance)) <= 2 * GATE).any(1)
    suspects = young.union(strangers[row] for row in np.flatnonzero(suspect))
    return Identities(named, False, ambiguous, suspects)


def unheld_tracks(constellation: Constellation, chart: Chart) -> list[Track]:
    """Return the unknown tracks that appeared after two landmarks last held the pose."""
    tracks = constellation.tracks
    last_seen = {track.landmark: track.last_seen for track in tracks if track.landmark is not None}
    if len(chart.landmarks) < 2:
        return []
    held_until = sorted([-math.inf, -math.inf, *last_seen.values()])[-2]
    return [track for track in tracks if not track.anchored and track.born > held_until]


def _candidates(
    constellation: Constellation,
    chart: Chart,
    fix: Fix,
    strangers: list[Track],
    points: Array,
    prior: Array,
) -> Array:
    """Return the rows of the landmarks that a stranger could be (Pradalier §4.2.2)."""
    distances = abs(points)
    reach = np.sqrt(GATE * (prior[0, 0] + prior[1, 1] + prior[2, 2] * distances**2)) + 1.0
    rows = chart.landmarks.near(fix.pose.position, float((distances + reach).max()))
    gaps = abs(fix.pose.from_parent(chart.landmarks.points[rows])[:, None] - points) - reach
    gaps = gaps.min(1)
    rows = rows[gaps.argsort(kind="stable")[: min(int((gaps <= 0).sum()), 100)]]
    # A landmark that was in view as another track since the newest stranger appeared is taken.
    newest = max(track.born for track in strangers)
    taken = {track.landmark for track in constellation.tracks if track.last_seen >= newest}
    return rows[[one not in taken for one in chart.landmarks.ids[rows].tolist()]]
