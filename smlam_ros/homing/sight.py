"""What one scan shows to be free, in the base's frame."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..arrays import Bools, Floats, Ints, Points
from ..geometry import Pose
from ..sensing.inputs import Scan
from ..sensing.view import View
from ..settings import Settings
from .body import Body

UNKNOWN, FREE, OCCUPIED = 0, 1, 2
REACH = 12.0  # m; farther off, beams are too far apart to show that nothing lies between them
GRAIN = 0.1  # m; an echo is thickened so that points this far apart cannot miss it
_SECTORS = 720  # more would resolve finer scanners, and make each remembered scan larger
_SECTOR = math.tau / _SECTORS
_BLIND = 0.1  # with a smaller share of valid beams, the scanner is covered or broken
_EVERY_ECHO = Settings(min_range=0.0, max_range=2 * REACH)


class Sight:
    """A scan's echoes and free space.

    As in REP 117, +inf is free and -inf is an echo too near to measure. NaN, 0, a range below
    `range_min` and an echo from within the body are not valid, and show nothing.
    """

    def __init__(self, scan: Scan, mount: Floats, velocity: Pose, body: Body, time: float) -> None:
        reach = min(REACH, scan.range_max - 1e-4) if scan.range_max > 0 else REACH
        measured, too_near = scan.ranges >= max(1e-3, scan.range_min), scan.ranges == -math.inf
        ranges = np.where(measured, np.minimum(scan.ranges, reach), reach)
        ranges[too_near] = max(0.01, scan.range_min)
        every_beam = scan._replace(ranges=ranges, range_min=0.0, range_max=math.inf)
        view = View(every_beam, mount, velocity, _EVERY_ECHO)
        ends = view.echoes()
        outside = body.distance(ends) > 0
        valid, hit = measured & outside, (ranges < reach) & outside
        self.frame, self.blind = scan.frame, bool(valid.mean() < _BLIND)
        self.echoes: Points = ends[hit]
        self.fan = Fan(time, view.origin, ends, valid, hit, abs(scan.angle_increment))


class Fan:
    """For each direction around the scanner, how far it is free, and if an echo ends that."""

    def __init__(
        self, time: float, origin: complex, ends: Points, valid: Bools, hit: Bools, spacing: float
    ) -> None:
        self.time, self.origin = time, origin
        free, echo = np.full((2, _SECTORS), math.inf, np.float32)
        sectors, ranges = _sector_of(ends - origin), np.abs(ends - origin)
        np.minimum.at(free, sectors[valid], ranges[valid])
        np.minimum.at(echo, sectors[hit], ranges[hit])
        width = 2 * math.ceil(spacing / _SECTOR / 2) + 1  # sectors that one beam stands for
        aimed_at = np.bincount(sectors, minlength=_SECTORS) > 0
        self._in_view: Bools = maximum_filter1d(aimed_at, width, mode="wrap")
        free = np.where(np.isinf(free), minimum_filter1d(free, width, mode="wrap"), free)
        self._echo = minimum_filter1d(echo, width, mode="wrap")
        for half in (2, 4, 8, 16):  # the nearer an echo, the more sectors GRAIN spans
            near = np.where(echo * half * _SECTOR < 1.2 * GRAIN, echo, math.inf)
            self._echo = np.minimum(self._echo, minimum_filter1d(near, 2 * half + 1, mode="wrap"))
        self._free = np.where(np.isinf(free), 0, np.minimum(free, self._echo))

    def in_view(self, points: Points) -> Bools:
        """Say which points a beam was aimed at, whether or not that beam was valid."""
        return self._in_view[_sector_of(points - self.origin)]

    def verdicts(self, points: Points) -> Ints:
        offsets = points - self.origin
        sectors, ranges = _sector_of(offsets), np.abs(offsets)
        free = np.where(ranges < self._free[sectors], FREE, UNKNOWN)
        return np.where(abs(ranges - self._echo[sectors]) <= GRAIN, OCCUPIED, free)


def last_seen(
    points: Points, scanners: Iterable[Iterable[tuple[Pose, Fan]]], body: Body
) -> tuple[Floats, Floats]:
    """Return the times at which each point was seen free and seen occupied, or else -inf.

    Each scanner's fans come newest first, and only the first that shows a point counts.
    Where the body stood was free.
    """
    free_at, occupied_at = np.full((2, points.size), -math.inf)
    for fans in scanners if points.size else ():
        undecided = np.arange(points.size)
        for pose, fan in fans:
            local = pose.from_parent(points.ravel()[undecided])
            verdicts = fan.verdicts(local)
            verdicts[body.distance(local) <= 0] = FREE
            for times, verdict in ((free_at, FREE), (occupied_at, OCCUPIED)):
                shown = undecided[verdicts == verdict]
                times[shown] = np.maximum(times[shown], fan.time)
            if not len(undecided := undecided[verdicts == UNKNOWN]):
                break
    return free_at.reshape(points.shape), occupied_at.reshape(points.shape)


def _sector_of(offsets: Points) -> Ints:
    sectors: Ints = np.rint(np.angle(offsets) / _SECTOR).astype(int) % _SECTORS
    return sectors
