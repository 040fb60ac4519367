"""Reflective cylinders and strips, from a scan's intensities."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Bools, Ints
from ...settings import Settings
from ..inputs import Scan
from ..observations import MAX_OBSERVATIONS, Findings, Observation, Placing
from .centres import Centre, Spot, centre_of
from .shapes import Shapes

_BRIGHT_SHARE = 0.5  # of the beams that hit something; more is no scene of poles
_FEWEST_DAZZLING = 20  # beams
_MOST_BRIGHT = 2_000  # beams; with more the scan is thinned, which bounds the work
_BLOOM = 1.5  # beams that a reflector seems wider than it is, since a beam has a width
_SURFACE = 0.2  # m that a bright spot's surface may reach beyond a pole's width
_DOUBT = 4.0  # times the variance from an unknown shape, since that error repeats in each scan
_ADVICE = (
    "Turn them on in the driver: intensity:=1 for sick_scan_xd; sicktoolbox_wrapper sends "
    "them only from the Fast models. Without intensities, `smlam check` tries walls and trunks"
)
NO_INTENSITIES = f"the scans have no intensities. {_ADVICE}"
ALL_DARK = f"every intensity is 0: no reflector is in view, or intensities are off. {_ADVICE}"
FILTERED = (
    "most bright beams have no range, so a filter removes echoes of the reflectors. "
    "Use the scans from before the filter"
)


class ReflectorDetector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._diameter = settings.reflector_diameter
        self._depth = self._diameter / 2 + 4.5 * settings.range_stddev  # within one object
        self._dazzle = 0.0  # the share of the last scans that were too bright
        self._filtered = 0.0  # and the share of their bright beams that had no range
        self.shapes = Shapes()

    def detect(self, sweep: Scan, placing: Placing | None = None) -> Findings:
        settings = self._settings
        if len(sweep.intensities) != len(sweep.ranges):
            return Findings([], _missing_intensities(sweep))
        bright = bright_beams(sweep, settings)
        if not len(bright):
            return Findings([], _too_bright(settings) if self._is_dazzled(False) else "")
        returns = sweep.returns(settings.min_range, settings.max_range)
        in_range = returns[bright]
        unused, bright = bright[~in_range], bright[in_range]
        trouble = FILTERED if self._is_filtered(sweep, unused, len(in_range)) else ""
        if (stride := math.ceil(len(bright) / _MOST_BRIGHT)) > 1:
            sweep, returns = sweep.thinned(stride), returns[::stride]
            bright = (bright[bright % stride == 0] // stride)[: 2 * _MOST_BRIGHT]
        spots = self.spots(sweep, returns, bright)
        rejected = len(bright) - sum([len(spot.beams) for spot in spots])
        if self._is_dazzled(
            rejected >= _FEWEST_DAZZLING and rejected > _BRIGHT_SHARE * int(returns.sum())
        ):
            return Findings([], _too_bright(settings))
        if settings.free_standing:  # a lamp sits on a car, and so may a spot whose edge is hidden
            spots = [spot for spot in spots if not (spot.embedded or spot.cut)]
        spots.sort(key=lambda spot: spot.ranges[0])
        return Findings(self._observed(spots[:MAX_OBSERVATIONS], sweep, placing), trouble)

    def spots(self, scan: Scan, returns: Bools, bright: Ints) -> list[Spot]:
        """Cluster the bright beams, and leave out plates by their width."""
        if not len(bright):
            return []
        step = abs(scan.angle_increment)
        echoes, circle = np.where(returns, scan.ranges, math.inf), round(math.tau / step)
        echoes[scan.ranges == -math.inf] = -math.inf  # something too near may hide half a pole
        if circle <= len(echoes):  # a full turn: start at the widest gap, so that no pole is split
            bright = _from_widest_gap(bright[bright < circle], circle) + circle
            echoes = np.tile(echoes[:circle], 4)
        ranges: Any = echoes.astype(float, copy=False).data  # indexing it is faster than numpy
        clusters = self._clusters(bright.tolist(), ranges, step)
        ghosts = _mixed_beams(clusters, ranges) if len(clusters) > 1 else ()
        reach = min(self._settings.max_range, scan.range_max or math.inf) - self._depth
        return [
            self._spot(beams, ranges, step, reach)
            for beams in clusters
            if (beams[-1] - beams[0] - _BLOOM) * step * ranges[beams[0]] <= 1.5 * self._diameter
            and beams[0] not in ghosts
        ]

    def _is_dazzled(self, now: bool) -> bool:
        """Say if most of the scene is bright and no pole, in this scan or in many of the last."""
        self._dazzle += (now - self._dazzle) / 10
        return now or self._dazzle > 0.15

    def _is_filtered(self, scan: Scan, unused: Ints, bright: int) -> bool:
        """Say if the bright beams have lost their ranges, as a filter of veiling points does."""
        lost = len(unused) and len(unused) - int(np.count_nonzero(scan.ranges[unused] > 0))
        # Some drivers give every beam without a return a high intensity.
        if lost and lost == len(scan.ranges) - np.count_nonzero(scan.ranges > 0):
            lost = 0
        self._filtered += (lost / bright - self._filtered) / 30
        return self._filtered > 0.7

    def _clusters(self, bright: list[int], ranges: Sequence[float], step: float) -> list[list[int]]:
        """Group bright beams. A real reflector leaves dark beams between its bright ones."""
        clusters: list[list[int]] = []
        for beam in bright:
            for cluster in clusters[:-3:-1]:
                last = cluster[-1]
                beside = (beam - last - _BLOOM) * step * ranges[beam] <= self._diameter
                if beside and abs(ranges[beam] - ranges[last]) <= self._depth:
                    cluster.append(beam)
                    break
            else:
                clusters.append([beam])
        return clusters

    def _spot(self, beams: list[int], ranges: Sequence[float], step: float, reach: float) -> Spot:
        """Follow the surface that the bright beams lie on, to both sides."""
        widest = (self._diameter + _SURFACE) / (step * ranges[beams[0]]) + 1
        ends, cut = [beams[0], beams[-1]], ranges[beams[0]] > reach
        depth, count = self._depth, len(ranges)
        for side, direction in enumerate((-1, 1)):
            end = ends[side]
            here = ranges[end]
            for _ in range(math.floor(widest - (ends[1] - ends[0])) + 1):
                beyond = ranges[end + direction] if 0 <= end + direction < count else -math.inf
                if not -depth <= beyond - here <= depth:
                    cut |= beyond < here
                    break
                end, here = end + direction, beyond
            ends[side] = end
        return Spot(beams, [ranges[beam] for beam in beams], ends[1] - ends[0] > widest, cut)

    def _observed(
        self, spots: list[Spot], scan: Scan, placing: Placing | None
    ) -> list[Observation]:
        settings, step = self._settings, abs(scan.angle_increment)
        circle, ranges, levels = round(math.tau / step), scan.ranges, scan.intensities
        if spots and circle <= len(ranges):  # the spots' beams count on through several turns
            ranges, levels = (np.concatenate([part[:circle]] * 4) for part in (ranges, levels))
        views: Any = [part.astype(float, copy=False).data for part in (ranges, levels)]
        centres = [centre_of(spot, views[0], views[1], step, settings) for spot in spots]
        rays = [cmath.rect(1.0, scan.angle_min + c.beam * scan.angle_increment) for c in centres]
        found = []
        flatness = self._flatness(scan.stamp, centres, rays, placing)
        for spot, centre, ray, flat in zip(spots, centres, rays, flatness, strict=True):
            point = ray * (centre.surface + (1 - flat) * centre.depth)
            bias = flat * (1 - flat) * centre.depth**2
            variances = centre.along + _DOUBT * bias, centre.across
            # At the seam of a full turn, a spot has beams from both ends of the sweep.
            turns = sum([beam // circle for beam in spot.beams]) / len(spot.beams)
            delay = (centre.beam - turns * circle) * scan.time_increment
            found.append(Observation(point.real, point.imag, 0.0, *variances, delay, bias=bias))
        return found

    def _flatness(
        self, stamp: float, centres: list[Centre], rays: list[complex], placing: Placing | None
    ) -> list[float]:
        """Return the probability that each spot is a strip."""
        shape = self._settings.reflector_shape
        if shape != "auto" or self._settings.free_standing or not centres:
            return [float(shape == "flat")] * len(centres)
        points = [ray * centre.surface for ray, centre in zip(rays, centres, strict=True)]
        if placing is None:
            return Shapes().flatness(stamp, points, centres)
        return self.shapes.flatness(stamp, placing.in_odometry_frame(points), centres)


def bright_beams(scan: Scan, settings: Settings) -> Ints:
    """Return the beams above the threshold, which may fall with the range beyond 1 m."""
    if not settings.intensity_falloff:
        return (scan.intensities > settings.intensity_threshold).nonzero()[0]
    ranges = np.where(scan.returns(1.0, math.inf), scan.ranges, 1.0)
    thresholds = settings.intensity_threshold * ranges**-settings.intensity_falloff
    return np.flatnonzero(scan.intensities > thresholds)


def _from_widest_gap(bright: Ints, circle: int) -> Ints:
    if not len(bright):
        return bright
    start = int(np.diff(bright, prepend=bright[-1] - circle).argmax())
    return np.concatenate([bright[start:], bright[:start] + circle])


def _mixed_beams(clusters: list[list[int]], ranges: Sequence[float]) -> set[int]:
    """Return lone beams right beside a nearer reflector: they mix it with the background."""
    bright = {beam for cluster in clusters for beam in cluster}
    return {
        cluster[0]
        for cluster in clusters
        if len(cluster) == 1
        for side in (cluster[0] - 1, cluster[0] + 1)
        if side in bright and ranges[side] < ranges[cluster[0]]
    }


def _missing_intensities(scan: Scan) -> str:
    if len(scan.intensities):
        return "the scans have a different number of intensities than of ranges"
    return NO_INTENSITIES


def _too_bright(settings: Settings) -> str:
    return (
        f"nearly every beam is brighter than intensity_threshold ({settings.intensity_threshold:g})"
        ", so reflectors cannot be told from the rest. `smlam check` finds the settings"
    )
