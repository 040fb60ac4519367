"""The links: which tracks are one feature. To merge or split landmarks is only to change them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from .database import ORIGIN, Database, Kind, Records

_RARE, _OFTEN = 0.2, 2  # of the sightings of the less seen of two features, and so many at most
_THINNEST = 0.1  # m; nearer points are one pole, which something thin in front has split
_LOOP = 30  # keyframes; a link across fewer is no second visit
_NO_ID = np.iinfo(np.intp).max


def features_under(parents: Ints) -> Ints:
    """Return the oldest track that each track's links lead to."""
    features = parents[parents]
    while not np.array_equal(features, further := features[features]):
        features = further
    return features


def relink(tracks: Records, rows: Ints, parents: Ints) -> None:
    """Link tracks to older ones, or to themselves. One that is set free starts where it was."""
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
    """Return a matrix that counts the sightings of each feature `by` one of their columns.

    `features` has each track's.
    """
    owners = features[database.sightings.track]
    shape = len(features), int(by.max(initial=0)) + 1
    return sparse.csr_matrix((np.ones(len(owners)), (owners, by)), shape)


def seen_together(database: Database, features: Ints, chosen: Ints) -> Bools:
    """Say which of the `chosen` features scans have shown to be two things.

    Now and then a detector splits one thing in two, so a rare meeting proves nothing.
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

    A track that is linked to a landmark counts from the visit before it, where that saw it last.
    """
    tracks, steps = database.tracks, database.steps
    rows = np.flatnonzero(~(tracks.wall | tracks.moving | tracks.retired[tracks.feature]))
    rows = rows[np.lexsort((tracks.first[rows], tracks.feature[rows]))]
    again = np.diff(tracks.feature[rows]) == 0
    by_points = np.c_[tracks.last[rows[:-1]], tracks.first[rows[1:]]][again]
    by_scans = np.c_[steps.first, steps.second][(steps.kind == Kind.PLACE) & steps.active]
    ends = np.vstack([by_points, by_scans])
    loops: Ints = ends[(ends[:, 0] != ORIGIN) & (ends[:, 1] - ends[:, 0] > _LOOP)]
    return loops
