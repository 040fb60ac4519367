"""The links: which tracks are one feature. To merge or split landmarks is only to change them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from ..models import motion
from .database import ORIGIN, Database, Kind, Records

# Two features are distinct if more scans saw both than either of these limits: a share of the
# sightings of the less often seen one, and a count.
_RARE, _OFTEN = 0.2, 2
_THINNEST = 0.1  # m; nearer points are one pole, which something thin in front has split
_LOOP = 30  # keyframes; a link across fewer is no second visit
_TRIED = 8  # keyframes sampled from an earlier visit, to find the nearest
_NO_ID = np.iinfo(np.intp).max


def features_under(parents: Ints) -> Ints:
    """Return the oldest track that each track's links lead to."""
    features = parents[parents]
    while not np.array_equal(features, further := features[features]):
        features = further
    return features


def relink(tracks: Records, rows: Ints, parents: Ints) -> None:
    """Link tracks to older ones, or to themselves to unlink. Each keeps its feature's estimate."""
    if len(rows):
        before = tracks.feature[rows]
        for result in (tracks.place, tracks.heading, tracks.extent):
            result[rows] = result[before]
        tracks.parent[rows] = parents
        tracks.feature[:] = features_under(tracks.parent)


def totals(tracks: Records, values: Floats | Ints | Bools) -> Floats:
    """Return the sum over each feature's tracks, in the feature's row."""
    sums: Floats = np.bincount(tracks.feature, values * ~tracks.moving, len(tracks)).astype(float)
    return sums


def published_ids(tracks: Records) -> Ints:
    """Return the id in each feature's row, or -1. A merge keeps the older id of the two."""
    ids = np.where((tracks.given >= 0) & ~tracks.moving, tracks.given, _NO_ID)
    if len(merged := np.flatnonzero((ids < _NO_ID) & (tracks.feature != np.arange(len(ids))))):
        np.minimum.at(ids, tracks.feature[merged], ids[merged])
        ids[merged] = _NO_ID
    return np.where((ids == _NO_ID) | tracks.retired, -1, ids)


def incidence(database: Database, features: Ints, by: Ints) -> sparse.csr_matrix:
    """Return a matrix that counts sightings by feature and by their value in the column `by`.

    `features` gives each track's feature.
    """
    owners = features[database.sightings.track]
    shape = len(features), int(by.max(initial=0)) + 1
    return sparse.csr_matrix((np.ones(len(owners)), (owners, by)), shape)


def seen_together(database: Database, features: Ints, chosen: Ints) -> Bools:
    """Say which of the `chosen` features scans have shown to be two things.

    Now and then a detector splits one thing in two, so a rare joint sighting proves nothing.
    """
    scans = incidence(database, features, database.sightings.scan)[chosen][:, 1:]
    meetings = (scans @ scans.T).toarray()
    counts = meetings.diagonal()
    together: Bools = meetings > np.minimum(np.minimum(counts[:, None], counts) * _RARE, _OFTEN)
    places = database.tracks.place[chosen]
    together &= abs(places[:, None] - places) >= _THINNEST
    surveyed = database.tracks.surveyed[chosen]
    return together | (surveyed[:, None] & surveyed)


def loop_links(database: Database) -> Ints:
    """Return (n, 2): the earlier and the later keyframe of each link between two visits.

    For a landmark's two visits, these are the first keyframe of the later visit and roughly the
    nearest keyframe of the earlier one.
    """
    tracks, steps = database.tracks, database.steps
    rows = np.flatnonzero(~(tracks.wall | tracks.moving | tracks.retired[tracks.feature]))
    rows = rows[tracks.first[rows] != ORIGIN]
    rows = rows[np.lexsort((tracks.first[rows], tracks.feature[rows]))]
    before, later = rows[:-1], tracks.first[rows[1:]]
    again = (np.diff(tracks.feature[rows]) == 0) & (later - tracks.last[before] > _LOOP)
    before, later = before[again], later[again]
    earlier = np.linspace(tracks.first[before], tracks.last[before], _TRIED).astype(int)
    places = motion.positions(database.keyframes.pose)
    nearest = abs(places[earlier] - places[later]).argmin(0)
    by_points = np.c_[earlier[nearest, np.arange(len(later))], later]
    far = steps.second - steps.first > _LOOP
    by_scans = np.c_[steps.first, steps.second][(steps.kind == Kind.PLACE) & steps.active & far]
    return np.vstack([by_points, by_scans])
