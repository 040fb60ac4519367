"""Makes a planar scan of a point cloud, so that all later stages know only scans."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import SmlamError
from .clouds import Cloud
from .inputs import Scan

_GROUND = 0.1  # m above the base's origin; lower points are the ground
_LEVEL = 0.02  # m to each side of the scanner's plane lies a planar cloud
_RANGES = (0.01, 1_000.0)  # m; drivers put a point without an echo at 0, or far away
_STEEPEST = math.radians(60)  # that the scanner's x-y plane may be tilted
_RING_WIDTH = math.radians(0.2)  # of elevation
_SPACINGS = (math.radians(0.04), math.radians(2.0))  # the least and the most between two beams
_SAME_BEAM = 1e-4  # rad; closer points are several echoes of one beam
_FEWEST = 10  # pairs of neighbouring points in a ring that tell the beams' spacing
_SAME_SURFACE = 0.15  # m behind a beam's nearest point
_SECTORS, _BLIND = 360, 5  # around the scanner; and so many without an echo are out of its view
_SWEEPING = 0.9  # the correlation of time and angle, above which the scanner counts as spinning


class _Points(NamedTuple):
    rows: Ints  # in the cloud
    ranges: Floats  # in the scanner's x-y plane
    angles: Floats


class Flattener:
    """Belongs to one scanner, whose beams it finds from the points: a cloud does not state them."""

    def __init__(self, band: tuple[float, ...]) -> None:
        """`band` has the least and the greatest height above the scanner of the points to use."""
        self._band = band
        self._spacing = math.radians(0.5)  # negative if the scanner turns clockwise
        self._alive = np.zeros(_SECTORS, bool)  # the sectors that have ever had an echo

    def scan_of(self, cloud: Cloud, mount: Floats) -> Scan:
        """Give each beam its nearest surface within the band. Raise if the cloud is unusable."""
        if cloud.fault:
            raise SmlamError(cloud.fault)
        with np.errstate(invalid="ignore", over="ignore"):
            points = self._in_band(cloud, mount)
        times = _times(cloud, points.rows)
        ring = _fullest_ring(cloud, points)
        angles = points.angles[ring if times is None else ring[times[ring].argsort(kind="stable")]]
        self._learn_spacing(angles)
        self._alive[_sectors(points.angles)] = True
        first, count = self._field_of_view(angles)

        step = self._spacing
        beams = np.rint(((points.angles - first) / step + 0.5) % (math.tau / abs(step)) - 0.5)
        beams = beams.astype(int).clip(0, count - 1)
        front = points.ranges <= _nearest(beams, points.ranges, count)[beams] + _SAME_SURFACE
        beams, hits = beams[front], np.bincount(beams[front], minlength=count)
        # The nearest of several rings' ranges would be too short by their noise, so take the mean.
        ranges = np.bincount(beams, points.ranges[front], count) / np.maximum(hits, 1)
        # Where there has never been an echo, the vehicle may be in the way, so that says nothing.
        clear = self._alive & np.roll(self._alive, 1) & np.roll(self._alive, -1)
        silent = np.where(clear[_sectors(first + step * np.arange(count))], math.inf, math.nan)
        intensities = np.zeros(0)
        if cloud.intensities is not None:
            levels = cloud.intensities[points.rows[front]].astype(float)
            intensities = np.where(hits, -_nearest(beams, -levels, count), 0.0)
        delay, increment = (0.0, 0.0) if times is None else _timing(beams, times[front])
        ranges = np.where(hits, ranges, silent)
        stamp = cloud.stamp + delay
        return Scan(stamp, cloud.frame, first, step, ranges, intensities, increment, *_RANGES)

    def _in_band(self, cloud: Cloud, mount: Floats) -> _Points:
        x, y, *rest = cloud.coordinates
        if abs(mount[2, 2]) < math.cos(_STEEPEST):
            raise SmlamError(f"the z axis of its frame {cloud.frame} points neither up nor down")
        z = np.ascontiguousarray(rest[0]) if rest else np.zeros(0)
        if (abs(z) > _LEVEL).any():
            up = mount[2, :3].astype(np.float32)
            heights = up[2] * z + (up[0] * x + up[1] * y if up[:2].any() else 0)
            lowest = max(self._band[0], min(_GROUND - mount[2, 3], -_LEVEL))
            rows = np.flatnonzero((heights >= lowest) & (heights <= self._band[1]))
            # Each point moves along the base's vertical, into the scanner's plane.
            drops = z[rows] / up[2]
            x, y = x[rows] - up[0] * drops, y[rows] - up[1] * drops
        else:
            rows = np.arange(len(x))
        ranges = np.sqrt(x * x + y * y)
        echo = np.flatnonzero((ranges > _RANGES[0]) & (ranges < _RANGES[1]))
        angles = np.arctan2(y[echo], x[echo])
        return _Points(rows[echo], ranges[echo].astype(float), angles.astype(float))

    def _learn_spacing(self, angles: Floats) -> None:
        """Take the angles of one ring, in the order in which they were measured."""
        turns = (np.diff(angles) + math.pi) % math.tau - math.pi
        gaps = np.diff(np.sort(angles))
        if len(gaps := gaps[gaps > _SAME_BEAM]) < _FEWEST:
            return
        usual = np.sort(gaps)[len(gaps) // 3]  # the wider gaps have beams without an echo in them
        spacing = float(np.clip(gaps[abs(gaps - usual) < usual / 2].mean(), *_SPACINGS))
        self._spacing = math.copysign(spacing, np.sign(turns[abs(turns) > _SAME_BEAM]).sum())

    def _field_of_view(self, angles: Floats) -> tuple[float, int]:
        """Return the first beam's angle, and the number of beams. They lie on the ring's points."""
        step, alive = self._spacing, np.flatnonzero(self._alive)
        turn = math.tau / abs(step)  # in beams
        if not len(angles):
            return -math.pi, round(turn)
        gaps = np.diff(alive, append=alive[0] + _SECTORS)
        span = (_SECTORS - gaps.max() + 1) * math.tau / _SECTORS
        start = (alive[gaps.argmax()] + gaps.max()) * math.tau / _SECTORS + span * (step < 0)
        beams, count = ((angles - start) / step + 1) % turn - 1, span / abs(step) + 1
        # A sweep that passes through its blind sector is a full turn, and begins where it began.
        if gaps.max() <= _BLIND or beams[0] > beams[-1]:
            start, count = angles[0], turn
            beams = ((angles - start) / step + 1) % turn - 1
        phase = np.angle(np.exp(1j * math.tau * beams).sum()) / math.tau
        return math.remainder(start + phase * step, math.tau), round(count)


def _sectors(angles: Floats) -> Ints:
    sectors: Ints = np.floor(angles * (_SECTORS / math.tau)).astype(int) % _SECTORS
    return sectors


def _times(cloud: Cloud, rows: Ints) -> Floats | None:
    if cloud.times is None or not len(rows):
        return None
    times: Floats = cloud.times[rows].astype(float) * cloud.seconds_a_tick
    if not (abs(times) < 1).all():
        raise SmlamError(f"its points' times reach {abs(times).max():g} s; they must be offsets")
    return times


def _fullest_ring(cloud: Cloud, points: _Points) -> Ints:
    """Return the points of the elevation that has the most. Not every driver numbers its rings."""
    if len(cloud.coordinates) < 3 or not len(points.rows):
        return np.arange(len(points.rows))
    x, y, z = (axis[points.rows] for axis in cloud.coordinates)
    elevations = np.arctan2(z, np.sqrt(x * x + y * y))
    rings = np.rint(elevations / _RING_WIDTH).astype(int)
    fullest = (np.bincount(rings - rings.min()).argmax() + rings.min()) * _RING_WIDTH
    return np.flatnonzero(abs(elevations - fullest) < 0.75 * _RING_WIDTH)


def _nearest(beams: Ints, values: Floats, count: int) -> Floats:
    """Return each beam's least value. `np.minimum.at` is ten times slower before numpy 1.25."""
    least = np.full(count, math.inf)
    while len(beams):
        least[beams] = values
        lower = np.flatnonzero(values < least[beams])
        beams, values = beams[lower], values[lower]
    return least


def _timing(beams: Ints, times: Floats) -> tuple[float, float]:
    """Return the first beam's time, and the time from one beam to the next."""
    offsets, delays = beams - beams.mean(), times - times.mean()
    spread, product = offsets.dot(offsets), offsets.dot(delays)
    if product <= _SWEEPING * math.sqrt(spread * delays.dot(delays)):
        return float(times.mean()), 0.0
    # At the seam of a full turn, a beam has points from both ends of the sweep. Leave those out.
    near = abs(delays - offsets * (product / spread)) <= np.ptp(times) / 2
    offsets = beams[near] - beams[near].mean()
    increment = offsets.dot(times[near]) / offsets.dot(offsets)
    return float(times[near].mean() - increment * beams[near].mean()), float(increment)
