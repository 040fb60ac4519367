"""Finds the threshold above which only small, distinct spots shine, and how wide those are."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints, Points
from ..sensing.detectors.reflectors import ALL_DARK, FILTERED, NO_INTENSITIES
from ..sensing.inputs import Scan

_WIDEST = 0.35  # m; a wider bright patch is a surface
_BLOOM = 0.015  # rad by which the widest beams make a spot look wider
_DISTINCT = 1.15  # times the threshold; a spot that peaks lower may be a surface's noise
_CLUTTER = 1.5  # distinct spots that are worth giving up to be rid of one that is not
_FEWEST = 0.05  # spots in a scan; fewer cannot hold a pose
_AS_GOOD = 0.95  # of the best score
_SAFER = 0.7  # of it must remain at a level that keeps clear of the surfaces
_CYLINDERS = 0.25  # of the spots must stand proud for the rest, as strips, to be left out
_ALIKE = 0.15  # of a cylinder's width is the scatter of its spots' widths
_FALLOFFS = (0.25, 0.5, 1.0, 2.0)
_WORTH_A_FALLOFF = 1.5  # times the spots; far ones are the least accurate, so it takes many


class Threshold(NamedTuple):
    level: float
    falloff: float
    score: float  # distinct spots, less the clutter


class Spots(NamedTuple):
    """Runs of bright echoes."""

    first: Ints  # the index of each one's first echo
    ranges: Floats
    widths: Floats  # m, from the first echo to the last
    peaks: Floats


class Echoes:
    """The echoes of some scans that have an intensity, end to end."""

    def __init__(self, scans: Sequence[Scan], min_range: float, max_range: float) -> None:
        self._scans = [scan for scan in scans if len(scan.intensities) == len(scan.ranges)]
        parts = [np.zeros((5, 0))]
        for number, scan in enumerate(self._scans):
            kept = scan.returns(min_range, max_range) & np.isfinite(scan.intensities)
            same = np.outer((number, abs(scan.angle_increment)), np.ones(len(kept)))
            parts.append(np.vstack((scan.ranges, scan.intensities, scan.angles(), same))[:, kept])
        self.ranges, self.intensities, self._angles, numbers, self._steps = np.hstack(parts)
        self._points: Points = self.ranges * np.exp(1j * self._angles)  # in the scanner's frame
        self._scan_numbers: Ints = numbers.astype(int)

    def threshold(self, falloff: float | None = None) -> Threshold | None:
        """Return the best one, with this falloff if it is given. None: nothing stands out."""
        if not (self.intensities > 0).any():
            return None
        if not np.ptp(self.intensities):  # all are alike, so all must be poles
            spots = self._runs(self.intensities, 0.0)
            return (
                None
                if (_excess(spots) > 1).mean() > 0.02
                else Threshold(0.0, 0.0, len(spots.first))
            )
        best = self._best_level(falloff or 0.0)
        if falloff is None and np.median(self.intensities) > 0:
            sloped = max(map(self._best_level, _FALLOFFS), key=lambda found: found.score)
            best = sloped if sloped.score > _WORTH_A_FALLOFF * max(best.score, 0) else best
        return best if best.score >= _FEWEST * len(self._scans) else None

    def spots(self, level: float, falloff: float) -> Spots:
        """Return those that are no wider than a reflector may be."""
        spots = self._runs(self._levels(falloff), level)
        narrow = _excess(spots) <= 1
        return Spots(*(part[narrow] for part in spots))  # type: ignore[arg-type]

    def diameter(self, level: float, falloff: float) -> float | None:
        """Return the reflectors' own.

        A beam's width adds the same angle to a spot at any range. So the spots' widths are
        fitted by a line over the range, and read at range 0.
        """
        spots = self.spots(level, falloff)
        if not len(spots.first):
            return None
        proud = self._stand_proud(spots)
        if proud.mean() > _CYLINDERS and np.median(spots.widths) > 0:  # one beam shows no shape
            spots = Spots(*(part[proud] for part in spots))  # type: ignore[arg-type]
        ranges, spacings = spots.ranges, spots.ranges * self._steps[spots.first]
        widths = np.round(spots.widths / spacings + 1) * spacings
        near = ranges <= np.percentile(ranges, 35)  # far ones are missed when they look narrow
        diameter, bloom = float(np.median(widths[near])), 0.0
        resolved = np.median((widths / spacings)[near]) > 2.5  # beams; fewer show only the spacing
        if resolved:  # strips on posts stand proud too, and have any width. Cylinders have one
            tried = np.percentile(widths[near], np.arange(5, 100, 5))
            diameter = float(tried[(abs(widths[near, None] / tried - 1) < _ALIKE).sum(0).argmax()])
        for _ in range(3 * bool(resolved)):
            misfits = abs(widths - diameter - bloom * ranges)
            kept = near & (misfits <= np.maximum(spacings, 3 * np.percentile(misfits[near], 25)))
            x, y = ranges[kept] - ranges[kept].mean(), widths[kept]
            bloom = min(max(float(x.dot(y) / (x.dot(x) + 1.0)), 0.0), _BLOOM)
            diameter = float(np.mean(y - bloom * ranges[kept]))
        # The detector must still take most spots, and it allows for little bloom.
        return max(diameter, float(np.percentile(widths - 2.5 * spacings, 85)) / 1.5)

    def why_none(self) -> str:
        """Return why no reflector can be told."""
        if not self._scans:
            return NO_INTENSITIES
        if not (self.intensities > 0).any():
            return ALL_DARK
        return (
            f"no small spots stand out from the rest (intensities {self.intensities.min():g} to "
            f"{self.intensities.max():g}): no reflector is in view, or the scanner cannot tell them"
        )

    def filter_fault(self) -> str:
        """Say so if most of the brightest beams have lost their ranges."""
        if not len(self.intensities):
            return ""
        rangeless = np.concatenate([scan.intensities[~(scan.ranges > 0)] for scan in self._scans])
        level = 2 * _DISTINCT * float(np.median(self.intensities))
        level = max(level, float(rangeless[np.isfinite(rangeless)].max(initial=0)) / 2)
        lost, kept = int((rangeless > level).sum()), int((self.intensities > level).sum())
        # Some drivers give every beam without a return a high intensity.
        is_filtered = max(2 * kept, _FEWEST * len(self._scans)) < lost < 0.9 * len(rangeless)
        return FILTERED if is_filtered else ""

    def _stand_proud(self, spots: Spots) -> Bools:
        """Say which are nearer by their own width than the line between the echoes beside them.

        The others lie flush, and a strip that is seen at a slant would pass for a thin cylinder.
        """
        beams = np.round(spots.widths / spots.ranges / self._steps[spots.first]).astype(int)
        sides = np.clip([spots.first - 2, spots.first + beams + 2], 0, len(self.ranges) - 1)
        behind = 2 / (1 / self.ranges[sides]).sum(0)
        proud: Bools = behind - spots.ranges > np.maximum(spots.widths, 0.05)
        return proud

    def _levels(self, falloff: float) -> Floats:
        levels: Floats = self.intensities * np.maximum(self.ranges, 1.0) ** falloff
        return levels

    def _best_level(self, falloff: float) -> Threshold:
        levels = self._levels(falloff)
        lit = np.unique(levels[levels > 0])
        tried = np.geomspace(max(np.median(levels), lit[0]), lit[-1], 40)[:-1]
        # Reflectors may be all that shines at all, or only just reach the top of the scale.
        tried = np.unique(np.r_[0.0, tried, (lit[:-1] + lit[1:])[-3:] / 2])
        saturated = lit[-1] if (levels == lit[-1]).sum() >= 10 else math.inf
        # Rain gives narrow spots too, and breaks surfaces into more. None outshines the surfaces.
        surfaces = self._runs(levels, -math.inf)
        wide = np.repeat(_excess(surfaces) > 1, np.diff(surfaces.first, append=len(levels)))
        usual, scores = np.median(levels[wide]) if wide.any() else 0.0, np.zeros(len(tried))
        for index, level in enumerate(tried.tolist()):
            spots = self._runs(levels, level)
            excess = _excess(spots)
            least = min(_DISTINCT * max(level, usual), saturated)
            distinct = (excess <= 1) & (spots.peaks >= least)
            scores[index] = distinct.sum() - _CLUTTER * np.maximum(excess[~distinct], 1).sum()
        if scores.max() <= 0:
            return Threshold(0.0, falloff, 0.0)
        # Where only reflective things shine at all, a higher level gains by breaking number plates
        # into narrow spots, and it costs the poles their dimmer beams.
        if not np.median(levels) and scores[0] >= scores.max() / 2:
            return Threshold(0.0, falloff, float(scores[0]))
        good = tried[scores >= _AS_GOOD * scores.max()]
        # The best level lies just above the surfaces. Another day's may shine a little more.
        safer = tried[
            (tried >= _DISTINCT * tried[scores.argmax()]) & (scores >= _SAFER * scores.max())
        ]
        level = max((good[len(good) // 2], *safer[:1])) if good[0] else 0.0
        return Threshold(float(level), falloff, float(scores.max()))

    def _runs(self, levels: Floats, threshold: float) -> Spots:
        """Join bright echoes that lie close, since a threshold breaks a noisy wall into bits."""
        bright = np.flatnonzero(levels > threshold)
        points, ranges = self._points[bright], self.ranges[bright]
        apart = abs(np.diff(points, prepend=math.inf)) > _WIDEST + 2 * self._steps[bright] * ranges
        starts = np.flatnonzero(apart | (np.diff(self._scan_numbers[bright], prepend=-1) != 0))
        counts = np.diff(starts, append=len(bright))
        first, last = bright[starts], bright[starts + counts - 1]
        middles = ranges[starts + counts // 2]
        widths = abs(self._angles[last] - self._angles[first]) * middles
        peaks = np.maximum.reduceat(levels[bright], starts) if len(bright) else np.zeros(0)
        return Spots(first, middles, widths, peaks)


def _excess(spots: Spots) -> Floats:
    """Return how many times wider each is than the widest reflector."""
    return spots.widths / (_WIDEST + _BLOOM * spots.ranges)
