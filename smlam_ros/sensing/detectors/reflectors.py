"""Reflective cylinders, from a scan's intensities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Bools, Ints
from ...settings import Settings
from ..inputs import Scan
from ..observations import MAX_OBSERVATIONS, Findings, Observation

_BRIGHT_SHARE = 0.5  # of the beams that hit something; more is no scene of poles
_FEWEST_DAZZLING = 20  # beams
_MOST_BRIGHT = 2_000  # beams; with more the scan is thinned, which bounds the work
_BLOOM = 1.5  # beams that a reflector seems wider than it is, since a beam has a width
_SURFACE = 0.2  # m that a bright spot's surface may reach beyond a pole's width
_SHARED_NOISE = 0.2  # of the range variance is common to a cluster's beams
_ADVICE = (
    "Turn them on in the driver: intensity:=1 for sick_scan_xd; sicktoolbox_wrapper sends "
    "them only from the Fast models. Without intensities, use detector trunk or wall"
)
NO_INTENSITIES = f"the scans have no intensities. {_ADVICE}"
ALL_DARK = f"every intensity is 0: no reflector is in view, or intensities are off. {_ADVICE}"
_FILTERED = (
    "most bright beams have no range, so a filter removes echoes of the reflectors. "
    "Use the scans from before the filter"
)


class Spot(NamedTuple):
    """A cluster of bright beams that is no wider than a pole."""

    beams: list[int]
    ranges: list[float]
    embedded: bool  # in a wider surface
    cut: bool  # by something nearer, or by the end of the scanner's view


class ReflectorDetector:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._diameter = settings.reflector_diameter
        self._depth = self._diameter / 2 + 4.5 * settings.range_stddev  # within one object
        self._dazzle = 0.0  # the share of the last scans that were too bright
        self._filtered = 0.0  # and the share of their bright beams that had no range

    def detect(self, sweep: Scan) -> Findings:
        settings = self._settings
        if len(sweep.intensities) != len(sweep.ranges):
            return Findings([], _missing_intensities(sweep))
        bright = bright_beams(sweep, settings)
        if not len(bright):
            return Findings([], _too_bright(settings) if self._is_dazzled(False) else "")
        returns = sweep.returns(settings.min_range, settings.max_range)
        in_range = returns[bright]
        unused, bright = bright[~in_range], bright[in_range]
        trouble = _FILTERED if self._is_filtered(sweep, unused, len(in_range)) else ""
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
        return Findings([self._centre(spot, sweep) for spot in spots[:MAX_OBSERVATIONS]], trouble)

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

    def _centre(self, spot: Spot, scan: Scan) -> Observation:
        settings, radius, step = self._settings, self._diameter / 2, abs(scan.angle_increment)
        middle, typical = (
            (spot.beams[0] + spot.beams[-1]) / 2,
            sorted(spot.ranges)[(len(spot.ranges) - 1) // 2],
        )
        # Each echo lies on the near side of the circle, at a place known to one beam's spacing.
        blur = min((step * typical) ** 2 / 12, radius**2 / 3)
        # On a wider surface it may be a pole against a wall or flat tape, so go halfway.
        roundness = 0.5 if spot.embedded else 1.0
        depths = []
        for beam, echo in zip(spot.beams, spot.ranges, strict=True):
            if abs(echo - typical) <= radius + 3 * settings.range_stddev:
                aside = (beam - middle) * step * typical
                depths.append(echo + roundness * math.sqrt(max(radius**2 - aside**2 - blur, 0)))
        distance = sum(depths) / len(depths)

        along = settings.range_stddev**2 * (_SHARED_NOISE + (1 - _SHARED_NOISE) / len(depths))
        along += spot.embedded * radius**2 / 4
        across = (settings.bearing_stddev * distance) ** 2 + spot.cut * radius**2 / 3
        angle = scan.angle_min + middle * scan.angle_increment
        x, y = distance * math.cos(angle), distance * math.sin(angle)
        delay = middle % round(math.tau / step) * scan.time_increment
        return Observation(x, y, 0.0, along, across, delay)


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
        ", so reflectors cannot be told from the rest. `smlam check` suggests a threshold"
    )
