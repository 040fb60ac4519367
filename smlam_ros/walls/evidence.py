"""What the beams say of the mapped walls: they end on them, or they pass through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry import Array
from ..sensing.segments import Segments

_BEAMS = 120  # are looked at
_MARGIN = 0.15  # m at each end of a wall, and to both sides of it


class Beams(NamedTuple):
    """Counts for each wall."""

    ended: Array
    passed: Array
    total: int


def trace(walls: Segments, origin: complex, echoes: Array, noise: float) -> Beams:
    """Follow beams from `origin` to their echoes, all in the map. A lost beam says nothing."""
    echoes = echoes[:: len(echoes) // _BEAMS + 1]
    echoes, back = echoes[np.isfinite(echoes)], walls.directions.conj()
    source, ends = (origin - walls.centroids) * back, (echoes[:, None] - walls.centroids) * back
    depth = source.imag - ends.imag
    crossing = source.real + (ends.real - source.real) * source.imag / np.maximum(depth, 1e-9)
    aimed = (source.imag > _MARGIN) & (depth > 0)
    aimed &= abs(crossing) < walls.extents[:, 1] - np.minimum(_MARGIN, walls.extents[:, 1] / 3)
    thickness = _MARGIN + 3 * noise
    ended, passed = aimed & (abs(ends.imag) <= thickness), aimed & (ends.imag < -thickness)
    return Beams(ended.sum(0), passed.sum(0), len(echoes))
