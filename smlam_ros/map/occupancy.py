"""An occupancy grid of the keyframes' scans. A scan whose pose changes is erased and redrawn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Points
from ..geometry import Pose
from ..models.scan_matcher import ABOVE_GROUND
from .scans import Beams, Scenery

FREE, OCCUPIED, UNKNOWN = 0, 100, -1
MAX_CELLS = 4_000_000  # a larger site gets coarser cells
_BLOCK = 32  # cells; the grid grows by whole blocks
_REACH = 10.0  # m; the lever arm that converts a scan's rotation into a displacement
_HIT_SHARE = 0.15  # of the keyframes that saw a cell must have had an echo in it


class Grid(NamedTuple):
    cells: NDArray[np.int8]  # (rows, columns) int8; row 0 is at the lowest y
    resolution: float
    origin: complex  # the outer corner of cell (0, 0)


class OccupancyMapper:
    def __init__(self, resolution: float, base: Grid | None = None) -> None:
        """`base` is a saved grid, which shows wherever no keyframe does."""
        self._base = base
        self._resolution = max(resolution, base.resolution if base else 0.0)
        self._corner = np.zeros(2, int)  # x and y of cell (0, 0), in cells
        # How many keyframes saw a cell, hit it, and hit it from nearby.
        self._counts = np.zeros((3, 0, 0), np.int16)
        self._drawn: dict[Beams, Pose] = {}

    def render(self, scenery: Scenery) -> Grid | None:
        poses = {scan: self._pose_of(scan, pose) for scan, pose in scenery.placed().items()}
        new = [scan for scan, pose in poses.items() if self._drawn.get(scan) != pose]
        self._cover([_placed(scan, poses[scan]).ravel() for scan in new if len(scan.echoes)])
        for scan in [old for old, pose in self._drawn.items() if pose != poses.get(old)]:
            self._draw(scan, self._drawn.pop(scan), -1)
        for scan in poses.keys() - self._drawn.keys():
            self._draw(scan, poses[scan], 1)
            self._drawn[scan] = poses[scan]
        if not self._counts.size:
            return self._base

        seen, hit, hit_nearby = self._counts
        cells = np.full(seen.shape, UNKNOWN, np.int8)
        if self._base is not None:
            self._underlay(self._base, cells)
        cells[seen > 0] = FREE
        # One echo from afar, where other beams passed, is the ground under a vehicle that pitched.
        solid = (hit > 1) | (hit_nearby > 0) | ((hit == 1) & (seen == 1))
        cells[solid & (hit >= _HIT_SHARE * seen)] = OCCUPIED
        columns, rows = self._cells(scenery.landmarks)
        inside = (columns >= 0) & (columns < seen.shape[1]) & (rows >= 0) & (rows < seen.shape[0])
        cells[rows[inside], columns[inside]] = OCCUPIED  # most beams pass a thin pole
        return Grid(cells, self._resolution, complex(*self._corner) * self._resolution)

    def _pose_of(self, scan: Beams, pose: Pose) -> Pose:
        """Return where to draw: as before, until the scan has moved by a third of a cell."""
        step = (drawn := self._drawn.get(scan, pose)).step_to(pose)
        return drawn if abs(step.position) + _REACH * abs(step.yaw) < self._resolution / 3 else pose

    def _cells(self, points: Points) -> tuple[Ints, Ints]:
        columns = np.floor(points.real / self._resolution).astype(int) - self._corner[0]
        return columns, np.floor(points.imag / self._resolution).astype(int) - self._corner[1]

    def _cover(self, clouds: list[Points]) -> None:
        """Grow the grid around these points, or start again with coarser cells."""
        if not clouds:
            return
        height, width = self._counts.shape[1:]
        if height:
            last = complex(width - 1.5, height - 1.5)
            clouds.append(
                (complex(*self._corner) + np.array([1.5 + 1.5j, last])) * self._resolution
            )
        if self._base is not None:
            size = complex(*self._base.cells.shape[::-1]) - 2.5 - 2.5j
            clouds.append(self._base.origin + np.array([2.5 + 2.5j, size]) * self._base.resolution)
        points = np.concatenate(clouds).view(float).reshape(-1, 2)
        while True:
            low = np.floor((points.min(0) / self._resolution - 1) / _BLOCK).astype(int) * _BLOCK
            high = np.ceil((points.max(0) / self._resolution + 1) / _BLOCK).astype(int) * _BLOCK
            if (high - low).prod(dtype=float) <= MAX_CELLS:
                break
            self._resolution, self._drawn, height = 2 * self._resolution, {}, 0
        counts = np.zeros((3, *(high - low)[::-1]), np.int16)
        if height:
            column, row = self._corner - low
            counts[:, row : row + height, column : column + width] = self._counts
        self._corner, self._counts = low, counts

    def _draw(self, scan: Beams, pose: Pose, sign: int) -> None:
        origin, ends = _placed(scan, pose)
        lengths = abs(ends - origin)
        steps = np.maximum(lengths / self._resolution - 1.5, 0).astype(int)  # short of the echo
        beams = np.repeat(np.arange(len(ends)), steps)
        along = np.arange(len(beams)) - (steps.cumsum() - steps)[beams]
        strides = (ends - origin) / np.maximum(lengths, 1e-6) * self._resolution
        # An index that repeats is counted once, so each keyframe has one vote in a cell.
        crossed = np.append(origin[beams] + strides[beams] * along, ends)
        for layer, points in enumerate((crossed, ends, ends[lengths < ABOVE_GROUND])):
            columns, rows = self._cells(points)
            self._counts[layer, rows, columns] += sign

    def _underlay(self, base: Grid, cells: NDArray[np.int8]) -> None:
        for value in (FREE, OCCUPIED):
            rows, columns = np.nonzero(base.cells == value)
            columns, rows = self._cells(
                base.origin + (columns + 0.5 + 1j * (rows + 0.5)) * base.resolution
            )
            cells[rows.clip(0, len(cells) - 1), columns.clip(0, cells.shape[1] - 1)] = value


def _placed(scan: Beams, pose: Pose) -> Points:
    """Return (2, n): where in the map each beam starts, and where it ends."""
    return pose.to_parent(np.array([scan.origins, scan.echoes], complex))
