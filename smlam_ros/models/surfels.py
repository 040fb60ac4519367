"""The flat pieces of a scan."""

from __future__ import annotations

import cmath
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import Pose
from ..sensing.view import View

_MOST_BEAMS = 1_500  # denser scans are thinned, which bounds the work
_MOST_SURFELS = 160  # in a scan; more cost time and add little, as their errors are correlated
_SPACING = 0.05  # m between surfels, at least
_HALF_WINDOWS = (0.22, 0.08)  # m; the long gives better normals, the short keeps door frames
_GRAZING = 10.0  # beam spacings; a longer gap between echoes is the edge of a surface
_LEAST_NOISE = 0.004  # m; no wall is flatter
_MOST_NOISE = 0.05  # m; a rougher scan shows foliage, unless range_stddev says otherwise
_ROUGH = 2.0  # times the scan's usual scatter; a rougher piece is a corner or clutter
_VAGUE_NORMAL = 0.2  # rad
_SMALL = 0.08  # m; the echoes of small things are averaged over cells of this size
_SAME_THING = 0.3  # m between two such cells
_SMALL_TILT = 0.1  # rad of error in a normal that comes from two or three cells
_SHARED = 5.0  # most echoes of a window that count as independent, as their errors are correlated


class Surfels(NamedTuple):
    """Short straight pieces of surface."""

    points: Points
    normals: Points  # of length 1, towards the scanner
    tilts: Floats  # the normals' variances, rad²
    noise: float  # m, one standard deviation of an echo about its surface

    @property
    def tolerance(self) -> float:
        """How far from its surface a surfel may lie, in m."""
        return 0.02 + 2 * self.noise

    def moved(self, pose: Pose) -> Surfels:
        turn = cmath.rect(1.0, pose.yaw)
        return Surfels(self.points * turn + pose.position, self.normals * turn, *self[2:])

    def select(self, rows: Ints | slice) -> Surfels:
        return Surfels(self.points[rows], self.normals[rows], self.tilts[rows], self.noise)

    def every(self, stride: int) -> Surfels:
        return self.select(slice(None, None, stride))


NO_SURFELS = Surfels(np.zeros(0, complex), np.zeros(0, complex), np.zeros(0), _LEAST_NOISE)


def joined(parts: Sequence[Surfels]) -> Surfels:
    if len(parts) < 2:
        return parts[0] if parts else NO_SURFELS
    points, normals, tilts, noises = zip(*parts, strict=True)
    noise = statistics.median_high(noises)
    return Surfels(np.concatenate(points), np.concatenate(normals), np.concatenate(tilts), noise)


