"""Settings suggested from a sample of a scanner's own scans."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..geometry import Array
from ..sensing.detectors.reflectors import ALL_DARK, NO_INTENSITIES, ReflectorDetector
from ..sensing.inputs import Scan
from ..settings import Settings

_GAP = 1.12  # reflectors must read this many times the brightest of the rest
_FEWEST_BRIGHT = 10  # beams in the whole sample


class Advice(NamedTuple):
    values: dict[str, Any]
    intensities: Array  # of all beams that hit something
    problem: str  # why reflectors cannot be found


def advise(scans: Sequence[Scan]) -> Advice:
    step = float(np.median([abs(scan.angle_increment) for scan in scans]))
    near, far = _own_body(scans), min(max(scan.range_max or math.inf for scan in scans), 30.0)
    values: dict[str, Any] = {
        "min_range": near,
        "max_range": round(far, 1) if far > near + 0.5 else Settings.max_range,
        "range_stddev": _range_noise(scans),
        "bearing_stddev": round(min(max(step / 2, 0.001), 0.2), 4),
    }
    lit = [scan for scan in scans if len(scan.intensities) == len(scan.ranges)]
    if not lit:
        return Advice(values, np.zeros(0), NO_INTENSITIES)
    levels = np.concatenate([scan.intensities[scan.returns(near, math.inf)] for scan in lit])
    levels = np.sort(levels[np.isfinite(levels)])
    if not (levels > 0).any():
        return Advice(values, levels, ALL_DARK)
    threshold = _threshold(levels)
    if threshold is None:
        problem = (
            f"no beams stand out from the rest (intensities {levels[0]:g} to {levels[-1]:g}): no "
            "reflector is in view, or the scanner cannot tell them"
        )
        return Advice(values, levels, problem)
    values["intensity_threshold"] = threshold
    return Advice(
        values | _pole_shape(lit, Settings(**values, reflector_diameter=0.25)), levels, ""
    )


def _threshold(levels: Array) -> float | None:
    """Find the widest gap, by ratio, among the brighter half of the sorted intensities."""
    if levels[0] <= 0 and (levels <= 0).mean() > 0.4:
        return 0.0
    upper = levels[len(levels) // 2 : len(levels) - _FEWEST_BRIGHT + 1]
    ratios = upper[1:] / np.maximum(upper[:-1], 1e-9)
    if not len(ratios) or ratios.max() < _GAP:
        return None
    return min(float(f"{upper[ratios.argmax() : ratios.argmax() + 2].mean():.3g}"), 1e9)


def _own_body(scans: Sequence[Scan]) -> float:
    """Return a range beyond the beams that often hit the same near thing."""
    ranges = np.array([s.ranges for s in scans if len(s.ranges) == len(scans[0].ranges)])
    ranges = np.where((ranges > 0.05) & (ranges < 30), ranges, 30.0)
    low, high = np.percentile(ranges, (2, 30), axis=0)
    fixed = (high - low < 0.1) & (high < 30)
    body = high[fixed & (high < 1.5)]
    if not len(body) or fixed.mean() > 0.3:  # the vehicle stood still
        return Settings.min_range
    return max(round(float(body.max()) + 0.15, 1), Settings.min_range)


def _range_noise(scans: Sequence[Scan]) -> float:
    """Measure it on smooth surfaces. Reflectors read worse, so there is a floor."""
    bends = np.concatenate(
        [np.diff(np.where(s.returns(0, math.inf), s.ranges, np.nan), 2) for s in scans]
    )
    bends = abs(bends[abs(bends) < 1.0])
    stddev = float(np.median(bends)) * 1.48 / math.sqrt(6) if len(bends) else Settings.range_stddev
    return max(round(1.1 * stddev, 3), 0.03)


def _pole_shape(scans: Sequence[Scan], settings: Settings) -> dict[str, Any]:
    detector, widths, bright_beams, pole_beams = ReflectorDetector(settings), [], 0, 0
    for scan in scans:
        returns = scan.returns(settings.min_range, settings.max_range)
        bright = np.flatnonzero(returns & (scan.intensities > settings.intensity_threshold))
        spots = detector.spots(scan, returns, bright)
        bright_beams += len(bright)
        pole_beams += sum(len(spot.beams) for spot in spots)
        for spot in spots:
            spacing = abs(scan.angle_increment) * spot.ranges[0]
            widths.append(
                (spacing, (spot.beams[-1] - spot.beams[0] + 0.5) * spacing, spot.embedded)
            )
    if not widths:
        return {}
    nearest = np.array(sorted(widths)[: len(widths) // 3 + 1])  # where the beams are densest
    diameter = min(max(round(float(np.median(nearest[:, 1])), 2), 0.02), 1.0)
    # Bright things much wider than the poles are plates, and with plates come lamps.
    wide = sum(width > 2 * diameter + 2 * spacing for spacing, width, _ in widths)
    cars = pole_beams < 0.97 * bright_beams or wide > 0.01 * len(widths)
    return {"reflector_diameter": diameter, "free_standing": bool(cars)}
