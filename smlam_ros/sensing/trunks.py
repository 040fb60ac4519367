"""Tree trunks and plain poles, from ranges alone (Guivant et al. §3.1)."""

from __future__ import annotations

import math

import numpy as np

from ..settings import Settings
from .inputs import Scan
from .observations import AXIS_DEPTH, MAX_OBSERVATIONS, Diameter, Findings, Observation

_WIDEST = 1.0  # m
_CLEARANCE = 1.0  # m to any other echo; a trunk in a thicket cannot be told from its neighbours
_OUT_OF_ROUND = 0.05  # m by which a trunk's diameter differs with the height and the side


class TrunkDetector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._jump = _WIDEST / 2 + 3 * settings.range_stddev  # between two objects

    def detect(self, sweep: Scan) -> Findings:
        settings, step = self._settings, abs(sweep.angle_increment)
        beams = np.flatnonzero(sweep.returns(settings.min_range, settings.max_range + _CLEARANCE))
        if not len(beams):
            return Findings([])
        ranges = sweep.ranges[beams]
        points = ranges * np.exp(1j * step * beams)
        apart = (np.diff(beams) > 1) | (abs(np.diff(ranges)) > self._jump)
        starts = np.append(0, np.flatnonzero(apart) + 1)
        counts = np.diff(starts, append=len(beams))
        ends = starts + counts - 1
        means = np.add.reduceat(ranges, starts) / counts
        depths = np.maximum.reduceat(ranges, starts) - np.minimum.reduceat(ranges, starts)
        diameters = counts * step * means  # the angular width times the range

        # Both edges must be its own: neither the scan's end nor something nearer may hide them.
        padded = np.full(len(sweep.ranges) + 2, math.inf)
        padded[[0, -1]], padded[beams + 1] = 0.0, ranges
        whole = (padded[beams[starts]] > ranges[starts]) & (padded[beams[ends] + 2] > ranges[ends])
        noise = 3 * settings.range_stddev
        bulge = (ranges[starts] + ranges[ends]) / 2 - ranges[(starts + ends) // 2]
        is_round = (depths <= diameters / 2 + noise) & (
            bulge >= diameters / 4 - step * means - noise
        )
        chosen = np.flatnonzero(
            whole & is_round & (diameters <= _WIDEST) & (means <= settings.max_range)
        )
        chosen = chosen[means[chosen].argsort()[: 2 * MAX_OBSERVATIONS]]
        middles = (beams[starts[chosen]] + beams[ends[chosen]]) / 2
        gaps = abs((means[chosen] * np.exp(1j * step * middles))[:, None] - points)
        alone = (gaps <= _CLEARANCE + diameters[chosen, None] / 2).sum(1) <= counts[chosen]

        columns = (middles[alone], means[chosen[alone]], diameters[chosen[alone]])
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return Findings([self._centre(sweep, *row) for row in rows][:MAX_OBSERVATIONS])

    def _centre(self, scan: Scan, middle: float, surface: float, diameter: float) -> Observation:
        settings, distance = self._settings, surface + diameter * AXIS_DEPTH
        angle = scan.angle_min + middle * scan.angle_increment
        x, y = distance * math.cos(angle), distance * math.sin(angle)
        across = (settings.bearing_stddev * distance) ** 2 + _OUT_OF_ROUND**2
        # Each edge is known to one beam's spacing.
        width = Diameter(diameter, (scan.angle_increment * surface) ** 2 / 6 + _OUT_OF_ROUND**2)
        return Observation(
            x, y, 0.0, settings.range_stddev**2, across, middle * scan.time_increment, width
        )
