"""What one scan shows to be free, in the base's frame."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..geometry import Array, Pose
from ..sensing.inputs import Scan
from ..sensing.view import View
from ..settings import Settings

UNKNOWN, FREE, OCCUPIED = 0, 1, 2
REACH = 12.0  # m; farther off, beams are too far apart to vouch for what lies between them
GRAIN = 0.1  # m; an echo is thickened so that points this far apart cannot miss it
_SECTORS = 720
_SECTOR = math.tau / _SECTORS
_BLIND = 0.1  # with a smaller share of usable beams, the scanner is covered or broken
_EVERY_ECHO = Settings(min_range=0.0, max_range=2 * REACH)


class Sight:
    """Ranges are read as REP 117 has it: +inf is free, -inf is too near, NaN and 0 say nothing."""

    def __init__(self, scan: Scan, mount: Array, velocity: Pose) -> None:
        reach = min(REACH, scan.range_max - 1e-4) if scan.range_max > 0 else REACH
        ranges = np.where(scan.ranges == -math.inf, max(scan.range_min, 0.01), scan.ranges)
        scan = scan._replace(ranges=np.minimum(ranges, reach), range_max=math.inf)
        view = View(scan, mount, velocity, _EVERY_ECHO)
        usable = view.returns()
        ends, hit = view.echoes()[usable], ranges[usable] < reach
        self.stamp, self.blind = scan.stamp, bool(usable.mean() < _BLIND)
        self.echoes = ends[hit]
        self.fan = Fan(view.origin, ends, hit, abs(scan.angle_increment))


class Fan:
    """For each direction around the scanner, how far it is free, and if an echo ends that."""

    def __init__(self, origin: complex, ends: Array, hit: Array, beam_spacing: float) -> None:
        self._origin = origin
        free, echo = np.full((2, _SECTORS), math.inf, np.float32)
        sectors, ranges = _sector_of(ends - origin), abs(ends - origin)
        np.minimum.at(free, sectors, ranges)
        np.minimum.at(echo, sectors[hit], ranges[hit])
        gaps = 2 * math.ceil(beam_spacing / _SECTOR / 2) + 1
        free = np.where(np.isinf(free), minimum_filter1d(free, gaps, mode="wrap"), free)
        self._echo = minimum_filter1d(echo, gaps, mode="wrap")
        for half in (2, 4, 8, 16):  # the nearer an echo, the more sectors GRAIN spans
            near = np.where(echo * half * _SECTOR < 1.2 * GRAIN, echo, math.inf)
            self._echo = np.minimum(self._echo, minimum_filter1d(near, 2 * half + 1, mode="wrap"))
        self._free = np.where(np.isinf(free), 0, np.minimum(free, self._echo))

    def verdicts(self, points: Array) -> Array:
        offsets = points - self._origin
        sectors, ranges = _sector_of(offsets), abs(offsets)
        free = np.where(ranges < self._free[sectors], FREE, UNKNOWN)
        return np.where(abs(ranges - self._echo[sectors]) <= GRAIN, OCCUPIED, free)


def _sector_of(offsets: Array) -> Array:
    return np.rint(np.angle(offsets) / _SECTOR).astype(int) % _SECTORS
