"""What the beams say of the mapped walls: they end on them, or they pass through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..sensing.detectors.segments import Segments

_BEAMS = 400  # at most are looked at
_MARGIN = 0.15  # m at each end of a wall, and to both sides of it


class Beams(NamedTuple):
    """A row for each beam, and a column for each wall."""

    ended: Array  # bool
    passed: Array  # bool
    crossings: Array  # m from the wall's middle

    def opening(self, column: int) -> Array:
        """Return the longest stretch of a wall that three or more beams pass and none ends on."""
        rows = np.flatnonzero(self.passed[:, column])
        if len(rows) < 3:
            return np.zeros(2)
        runs = np.split(self.crossings[rows, column], np.flatnonzero(np.diff(rows) > 1) + 1)
        widest = max((run for run in runs if len(run) >= 3), key=np.ptp, default=np.zeros(1))
        return np.array([widest.min(), widest.max()])


def trace(walls: Segments, origin: complex, echoes: Array, noise: float) -> Beams:
    """Follow beams from `origin` to their echoes, all in the map. A lost beam says nothing."""
    echoes = echoes[:: len(echoes) // _BEAMS + 1]
    echoes, back = echoes[np.isfinite(echoes)], walls.directions.conj()
    source, ends = (origin - walls.centroids) * back, (echoes[:, None] - walls.centroids) * back
    height, beyond = abs(source.imag), -ends.imag * np.sign(source.imag)  # from either side
    crossing = source.real + (ends.real - source.real) * height / np.maximum(height + beyond, 1e-9)
    aimed = (height > _MARGIN) & (height + beyond > 0)
    aimed &= abs(crossing) < walls.extents[:, 1] - np.minimum(_MARGIN, walls.extents[:, 1] / 3)
    thickness = _MARGIN + 3 * noise
    ended, passed = aimed & (abs(beyond) <= thickness), aimed & (beyond > thickness)
    return Beams(ended, passed, crossing)
