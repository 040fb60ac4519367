"""One scan by direction, at its full range, and the things that its echoes make up."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..arrays import Bools, Floats, Ints, Points

SECTORS = 720  # more would resolve finer scanners, and make each remembered scan larger
SECTOR = math.tau / SECTORS
CLOSE = 0.5  # m from the scanner; a nearer echo may come from a cover, or from the hand on it
_JOINED = 0.5  # m beyond the beams' spacing; neighbouring echoes nearer than this are one thing


class Profile:
    """Points are in the base's frame. Directions are sectors around the scanner's `origin`."""

    def __init__(
        self, origin: complex, rays: Points, ranges: Floats, spacing: float, range_max: float
    ) -> None:
        """`rays` are unit vectors. A range is +inf for no return, and NaN if it is not valid."""
        self.origin, self.spacing, self.range_max = origin, max(spacing, SECTOR), range_max
        sectors, valid = sector_of(rays), ~np.isnan(ranges)
        self.in_view: Bools = aimed_at(sectors, spacing)
        self._nearest = np.full(SECTORS, math.inf)
        np.minimum.at(self._nearest, sectors[valid], ranges[valid])
        shown = aimed_at(sectors[valid], spacing)
        beam = minimum_filter1d(self._nearest, beam_width(spacing), mode="wrap")
        self.clear: Floats = np.where(shown, beam, 0.0)  # m that each direction is free
        self.close: Bools = self._nearest < CLOSE
        self.echoed: Bools = np.isfinite(self._nearest) & ~self.close

        beams = np.flatnonzero(self.echoed[sectors] & (ranges == self._nearest[sectors]))
        beams = beams[np.unique(sectors[beams], return_index=True)[1]]
        self.echoes: Points = origin + rays[beams] * ranges[beams]  # one a sector, anticlockwise
        self.things, self.widths = _things(rays[beams], ranges[beams], self.spacing)

    def polar(self, points: Points) -> tuple[Ints, Floats]:
        """Return each point's sector and its distance from the scanner."""
        return sector_of(points - self.origin), np.maximum(np.abs(points - self.origin), 1e-3)

    def gaps(self) -> Ints:
        """Number the stretches of the field of view that have no echo, from 1. The rest is 0."""
        return stretches(self.in_view & ~self.echoed)


def _things(rays: Points, ranges: Floats, spacing: float) -> tuple[Ints, Floats]:
    """Return for each echo its thing's number, and how wide that is at least, across the beams."""
    echoes = rays * ranges
    angles = np.angle(rays / np.roll(rays, 1)) % math.tau
    joined = angles < 2.5 * spacing  # one beam may drop out
    joined &= np.abs(echoes - np.roll(echoes, 1)) < _JOINED + angles * ranges
    things: Ints = np.cumsum(~joined) % max(int((~joined).sum()), 1)
    widths = np.zeros(len(things))
    np.add.at(widths, things, joined * angles * ranges)
    return things, widths[things]


def stretches(sectors: Bools) -> Ints:
    """Number each unbroken stretch of true sectors around the circle, from 1. The rest is 0."""
    starts = sectors & ~np.roll(sectors, 1)
    return np.where(sectors, np.cumsum(starts) % max(int(starts.sum()), 1) + 1, 0)


def sector_of(offsets: Points) -> Ints:
    sectors: Ints = np.rint(np.angle(offsets) / SECTOR).astype(int) % SECTORS
    return sectors


def beam_width(spacing: float) -> int:
    """Return the number of sectors that one beam stands for."""
    return 2 * math.ceil(spacing / SECTOR / 2) + 1


def aimed_at(sectors: Ints, spacing: float) -> Bools:
    """Say which sectors the beams in these sectors stand for."""
    taken = np.bincount(sectors, minlength=SECTORS) > 0
    widened: Bools = maximum_filter1d(taken, beam_width(spacing), mode="wrap")
    return widened
