"""The walls, verified and waiting, as a table with a row for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, Points
from ..sensing.detectors.segments import Segments, evident_bend
from .saved_map import SavedWall

_MOST_TURN = 0.04  # rad along one wall; a curve is mapped in pieces


class Walls(NamedTuple):
    ids: Ints  # below 0, and falling from row to row
    lines: Segments  # as last estimated; the free side is on the left, and a centroid is any point
    references: Points  # (n, 2) the centroid and the direction when the filter took the wall in
    last_seen: Floats
    viewpoints: Points  # from which each was last credited
    scores: Ints  # viewpoints so far; a wall waits until it has min_score
    misses: Ints  # viewpoints in a row from which the beams passed through it
    verified: Bools

    @classmethod
    def of(cls, ids: Sequence[int], lines: Segments, verified: bool = False) -> Walls:
        count = len(ids)
        return cls(
            np.array(ids, int),
            lines,
            np.stack([lines.centroids, lines.directions], 1),
            np.full(count, -np.inf),
            np.full(count, complex("inf")),
            np.zeros(count, int),
            np.zeros(count, int),
            np.full(count, verified),
        )

    @classmethod
    def loaded(cls, ids: Sequence[int], saved: Sequence[SavedWall]) -> Walls:
        table = np.array(saved, complex).reshape(-1, 4)
        return cls.of(ids, segments_between(table[:, :2], table[:, 2:].real ** 2), verified=True)

    def saved(self) -> tuple[SavedWall, ...]:
        lines = self.lines.select(self.verified.nonzero()[0])
        rows = zip(lines.ends().tolist(), np.sqrt(lines.variances).tolist(), strict=True)
        return tuple(SavedWall(*ends, *stddevs) for ends, stddevs in rows)

    def rows(self, ids: Ints) -> Ints:
        return (-self.ids).searchsorted(-ids)

    def select(self, rows: Ints) -> Walls:
        rest: Any = [part.take(rows, 0) for part in self[2:]]
        return Walls(self.ids[rows], self.lines.select(rows), *rest)

    def joined(self, more: Walls) -> Walls:
        """Append walls, which must have newer ids."""
        pairs: Any = zip(self[2:], more[2:], strict=True)
        rest: Any = [np.concatenate(pair) for pair in pairs]
        return Walls(np.append(self.ids, more.ids), concatenated([self.lines, more.lines]), *rest)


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


def grow(lines: Segments, rows: Ints, ends: Points) -> None:
    """Extend walls to these (n, 2) ends, unless they are too bent to be one line that far."""
    along, extents = _along(lines, rows, ends), lines.extents[rows]
    start, end = np.minimum(extents[:, 0], along[:, 0]), np.maximum(extents[:, 1], along[:, 1])
    straight = evident_bend(*lines.bends[rows].T) * (end - start) <= _MOST_TURN
    np.minimum.at(lines.extents[:, 0], rows[straight], start[straight])
    np.maximum.at(lines.extents[:, 1], rows[straight], end[straight])


def _along(lines: Segments, rows: Ints, points: Points) -> Floats:
    along: Floats = ((points - lines.centroids[rows, None]) / lines.directions[rows, None]).real
    return along


def overlaps(lines: Segments, rows: Ints, others: Ints) -> Floats:
    """Return (n, 2): from where to where along each wall the other runs beside it."""
    extents = lines.extents[rows]
    return _along(lines, rows, lines.select(others).ends()).clip(extents[:, :1], extents[:, 1:])
