"""Constraints among features alone: an older map's patches, and right angles between walls."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..geometry import as_rows, chi_squared_limit, flat
from ..map.database import Database
from ..models.features import Features
from ..models.motion import wrapped
from .normal_equations import Block
from .projection import Projection

SQUARE = math.radians(0.5)  # stddev of a right angle between real walls
_OUT_OF_SQUARE = math.radians(1.5)  # walls that miss it by more were not meant to meet at one
_WORST_PATCH = 100.0  # multiple of its chi-squared limit beyond which a patch is down-weighted
_SHORTEST = 1.0  # m; shorter walls are often furniture
_NEIGHBOURS = 6  # nearest walls among which each wall seeks an older partner


def patch_blocks(database: Database, features: Ints, projection: Projection) -> list[Block]:
    """Return the measurements of the patches. `features` gives each track's feature."""
    blocks = []
    for ids, patch in database.patches:
        rows = projection.rows.searchsorted(features[database.track_rows(ids)])
        errors, jacobian = patch.linearized(projection.features.places[rows])
        columns = projection.feature_columns[rows].reshape(1, -1)
        # A patch with a huge residual is damaged, or one of its landmarks has been edited.
        root = min(1.0, _WORST_PATCH * chi_squared_limit(len(errors)) / (errors.dot(errors) + 1e-9))
        blocks.append(Block(columns, root * flat(jacobian)[None], root * errors[None]))
    return blocks


def structure_blocks(database: Database, projection: Projection) -> list[Block]:
    """Constrain nearly parallel or perpendicular walls to be exactly so (Newman et al. §III-B)."""
    pairs, misses = square_pairs(database, projection.rows, projection.features)
    jacobians = np.tile((1 / SQUARE, -1 / SQUARE), (len(pairs), 1, 1))
    return [Block(projection.feature_columns[pairs, 1], jacobians, misses[:, None] / SQUARE)]


def square_pairs(database: Database, rows: Ints, features: Features) -> tuple[Ints, Floats]:
    """Return (n, 2) indices of such walls among some features, and by what angle they miss.

    Each wall is paired with only one older wall, so that the same prior is not counted many times.
    """
    tracks = database.tracks
    long = np.diff(tracks.extent[rows])[:, 0] >= _SHORTEST
    walls = np.flatnonzero(features.walls & long & ~tracks.retired[rows])
    if len(walls) <= 1:
        return np.zeros((0, 2), int), np.zeros(0)
    places = as_rows(features.places[walls])
    others = walls[cKDTree(places).query(places, min(_NEIGHBOURS + 1, len(walls)))[1]]
    misses = wrapped(4 * (features.headings[walls, None] - features.headings[others])) / 4
    square = (abs(misses) < _OUT_OF_SQUARE) & (others < walls[:, None])
    related, partners = square.any(1), square.argmax(1)[square.any(1)]
    return np.stack([walls[related], others[related, partners]], 1), misses[related, partners]
