"""Tree trunks and plain poles, from ranges alone (Guivant et al. §3.1)."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...settings import Settings
from ..inputs import Scan
from ..observations import AXIS_DEPTH, MAX_OBSERVATIONS, Diameter, Findings, Observation, Placing

_WIDEST = 1.0  # m
_MOST_BEAMS = 4_000  # a denser scan is thinned, which bounds the work
_CLEARANCE = 1.0  # m to any other echo; a trunk in a thicket cannot be told from its neighbours
_OUT_OF_ROUND = 0.05  # m by which a trunk's diameter differs with the height and the side


class TrunkDetector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._jump = _WIDEST / 2 + 3 * settings.range_stddev  # between two objects

    def detect(self, sweep: Scan, placing: Placing | None = None) -> Findings:
        sweep = sweep.thinned(math.ceil(len(sweep.ranges) / _MOST_BEAMS))
        settings, step = self._settings, abs(sweep.angle_increment)
        beams = sweep.returns(settings.min_range, settings.max_range + _CLEARANCE).nonzero()[0]
        if not len(beams):
            return Findings([])
        ranges = sweep.ranges[beams]
        apart = (beams[1:] - beams[:-1] > 1) | (abs(ranges[1:] - ranges[:-1]) > self._jump)
        bounds = [0, *(apart.nonzero()[0] + 1).tolist(), len(beams)]
        numbers, echoes = beams.tolist(), ranges.tolist()
        trunks = []
        for start, end in itertools.pairwise(bounds):
            # Both edges must be its own: neither the scan's end nor something nearer may hide them.
            first, last = numbers[start], numbers[end - 1]
            if first == 0 or last == len(sweep.ranges) - 1:
                continue
            if start and numbers[start - 1] == first - 1 and echoes[start - 1] <= echoes[start]:
                continue
            if end < len(numbers) and numbers[end] == last + 1 and echoes[end] <= echoes[end - 1]:
                continue
            own = echoes[start:end]
            mean = sum(own) / len(own)
            diameter = len(own) * step * mean  # the angular width times the range
            if diameter <= _WIDEST and mean <= settings.max_range and self._is_round(own, diameter):
                trunks.append((mean, (first + last) / 2, diameter, len(own)))
        if not trunks:
            return Findings([])

        trunks = sorted(trunks)[: 2 * MAX_OBSERVATIONS]
        means, middles, diameters, counts = np.array(trunks).T
        gaps = abs(
            (means * np.exp(1j * step * middles))[:, None] - ranges * np.exp(1j * step * beams)
        )
        alone = (gaps <= _CLEARANCE + diameters[:, None] / 2).sum(1) <= counts
        kept = list(itertools.compress(trunks, alone.tolist()))[:MAX_OBSERVATIONS]
        return Findings([self._centre(sweep, *trunk[:3]) for trunk in kept])

    def _is_round(self, echoes: list[float], diameter: float) -> bool:
        noise = 3 * self._settings.range_stddev
        bulge = (echoes[0] + echoes[-1]) / 2 - echoes[(len(echoes) - 1) // 2]
        shallow = max(echoes) - min(echoes) <= diameter / 2 + noise
        return shallow and bulge >= diameter / 4 - diameter / len(echoes) - noise

    def _centre(self, scan: Scan, surface: float, middle: float, diameter: float) -> Observation:
        settings, distance = self._settings, surface + diameter * AXIS_DEPTH
        angle = scan.angle_min + middle * scan.angle_increment
        x, y = distance * math.cos(angle), distance * math.sin(angle)
        across = (settings.bearing_stddev * distance) ** 2 + _OUT_OF_ROUND**2
        # Each edge is known to one beam's spacing.
        width = Diameter(diameter, (scan.angle_increment * surface) ** 2 / 6 + _OUT_OF_ROUND**2)
        return Observation(
            x, y, 0.0, settings.range_stddev**2, across, middle * scan.time_increment, width
        )
