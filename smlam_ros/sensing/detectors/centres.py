"""Where a reflector's centre lies, given its beams, and what those say of its shape.

A beam's `aside` is its distance from the spot's centre across the ray, in m.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...settings import Settings

_GLOW = 0.4  # of the radius: the deviation of a cylinder's light, as foil is dim at a slant
_BEAM = 1 / 12  # of the squared spacing is the variance of a beam's own light
_SHARED_NOISE = 0.2  # of the range variance is common to a spot's beams
_SLOPE_VARIANCE = 1.0  # of range over aside on a strip, which shines up to about 60° off its normal
_MISFIT = 0.1  # of the radius by which a real cylinder's echoes may leave the model
_FLANK = 3  # beams on each side show the surface behind; more reach round corners
_BEDDED = 0.75  # of the strips lie in a surface that goes on to both sides
_NEVER_BEDDED = 0.01  # of the cylinders look so by chance


class Spot(NamedTuple):
    """A cluster of bright beams that is no wider than a pole."""

    beams: list[int]
    ranges: list[float]
    embedded: bool  # in a wider surface
    cut: bool  # by something nearer, or by the end of the scanner's view


class Centre(NamedTuple):
    """A spot's centre as a strip's, and what would change if it were a cylinder's."""

    beam: float
    surface: float  # m, the range at that beam
    depth: float  # m by which a cylinder's axis lies farther
    along: float  # variance of the range, m²
    across: float  # and of the bearing, as a length
    profile: float  # log odds for a strip, from the spot's own ranges; each scan's are new evidence
    bedding: float  # the same from the surface around it, which each scan shows alike


def centre_of(
    spot: Spot, ranges: Sequence[float], levels: Sequence[float], step: float, settings: Settings
) -> Centre:
    """`ranges` and `levels` are the scan's, and `step` is the angle between its beams."""
    radius, noise = settings.reflector_diameter / 2, settings.range_stddev
    typical = sorted(spot.ranges)[(len(spot.ranges) - 1) // 2]
    spacing, reach = step * typical, 2 * radius + 3 * noise
    middle, graded = _middle(spot.beams, ranges, levels, reach)
    blur = _BEAM * spacing**2
    if graded:  # an echo comes from where the beam's light and the cylinder's overlap
        pull = 1 / (1 + blur / (_GLOW * radius) ** 2)
        blur *= pull
    else:
        pull, blur, reach = 1.0, min(blur, radius**2 / 3), reach - radius

    count = asides = gaps = depths = aside_aside = aside_gap = depth_depth = depth_gap = 0.0
    for beam, echo in zip(spot.beams, spot.ranges, strict=True):
        if abs(gap := echo - typical) <= reach:
            aside = (beam - middle) * spacing
            depth = math.sqrt(max(radius**2 - (pull * aside) ** 2 - blur, 0))
            count, asides, gaps, depths = count + 1, asides + aside, gaps + gap, depths + depth
            aside_aside, aside_gap = aside_aside + aside * aside, aside_gap + aside * gap
            depth_depth, depth_gap = depth_depth + depth * depth, depth_gap + depth * gap
    aside, gap, depth = asides / count, gaps / count, depths / count
    aside_aside, aside_gap = aside_aside - asides * aside, aside_gap - asides * gap
    depth_depth, depth_gap = depth_depth - depths * depth, depth_gap - depths * gap

    # Compare a line of any slope with the cylinder's arc, each at the range that fits best.
    variance = noise**2 + (_MISFIT * radius) ** 2
    stiffness = aside_aside + variance / _SLOPE_VARIANCE
    slope = aside_gap / stiffness
    profile = (slope * aside_gap + depth_depth + 2 * depth_gap) / variance / 2
    profile -= aside_aside / stiffness / 2  # what a free slope gains from noise alone

    surface = typical + gap - slope * aside
    along = noise**2 * (_SHARED_NOISE + (1 - _SHARED_NOISE) / count)
    across = (settings.bearing_stddev * (surface + depth)) ** 2
    if spot.cut and not (graded and _is_clear(spot, ranges, reach)):
        across += radius**2 / 3
    bedding = 0.0
    if not settings.free_standing:
        bedding = _bedding(spot, middle, surface, ranges, radius / spacing, radius, noise)
    return Centre(middle, surface, depth + slope * aside, along, across, profile, bedding)


def _middle(
    beams: list[int], ranges: Sequence[float], levels: Sequence[float], reach: float
) -> tuple[float, bool]:
    """Return the centre of the spot's light, and say if the intensities were fine enough for it.

    A beam that only grazes the reflector is below the threshold, yet has the reflector's range.
    """
    first, last = beams[0], beams[-1]
    if first < 2 or last + 2 >= len(levels):
        return (first + last) / 2, False
    background = max(levels[first - 2], levels[last + 2])
    peak = max([levels[beam] for beam in beams])
    if not 0 < background < peak < math.inf:  # such a scanner tells little but bright from dark
        return (first + last) / 2, False
    lit = beams + [
        beam
        for beam, inner in ((first - 1, first), (last + 1, last))
        if abs(ranges[beam] - ranges[inner]) <= reach and levels[beam] <= peak
    ]
    total = moment = 0.0
    for beam in lit:
        weight = (max(levels[beam] - background, 0.0) / peak) ** 2  # scanners compress the power
        if weight > 0:
            total, moment = total + weight, moment + weight * beam
    return moment / total, True


def _is_clear(spot: Spot, ranges: Sequence[float], reach: float) -> bool:
    """Say if nothing nearer touches the spot itself, whatever hides the surface that it is on."""
    return min(ranges[spot.beams[0] - 1], ranges[spot.beams[-1] + 1]) > min(spot.ranges) - reach


def _bedding(
    spot: Spot,
    middle: float,
    surface: float,
    ranges: Sequence[float],
    half: float,
    radius: float,
    noise: float,
) -> float:
    """Return the log odds for a strip, from how far the spot stands out of the surface beside it.

    `half` is a cylinder's half width in beams.
    """
    left = min(spot.beams[0] - 1, math.floor(middle - half - 0.7))
    right = max(spot.beams[-1] + 1, math.ceil(middle + half + 0.7))
    if left < 1 or right + 1 >= len(ranges):
        return 0.0
    before, after = ranges[left - 1] + ranges[left], ranges[right] + ranges[right + 1]
    if not (0 < before < math.inf and 0 < after < math.inf):
        return math.log(1 - _BEDDED)
    # Along a straight surface the inverse of the range is linear in the bearing.
    share = (middle - left + 0.5) / (right - left + 1)
    proud = 0.5 / ((1 - share) / before + share / after) - surface
    slant = (after - before) / (right - left) / 2  # m a beam; the centre is known to a fifth of one
    variance = noise**2 * (0.25 + 1 / len(spot.beams)) + (slant / 5) ** 2
    # A cylinder stands out by its diameter at least, and a strip on a post does so too.
    flush = math.exp(-(proud**2) / variance / 2)
    clear = math.exp(-(max(1.5 * radius - proud, 0.0) ** 2) / variance / 2)
    strip = _BEDDED * flush + (1 - _BEDDED) * clear + _NEVER_BEDDED
    return math.log(strip / (clear + _NEVER_BEDDED))
