"""Measurements among features alone: a released map's patches, and right angles between walls."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Ints
from ...geometry import as_rows, flat
from ..map.database import Database
from ..models.motion import wrapped
from .projection import Block, Projection

_SQUARE = math.radians(0.5)  # by which builders miss a right angle
_OUT_OF_SQUARE = math.radians(1.5)  # walls that miss it by more were not meant to meet at one
_SHORTEST = 1.0  # m; shorter walls are often furniture
_NEIGHBOURS = 6  # older walls among which each seeks its partner


def patch_blocks(database: Database, features: Ints, projection: Projection) -> list[Block]:
    """`features` has each track's."""
    blocks = []
    for ids, patch in database.patches:
        rows = projection.rows.searchsorted(features[database.track_rows(ids)])
        errors, jacobian = patch.linearized(projection.features.places[rows])
        columns = projection.feature_columns[rows].reshape(1, -1)
        blocks.append(Block(columns, flat(jacobian)[None], errors[None]))
    return blocks


def structure_blocks(database: Database, projection: Projection) -> list[Block]:
    """Say that walls which are nearly parallel or perpendicular are so (Newman et al. §III-B).

    Each wall is related to one other, so that the same belief is not counted again and again.
    """
    tracks, features = database.tracks, projection.features
    long = np.diff(tracks.extent[projection.rows])[:, 0] >= _SHORTEST
    rows = np.flatnonzero(features.walls & long & ~tracks.retired[projection.rows])
    if len(rows) <= 1:
        return []
    places = as_rows(features.places[rows])
    others = rows[cKDTree(places).query(places, min(_NEIGHBOURS + 1, len(rows)))[1]]
    misses = wrapped(4 * (features.headings[rows, None] - features.headings[others])) / 4
    square = (abs(misses) < _OUT_OF_SQUARE) & (others < rows[:, None])
    related, partners = square.any(1), square.argmax(1)[square.any(1)]
    columns = projection.feature_columns[np.stack([rows[related], others[related, partners]], 1), 1]
    jacobians = np.tile((1 / _SQUARE, -1 / _SQUARE), (len(columns), 1, 1))
    return [Block(columns, jacobians, misses[related, partners, None] / _SQUARE)]
