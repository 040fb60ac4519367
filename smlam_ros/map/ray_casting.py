"""Traces a scan's beams against mapped walls: they end on them, or they pass through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Points
from ..geometry import Pose, as_rows
from ..sensing.detectors.segments import Segments
from ..sensing.view import View

_BEAMS = 400  # most beams that are traced, which bounds the work
_MARGIN = 0.15  # m at each end of a wall and to both sides of it, for the errors of pose and map


class Beams(NamedTuple):
    """A row for each beam, and a column for each wall."""

    ended: Bools
    passed: Bools
    crossings: Floats  # m along the wall from its centroid

    def opening(self, column: int) -> tuple[float, float]:
        """Return the longest stretch of a wall that three or more beams pass and none ends on."""
        rows = np.flatnonzero(self.passed[:, column])
        runs = np.split(self.crossings[rows, column], np.flatnonzero(np.diff(rows) > 1) + 1)
        spans = [(float(run.min()), float(run.max())) for run in runs if len(run) >= 3]
        return max(spans, key=lambda span: span[1] - span[0], default=(0.0, 0.0))


def trace(walls: Segments, origin: complex, echoes: Points, noise: float) -> Beams:
    """Trace beams from `origin` to their echoes, in the walls' frame. Skip those with no echo."""
    echoes = echoes[:: len(echoes) // _BEAMS + 1]
    echoes, back = echoes[np.isfinite(echoes)], walls.directions.conj()
    source, rays = (origin - walls.centroids) * back, as_rows(echoes - origin)
    height, normals = abs(source.imag), -1j * np.sign(source.imag) * walls.directions
    along, across = rays.dot(as_rows(walls.directions).T), rays.dot(as_rows(normals).T)
    crossing = source.real + along * height / np.maximum(across, 1e-9)
    half, beyond = walls.lengths / 2, across - height
    aimed = (height > _MARGIN) & (across > 0)
    aimed &= abs(crossing - (walls.extents[:, 0] + half)) < half - np.minimum(_MARGIN, half / 3)
    thickness = _MARGIN + 3 * noise
    ended, passed = aimed & (abs(beyond) <= thickness), aimed & (beyond > thickness)
    return Beams(ended, passed, crossing)


def beams_at(pose: Pose, view: View | None, walls: Segments) -> Beams:
    """Trace a scan's beams against these walls, as if the base were at this pose."""
    assert view is not None  # walls need scans
    origin, echoes = pose.to_parent(view.origin), pose.to_parent(view.echoes())
    return trace(walls, origin, echoes, view.settings.range_stddev)
