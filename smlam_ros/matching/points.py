"""Which landmarks the unmatched tracks are, given a pose."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..association.correspondence import CERTAIN, LIKELY, Match, bound_covariance, match
from ..frontend.local_map import LocalMap, Track
from ..geometry import GATE, PointSet, mahalanobis
from ..map.map import Map
from ..settings import Settings
from .matches import NOTHING, Fix, Identities

_SLIP = 4.0  # times the pose's covariance; more finds the pose after worse slips, and errs more
_WORST_SLIP = 25.0  # likewise; beyond it, three tracks that fit are likelier a look-alike
_PROBATION = 2.0  # s; time enough to notice that the vehicle was carried off
_PROOF = 5  # landmarks are enough among any number of things; more keep a sparse survey waiting
_STROKE = 0.5  # s; longer takes more turns onto new ground for a vehicle that was carried off
_MOST_CANDIDATES = 100  # landmarks; this bounds the work in a dense map


class Found(NamedTuple):
    landmarks: Mapping[int, int] = NOTHING  # by their tracks' ids
    overrules: bool = False  # the pose's covariance did not allow for them
    ambiguous: bool = False
    suspects: frozenset[int] = frozenset()  # unmatched, but perhaps a mapped landmark even so


def unmatched_tracks(local_map: LocalMap, identities: Identities) -> list[Track]:
    landmarks = identities.landmarks
    tracks = (track for track in local_map.tracks if track.id not in landmarks)
    return [track for track in tracks if not (track.virtual or track.moving)]


def last_sightings(local_map: LocalMap, identities: Identities) -> dict[int, float]:
    """Return when each landmark that has a track was last seen."""
    landmarks = identities.landmarks
    return {
        landmarks[track.id]: track.last_seen for track in local_map.tracks if track.id in landmarks
    }


def unheld_tracks(local_map: LocalMap, identities: Identities, world: Map) -> list[Track]:
    """Return the unmatched tracks that appeared after two landmarks last held the pose."""
    if len(world.landmarks) < 2:
        return []
    stamps = sorted(last_sightings(local_map, identities).values())
    held_until = stamps[-2] if len(stamps) > 1 else -math.inf
    return [track for track in unmatched_tracks(local_map, identities) if track.born > held_until]


def appeared_at_a_stroke(local_map: LocalMap, identities: Identities, unheld: list[Track]) -> bool:
    """Say if several things came into view just as the last landmark left it."""
    left = max(last_sightings(local_map, identities).values(), default=-math.inf)
    return sum(0 < track.born - left <= _STROKE for track in unheld) >= 3


def beyond_chance(local_map: LocalMap) -> int:
    """Return how many landmarks in view must fit a pose that nothing else speaks for.

    Of a dozen things in view, three fit a wrong map now and then.
    """
    return min(math.ceil(len(local_map.sighting.tracks) / 2), _PROOF)


def identify(
    local_map: LocalMap,
    identities: Identities,
    world: Map,
    fix: Fix,
    settings: Settings,
    unheld: list[Track],
    trusted: bool = False,
) -> Found:
    """Match within the pose's covariance first, then within the paper's bound.

    Nothing speaks against a `trusted` pose, so only a slip of the wheels may overrule it.
    """
    if not (tracks := unmatched_tracks(local_map, identities)):
        return Found()
    track_ids, unheld_ids = [track.id for track in tracks], {track.id for track in unheld}
    young = frozenset(track.id for track in unheld if track.last_seen - track.born < _PROBATION)
    wide = fix.covariance + bound_covariance(settings.position_bound, settings.heading_bound)
    free = np.array([track_id in unheld_ids for track_id in track_ids])
    rows, loose = _candidates(local_map, identities, world, fix, tracks, free, wide)
    if not len(rows):
        return Found(suspects=young)
    seen, known = local_map.shape(track_ids), world.known(rows).seen_from(fix.pose)
    ids, distances = world.landmarks.ids[rows].tolist(), mahalanobis(seen, known, fix.covariance)

    def named(found: Match) -> dict[int, int]:
        pairs = ((track_ids[row], ids[column]) for row, column in found.pairs)
        return dict(pair for pair in pairs if pair not in identities.refused)

    found = _match_nearby(seen, known, loose, distances, tracks, fix, settings)
    nearby, ambiguous, adrift = named(found), found.ambiguous, loose.any() or len(unheld) >= 3
    if not nearby and len(tracks) >= 3 and adrift:
        found = match(seen, known, wide, CERTAIN, method=settings.matcher, fewest=3)
        farther = named(found)
        # It cannot overrule a pose that landmarks hold, but it can show where a loop closes.
        needed = 3 if trusted else max(beyond_chance(local_map), 3)
        unbound = len(unheld_ids.intersection(farther)) >= needed
        if unbound and trusted:
            rows, columns = np.array(found.pairs).T
            slipped = mahalanobis(seen, known, _WORST_SLIP * fix.covariance)[rows, columns]
            unbound = bool(slipped.max() <= GATE)
        if len(farther) >= 3 and (unbound or loose[[column for _, column in found.pairs]].any()):
            return Found(farther, overrules=True)
        ambiguous |= found.ambiguous

    # Near a landmark that nothing else claims, a track is not taken for new in a hurry.
    suspect = distances <= 2 * GATE
    if unheld or adrift:
        suspect |= (mahalanobis(seen, known, wide) <= GATE) & (loose | free[:, None])
    suspects = young.union(track_ids[row] for row in np.flatnonzero(suspect.any(1)).tolist())
    return Found(nearby, False, ambiguous, suspects)


def _match_nearby(
    seen: PointSet,
    known: PointSet,
    loose: Bools,
    distances: Floats,
    tracks: list[Track],
    fix: Fix,
    settings: Settings,
) -> Match:
    distances = np.where(loose, math.inf, distances)
    steady = [row for row, track in enumerate(tracks) if track.steady]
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
    local_map: LocalMap,
    identities: Identities,
    world: Map,
    fix: Fix,
    tracks: list[Track],
    free: Bools,
    wide: Floats,
) -> tuple[Ints, Bools]:
    """Return the rows of the landmarks that these tracks could be, and which of them are loose.

    The paper's bound (§4.2.2) applies only to a `free` track or a loose landmark.
    """
    landmarks, track_ids = world.landmarks, [track.id for track in tracks]
    points = local_map.at(track_ids)
    squares = abs(points) ** 2
    reach = np.sqrt(GATE * (wide.item(0) + wide.item(4) + wide.item(8) * squares)) + 1.0
    farthest = math.sqrt(squares.max()) + float(reach.max())
    # A landmark is taken if it has been in view as another track since the newest one appeared.
    newest = max(track.born for track in tracks)
    taken = {key for key, seen in last_sightings(local_map, identities).items() if seen >= newest}
    rows = landmarks.near(fix.pose.position, farthest)
    rows = rows[np.array([key not in taken for key in landmarks.ids[rows].tolist()], bool)]
    loose = world.loose(rows)
    if not len(rows):
        return rows, loose

    prior = fix.covariance
    own = local_map.variances(track_ids) + local_map.floor
    own += _SLIP * (prior.item(0) + prior.item(4) + prior.item(8) * squares)
    narrow = np.sqrt(2 * GATE * (own + world.variances(rows)[:, None]))
    gaps = abs(fix.pose.from_parent(landmarks.points[rows])[:, None] - points)
    gaps = (gaps - np.where(loose[:, None] | free, reach, np.minimum(narrow, reach))).min(1)
    kept = gaps.argsort(kind="stable")[: min(int((gaps <= 0).sum()), _MOST_CANDIDATES)]
    return rows[kept], loose[kept]
