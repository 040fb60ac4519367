"""Which landmarks the unmatched tracks are, given a pose."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, Ints, among
from ..association.correspondence import CERTAIN, LIKELY, Match, bound_covariance, match
from ..geometry import GATE, fit_pose, independent, mahalanobis
from ..map.map import Landmarks, Map
from ..models.features import OVERCONFIDENCE
from ..settings import Settings
from ..tracking.local_map import LocalMap
from .hypotheses import Hypotheses

# The largest slip, as a multiple of the pose's covariance. Beyond it, three landmarks that fit are
# more likely a look-alike.
_WORST_SLIP = 25.0
_PROBATION = 2.0  # s; time enough to notice that the vehicle was carried off
_PROOF = 5  # landmarks that confirm a pose in any clutter; more would delay it in a sparse survey
# Seconds within which new tracks must replace the landmarks to suggest a kidnapping. With longer,
# more turns onto unmapped ground would be mistaken for one.
_ABRUPT = 0.5
_MOST_CANDIDATES = 100  # landmarks; this bounds the work in a dense map


def unmatched(local_map: LocalMap) -> Ints:
    """Return the rows of the static tracks that are not yet associated with a map feature."""
    tracks = local_map.tracks
    return np.flatnonzero(~(tracks.linked | tracks.moving) & (tracks.landmark < 0))


def unheld(local_map: LocalMap, rows: Ints) -> Ints:
    """Return those of the rows whose tracks appeared after two landmarks last held the pose."""
    tracks = local_map.tracks
    stamps = np.sort(tracks.last_seen[tracks.landmark >= 0])
    return rows[tracks.born[rows] > (stamps[-2] if len(stamps) > 1 else -math.inf)]


def appeared_together(local_map: LocalMap, rows: Ints) -> bool:
    """Say if several of these tracks came into view just as the last landmark left it."""
    tracks = local_map.tracks
    waits = tracks.born[rows] - tracks.last_seen[tracks.landmark >= 0].max(initial=-math.inf)
    return int(((waits > 0) & (waits <= _ABRUPT)).sum()) >= 3


def beyond_chance(local_map: LocalMap) -> int:
    """Return how many landmarks in view must fit to confirm a pose with no other support.

    Of a dozen things in view, three fit a wrong map now and then.
    """
    return min(math.ceil(len(local_map.in_view) / 2), _PROOF)


def overruling(local_map: LocalMap, rows: Ints, landmarks: Landmarks) -> Hypotheses:
    """Propose that these tracks are these landmarks, wherever that puts the vehicle."""
    weights = (1 / local_map.shape(rows).variances()).tolist()
    return Hypotheses(rows, landmarks, fit_pose(local_map.points[rows], landmarks.points, weights))


def identify(
    local_map: LocalMap, world: Map, settings: Settings, rows: Ints, free: Ints, trusted: bool
) -> Hypotheses:
    """Match tracks within the pose's covariance first, then within the paper's bound (§4.2.2).

    The bound applies to the `free` tracks, which appeared after landmarks last held the pose. A
    `trusted` pose is overruled only by a jump that wheel slip can explain.
    """
    tracks, prior = local_map.tracks, local_map.pose_covariance
    young = free[tracks.last_seen[free] - tracks.born[free] < _PROBATION]
    wide = prior + bound_covariance(settings.position_bound, settings.heading_bound)
    candidates, barred = _candidates(local_map, world, rows, wide if len(free) else prior)
    if not len(candidates.ids):
        return Hypotheses(suspects=tracks.id[young])
    seen = local_map.shape(rows)
    known = independent(local_map.pose.from_parent(candidates.points), candidates.variances)

    def distances(covariance: Floats) -> Floats:
        return mahalanobis(seen, known, covariance) + barred

    def matched(covariance: Floats, odds: float, gaps: Floats, fewest: int = 1) -> Match:
        stored = world.stored_invariants(candidates)
        return match(seen, known, covariance, odds, settings.matcher, gaps, fewest, stored)

    found = matched(prior, LIKELY, near := distances(prior))
    suspect, ambiguous = (near <= 2 * GATE).any(1), found.ambiguous
    if len(free):
        is_free, within = among(rows, free), distances(wide)
        suspect |= is_free & (within <= GATE).any(1)
        # Near a trusted pose, an ambiguous match is no evidence that the pose is wrong.
        if not (found.pairs or (trusted and ambiguous)) and len(free) >= 3:
            wider = matched(wide, CERTAIN, within, fewest=3)
            ours, theirs = np.array(wider.pairs, int).reshape(-1, 2).T
            enough = is_free[ours].sum() >= (3 if trusted else max(beyond_chance(local_map), 3))
            if enough and not (
                trusted and distances(_WORST_SLIP * prior)[ours, theirs].max() > GATE
            ):
                return overruling(local_map, rows[ours], candidates.select(theirs))
            ambiguous |= wider.ambiguous
    ours, theirs = np.array(found.pairs, int).reshape(-1, 2).T
    suspects = tracks.id[np.append(young, rows[suspect])]
    return Hypotheses(rows[ours], candidates.select(theirs), None, ambiguous, suspects)


def _candidates(
    local_map: LocalMap, world: Map, rows: Ints, prior: Floats
) -> tuple[Landmarks, Floats]:
    """Return the candidate landmarks, and a cost that is infinite for each impossible pair.

    Landmarks that only a loop closure could match are left to the revision of the links.
    """
    tracks, nearby, points = local_map.tracks, world.views.nearby_points, local_map.points[rows]
    spread = OVERCONFIDENCE * (prior.item(0) + prior.item(4) + prior.item(8) * abs(points) ** 2)
    spread += local_map.shape(rows).variances()
    gaps = abs(local_map.pose.from_parent(nearby.points)[:, None] - points)
    gaps = (gaps - np.sqrt(GATE * (spread + 2 * nearby.variances[:, None]))).min(1)
    near = np.flatnonzero((gaps <= 0) & nearby.tight)
    if not len(near):
        return nearby.select(near), gaps
    records = world.database.track_rows(tracks.id)
    features = np.where(records >= 0, world.database.tracks.feature[records], -1)
    near = near[~among(nearby.features[near], features[rows])]
    near = near[~np.isin(nearby.ids[near], list(world.displaced))] if world.displaced else near
    found = nearby.select(near[gaps[near].argsort(kind="stable")[:_MOST_CANDIDATES]])
    # A landmark is taken if it has been in view as another track since this one appeared.
    last_seen = np.where(found.features[:, None] == features, tracks.last_seen, -math.inf).max(1)
    return found, np.where(last_seen >= tracks.born[rows, None], math.inf, 0.0)