def surfels_in(view: View) -> Surfels:
    """Fit a line to the echoes around evenly spaced places, and keep those that are flat."""
    stride = -(-len(view.scan.ranges) // _MOST_BEAMS)
    echoes = view.echoes()[::stride]
    beams = np.flatnonzero(np.isfinite(echoes))
    if len(beams) < 8:
        return NO_SURFELS
    rays, ranges = echoes[beams] - view.origin, view.scan.ranges[::stride][beams]
    least, most = _noise_bounds(ranges, view.settings.range_stddev)
    first, last = _windows(rays, ranges * abs(view.scan.angle_increment * stride), most)
    if not first.size:
        return NO_SURFELS

    # Running sums give every window's scatter matrix at once. Its eigenvalues are
    # (total ± |skew|) / 2, and the line's direction has half the angle of `skew`.
    sums = np.zeros((3, len(rays) + 1), complex)
    sums[0, 1:], sums[1, 1:], sums[2, 1:] = rays, rays * rays, rays * rays.conj()
    sums = sums.cumsum(1)
    linear, square, power = sums[:, last] - sums[:, first]
    counts = np.maximum(last - first, 3)
    centres = linear / counts
    skew, total = square - linear * centres, (power - linear * centres.conj()).real
    length = abs(skew) + 1e-12
    scatter = (total - length) / (2 * (counts - 2))
    noise = math.sqrt(min(max(_median(scatter[0]), least**2), most**2))
    tilts = np.maximum(scatter, noise**2) / length * np.maximum(counts / _SHARED, 1.0)
    flat = (scatter < (_ROUGH * noise) ** 2) & (tilts < _VAGUE_NORMAL**2) & (counts > 3)
    flat[1] &= ~flat[0]
    centres, normals = centres[flat], 1j * np.sqrt(skew[flat] / length[flat])
    normals *= np.copysign(1.0, -(normals * centres.conj()).real)
    return Surfels(centres + view.origin, normals, tilts[flat], noise)


def with_small_things(flat: Surfels, view: View) -> Surfels:
    """Add what is too small or too rough to be a flat piece: door frames, legs, clutter.

    Along a corridor they may be the only evidence of motion. Their normals are poor, so only those
    are added that constrain the direction in which the flat pieces are weakest.
    """
    echoes = view.echoes()[:: -(-len(view.scan.ranges) // _MOST_BEAMS)]
    rays = echoes[np.isfinite(echoes)] - view.origin
    if len(rays) < 8 or not len(flat.points):
        return flat
    cells = np.round(rays / _SMALL)
    starts = np.flatnonzero(np.diff(cells, prepend=math.inf))
    rays = np.add.reduceat(rays, starts) / (np.diff(starts, append=len(rays)) + 0j)
    before, after, rays = rays[1:-1] - rays[:-2], rays[2:] - rays[1:-1], rays[1:-1]
    tangents = before * (abs(before) < _SAME_THING) + after * (abs(after) < _SAME_THING)
    # A lone echo may be a wall at a grazing angle, unless it stands in front of both neighbours.
    posts = (tangents == 0) & (abs(rays) < np.minimum(abs(rays - before), abs(rays + after)))
    tangents[posts] = 1j * rays[posts]
    # Squaring makes opposite directions equal. `across` is positive where a tangent is roughly
    # perpendicular to most of the flat pieces.
    across = (tangents**2 * (flat.normals**2).sum().conjugate()).real
    rows = np.flatnonzero((abs(tangents) > _SPACING) & (across > 0))
    rows = rows[abs(rays[rows, None] + view.origin - flat.points).min(1) > _SMALL]
    rows = rows[:: len(rows) // _MOST_SURFELS + 1]
    normals = 1j * tangents[rows] / abs(tangents[rows])
    normals *= np.copysign(1.0, -(normals * rays[rows].conj()).real)
    tilts = np.full(len(rows), _SMALL_TILT**2)
    return joined([flat, Surfels(rays[rows] + view.origin, normals, tilts, flat.noise)])


def _noise_bounds(ranges: Floats, stated: float) -> tuple[float, float]:
    """Return lower and upper bounds on the range noise, allowing for quantized ranges."""
    changes = ranges[1:] - ranges[:-1]
    sizes = abs(changes)
    resolution = float(sizes.min(initial=0.1, where=sizes > 1e-4))
    least = max(resolution / math.sqrt(12), _LEAST_NOISE)
    measured = _median(abs(changes[1:] - changes[:-1])) / 1.65  # 0.675 √6, for white noise
    return least, max(least, stated, min(measured, _MOST_NOISE))


def _windows(rays: Points, spacings: Floats, noise: float) -> tuple[Ints, Ints]:
    """Return (2, n) each: the first echo of the long and short windows, and the one past the last.

    No window spans an edge.
    """
    gaps = np.maximum(abs(rays[1:] - rays[:-1]) - 3 * noise, spacings[1:])
    edges = gaps > _GRAZING * spacings[1:] + 0.05
    along = np.zeros(len(rays))
    np.cumsum(np.where(edges, _SPACING, gaps), out=along[1:])
    cells = (along / _SPACING).astype(int)
    centres = np.flatnonzero(cells[1:] != cells[:-1]) + 1
    if len(centres) > _MOST_SURFELS:
        centres = centres[np.arange(_MOST_SURFELS) * len(centres) // _MOST_SURFELS]
    along[1:] += 1e3 * edges.cumsum()
    places = along[centres]
    least = 2.2 * np.where(edges, spacings[1:], gaps)[centres - 1]
    half = np.maximum.outer(_HALF_WINDOWS, least)
    first, last = along.searchsorted(places - half), along.searchsorted(places + half)
    enough = last[0] - first[0] > 3
    return first[:, enough], last[:, enough]


def _median(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
