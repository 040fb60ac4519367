"""Checks a scan against a saved occupancy grid: its beams end on obstacles, or pass through."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter

from ..arrays import Points
from .occupancy import OCCUPIED, Grid

_TOLERANCE = 0.2  # m; more forgives a blurred grid, and a pose that is farther off
_MOST_BEAMS = 100  # most beams of a scan that are traced
_MOST_CELLS = 300  # most cells sampled along each beam
_OPEN, _SOLID = 0, 2  # a cell of 1 is near an obstacle


class GridFit:
    def __init__(self, grid: Grid) -> None:
        self._grid, width = grid, 2 * math.ceil(_TOLERANCE / grid.resolution) + 1
        solid = grid.cells == OCCUPIED
        self._cells = np.pad(maximum_filter(solid, width).astype(np.int8) + solid, 1)

    def count(self, origin: complex, echoes: Points) -> tuple[int, int]:
        """Return how many beams end at an obstacle, and how many of the others pass through one.

        A beam that ends in front of the obstacles says nothing: something may have been put there.
        """
        echoes = echoes[np.isfinite(echoes)]
        echoes = echoes[:: len(echoes) // _MOST_BEAMS + 1]
        rays, resolution = echoes - origin, self._grid.resolution
        count = min(int(abs(rays).max(initial=0.0) / resolution) + 2, _MOST_CELLS)
        places = (
            origin + rays[:, None] * np.linspace(0, 1, count) - self._grid.origin
        ) / resolution
        height, width = self._cells.shape
        rows = (places.imag + 1).clip(0, height - 1).astype(int)
        cells = self._cells[rows, (places.real + 1).clip(0, width - 1).astype(int)]
        ended = cells[:, -1] != _OPEN
        return int(ended.sum()), int(((cells == _SOLID).any(1) & ~ended).sum())
