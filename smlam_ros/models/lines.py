"""The geometry of straight segments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints, Points
from ..sensing.detectors.segments import Segments, evident_bend

MOST_TURN = 0.04  # rad along one wall; a curve is mapped in pieces
_ARC = 1.0  # rad along all lines in view; a cheap scanner bends straight walls by up to half that


def segments_between(ends: Points, variances: Floats) -> Segments:
    """Return straight segments from their (n, 2) starts and ends."""
    half = (ends[:, 1] - ends[:, 0]) / 2
    extents, bends = (
        np.abs(half)[:, None] * np.array([-1.0, 1.0]),
        np.tile(np.array([0.0, 1.0]), (len(ends), 1)),
    )
    return Segments(ends.mean(1), half / abs(half), extents, variances, bends)


def concatenated(parts: Sequence[Segments]) -> Segments:
    return Segments(*map(np.concatenate, zip(*parts, strict=True)))


def nearest_points(lines: Segments, point: complex) -> Points:
    """Return the point of each segment that is nearest to this one."""
    along = ((point - lines.centroids) * lines.directions.conj()).real
    nearest: Points = lines.centroids + lines.directions * along.clip(*lines.extents.T)
    return nearest


def are_chords(lines: Segments) -> bool:
    """Say if the segments lie on a curve. One alone is often too short to tell, so all are pooled.

    The curvature of a long, straight wall is known so well that it outweighs the others.
    """
    if not len(lines.bends):
        return False
    curvatures, variances = lines.bends.T
    variance = 1 / (1 / variances).sum()
    bend = evident_bend(variance * (curvatures / variances).sum(), variance)
    return bool(bend * lines.lengths.sum() > _ARC)


def grow(lines: Segments, rows: Ints, ends: Points) -> None:
    """Extend walls to these (n, 2) ends, unless they are too bent to be one line that far."""
    along, extents = _along(lines, rows, ends), lines.extents[rows]
    start, end = np.minimum(extents[:, 0], along[:, 0]), np.maximum(extents[:, 1], along[:, 1])
    straight = evident_bend(*lines.bends[rows].T) * (end - start) <= MOST_TURN
    np.minimum.at(lines.extents[:, 0], rows[straight], start[straight])
    np.maximum.at(lines.extents[:, 1], rows[straight], end[straight])


def _along(lines: Segments, rows: Ints, points: Points) -> Floats:
    along: Floats = ((points - lines.centroids[rows, None]) / lines.directions[rows, None]).real
    return along
