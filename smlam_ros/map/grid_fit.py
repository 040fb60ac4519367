"""How well echoes fit a saved occupancy grid."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter

from ..arrays import Points
from .occupancy import FREE, OCCUPIED, Grid

_TOLERANCE = 0.2  # m; more forgives a blurred grid, and a pose that is farther off
_MOST_ECHOES = 200  # of a scan are looked up


class GridFit:
    def __init__(self, grid: Grid) -> None:
        self._grid, width = grid, 2 * math.ceil(_TOLERANCE / grid.resolution) + 1
        near = maximum_filter(grid.cells == OCCUPIED, width)
        self._cells = np.where(near, OCCUPIED, grid.cells).astype(np.int8)

    def count(self, echoes: Points) -> tuple[int, int]:
        """Return how many echoes in the map lie at an obstacle, and how many in open space."""
        echoes = echoes[:: len(echoes) // _MOST_ECHOES + 1]
        places = (echoes[np.isfinite(echoes)] - self._grid.origin) / self._grid.resolution
        height, width = self._cells.shape
        x, y = places.real, places.imag
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        cells = self._cells[y[inside].astype(int), x[inside].astype(int)]
        return int((cells == OCCUPIED).sum()), int((cells == FREE).sum())
