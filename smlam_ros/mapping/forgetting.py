"""Keeps the memory in proportion to the ground that is covered, and not to the time."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..algebra import whiteners
from ..arrays import Bools, Ints, among
from ..map import links
from ..map.database import ORIGIN, Database, Kind
from ..models import motion

MARGIN = 10  # keyframes kept at both ends of a revisited stretch, to tie new ground to it
# A keyframe is redundant if this many older ones nearby face the same way. Each pass leaves at
# least two.
_ENOUGH = 4
_SAME_WAY = 0.8  # rad
_NEARBY = (1.5, 0.5)  # search radius: a multiple of the keyframe's step, and the least step in m
_WELL_SEEN = 10  # older sightings that each of its features must have
_VAGUEST = np.diag([10.0, 10.0, 1.0]) ** 2  # cap on the covariance of a step that bridges a gap


def needless(database: Database, first: int, last: int) -> Ints:
    """Return the keyframes in a range that are temporary, or lie on well-mapped ground."""
    keyframes, tracks = database.keyframes, database.tracks
    rows = np.arange(max(first - MARGIN, ORIGIN + 1), min(last + MARGIN, len(keyframes)))
    places, headings = motion.positions(keyframes.pose), keyframes.pose[:, 2]
    radii = _NEARBY[0] * abs(places[rows] - places[rows - 1]).clip(_NEARBY[1], 2.0)
    older = np.flatnonzero(keyframes.kept[: rows[0]])
    older = older[
        abs(places[older] - places[rows[0]]) <= (abs(places[rows] - places[rows[0]]) + radii).max()
    ]
    alike = abs(places[rows, None] - places[older]) <= radii[:, None]
    alike &= abs(motion.wrapped(headings[rows, None] - headings[older])) <= _SAME_WAY
    known: Bools = alike.sum(1) >= _ENOUGH
    if known.any():
        known &= ~among(rows, database.steps.first[database.steps.kind == Kind.GIVEN])
        everything = database.sightings_since(ORIGIN)
        viewers, features = (
            database.sightings.keyframe[everything],
            database.features_of(everything),
        )
        counts = np.bincount(features[viewers < rows[0]], minlength=len(tracks))
        rare = (counts < _WELL_SEEN) & (links.published_ids(tracks) >= 0) & ~tracks.surveyed
        known &= ~among(rows, viewers[rare[features]])
    known = minimum_filter1d(known, 2 * MARGIN + 1, mode="constant") | ~keyframes.kept[rows]
    return rows[known & (rows >= first) & (rows < last)]


def drop_keyframes(database: Database, rows: Ints) -> None:
    """Remove keyframes. Each gap is bridged by a step from the map, with their covariance."""
    if not len(rows):
        return
    steps, gone = database.steps, set(rows.tolist())
    followers = [row + 1 for row in rows.tolist() if row < database.newest]
    arrivals = dict(
        zip(both := sorted({*gone, *followers}), database.arrivals(np.array(both)), strict=True)
    )
    for row in followers:
        later, earlier = arrivals[row], arrivals[row - 1]
        if steps.first[later] != row - 1:
            continue
        step, before = database.pose(row - 1).step_to(database.pose(row)), steps.first.item(earlier)
        first, second = (
            np.linalg.inv(steps.root[n].T.dot(steps.root[n])) for n in (earlier, later)
        )
        covariance = motion.carry(step).dot(first).dot(motion.carry(step).T) + second
        if (covariance.diagonal() > _VAGUEST.diagonal()).any():
            covariance = _VAGUEST
        steps.first[later], steps.kind[later] = before, Kind.WHEELS if before else Kind.GIVEN
        steps.step[later] = database.pose(before).step_to(database.pose(row))
        steps.jacobian[later], steps.root[later] = 0.0, whiteners(covariance)
    database.remove_keyframes(rows)


def drop_tracks(database: Database, before: int, live: Ints) -> None:
    """Remove the useless tracks that ended before a keyframe, except those with `live` ids."""
    tracks, own = database.tracks, np.arange(len(database.tracks))
    seen = np.bincount(database.sightings.track, minlength=len(tracks)) > 0
    ended = (tracks.last < before) & ~among(tracks.id, live)
    published = links.totals(tracks, tracks.given >= 0)[tracks.feature] > 0
    idle = (
        tracks.retired[tracks.feature] | (links.totals(tracks, tracks.score) == 0)[tracks.feature]
    )
    gone = ended & (tracks.moving | (idle & ~published) | (~seen & (tracks.feature != own)))
    gone &= ~tracks.summarized & ((tracks.given < 0) | tracks.moving)
    gone[tracks.feature[~gone]] = False
    folded = np.flatnonzero(gone & ~tracks.moving)
    np.add.at(tracks.score, tracks.feature[folded], np.maximum(tracks.score[folded] - 1, 0))
    np.add.at(tracks.information, tracks.feature[folded], tracks.information[folded])
    tracks.parent[:] = np.where(gone[tracks.parent], tracks.feature, tracks.parent)
    database.remove_tracks(gone.nonzero()[0])
