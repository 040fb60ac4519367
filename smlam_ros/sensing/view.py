"""What a scan says about the space around the vehicle, apart from its landmarks."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..arrays import Bools, Floats, Points
from ..geometry import PointSet, Pose
from ..settings import Settings
from .detectors.segments import Segments, no_segments
from .inputs import Scan
from .observations import Diameter

_CLEARANCE = 0.25  # m around a pole's place that must be empty


class View(NamedTuple):
    """A scan as the base sees it. Points are in the base's frame at the scan's stamp."""

    scan: Scan
    mount: Floats  # (4, 4), sensor to base
    velocity: Pose
    settings: Settings
    usable: bool = True  # reflectors can be told in it
    shift: Pose = Pose()  # the calibration's correction to the mount
    open_zeros: Bools | None = None  # the beams whose range of 0 is known to mean no return
    bends: tuple[Pose, ...] = ()  # what the velocity misses, at times that divide the sweep evenly

    @property
    def origin(self) -> complex:
        place = complex(self.mount.item(3), self.mount.item(7))
        return complex(self.shift.to_parent(place)) if any(self.shift) else place

    def range_for(self, beams: float) -> float:
        """Return how far away a pole is still this many beams wide."""
        spacing = beams * abs(self.scan.angle_increment)
        reach = min(self.settings.max_range, self.scan.range_max or math.inf)
        return min(self.settings.reflector_diameter / spacing, 0.8 * reach)

    def shifted(self, shift: Pose) -> View:
        return View(*self[:5], shift, *self[6:])

    def returns(self) -> Bools:
        return self.scan.returns(self.settings.min_range, self.settings.max_range)

    def directions(self) -> Points:
        """Return each beam's, laid flat."""
        scan, (x_axis, y_axis) = self.scan, self._axes()
        cos, sin = _directions(scan.angle_min, scan.angle_increment, len(scan.ranges))
        return cos * x_axis + sin * y_axis

    def echoes(self) -> Points:
        """Return every beam's end; NaN where it hit nothing."""
        scan, rays = self.scan, self.directions()
        points: Points = self.origin + np.where(self.returns(), scan.ranges, np.nan) * rays
        if not (scan.time_increment and any(self.velocity)):
            return points
        delays = scan.time_increment * np.arange(len(scan.ranges))
        shifts, angles = self.velocity.position * delays, self.velocity.yaw * delays
        if self.bends:
            x, y, yaw = np.array((Pose(), *self.bends, Pose())).T
            beams, knots = np.arange(len(delays)), len(delays) / (len(x) - 1) * np.arange(len(x))
            shifts += np.interp(beams, knots, x + 1j * y)
            angles += np.interp(beams, knots, yaw)
        moved: Points = points * np.exp(1j * angles) + shifts
        return moved

    def echoes_towards(self, points: Points) -> Points:
        """Return the end of the beam that points at each of these; NaN where there is none."""
        beams = (self._beams_towards(points)[0] + 0.5).astype(int)
        return np.append(self.echoes(), np.nan).take(beams, mode="clip")

    def clear_ranges(self) -> Floats:
        """Return how far each beam shows free space: to its echo, or as far as the scanner sees.

        It is 0 for a beam that says nothing: NaN (masked), -inf (too near), or under range_min.
        """
        scan = self.scan
        clear = np.where(scan.ranges >= max(scan.range_min, 1e-3), scan.ranges, 0.0)
        if self.open_zeros is not None:
            clear[self.open_zeros] = math.inf
        return np.minimum(clear, scan.range_max if scan.range_max > 0 else math.inf)

    def sees_through(self, point: complex) -> bool:
        """Say if this place is in the field of view, and the beams pass through it."""
        scan, (beam, distance) = self.scan, map(float, self._beams_towards(point))
        if delay := min(beam, len(scan.ranges)) * scan.time_increment:  # the base has moved by then
            point -= self.velocity.position * delay
            point *= cmath.rect(1.0, -self.velocity.yaw * delay)
            beam, distance = map(float, self._beams_towards(point))
        if distance < self.settings.min_range + 2 * _CLEARANCE:
            return False
        half = _CLEARANCE / distance / abs(scan.angle_increment) + 1
        if beam - half < 0 or beam + half >= len(scan.ranges):
            return False
        clear = self.clear_ranges()[round(beam - half) : round(beam + half) + 1]
        return bool(clear.min() >= distance + _CLEARANCE)

    def _beams_towards(self, points: Points | complex) -> tuple[Floats, Floats]:
        """Return the fractional index of the beam that would meet each point, and its range."""
        scan, offsets = self.scan, points - self.origin
        x_axis, y_axis = self._axes()
        x, y = (offsets * x_axis.conjugate()).real, (offsets * y_axis.conjugate()).real
        turned = math.copysign(1, scan.angle_increment) * (np.arctan2(y, x) - scan.angle_min)
        return turned % math.tau / abs(scan.angle_increment), np.hypot(x, y)

    def _axes(self) -> tuple[complex, complex]:
        """Return the sensor's x and y axes, laid flat in the base's frame."""
        entry, turn = self.mount.item, cmath.rect(1.0, self.shift.yaw)
        return complex(entry(0), entry(4)) * turn, complex(entry(1), entry(5)) * turn


@functools.lru_cache(maxsize=8)
def _directions(first: float, step: float, count: int) -> tuple[Floats, Floats]:
    angles = first + step * np.arange(count)
    return np.cos(angles), np.sin(angles)


class ZeroRanges:
    """Tells what a range of 0 means for one scanner.

    Some drivers write 0 for no return, and some filters write it to mask a beam. A masked beam
    never has an echo again, so 0 means no return only where an echo has lately followed a 0.
    """

    _MEMORY = 30.0  # s; longer suits sparse poles, and shorter notices a new mask sooner
    _GAP = math.radians(5)  # that a passing pole may skip from one scan to the next

    def __init__(self) -> None:
        self._silent: Bools = np.zeros(0, bool)
        self._revived: Floats = np.zeros(0)  # when each beam last went from 0 to an echo

    def open_beams(self, scan: Scan) -> Bools | None:
        if scan.ranges.all() and not len(self._silent):
            return None  # this driver has never written 0
        zeros: Bools = scan.ranges == 0
        if len(zeros) != len(self._silent):
            self._silent, self._revived = zeros, np.full(len(zeros), -math.inf)
        before, self._silent = self._silent, zeros
        if not zeros.any() or scan.out_of_range().any():  # then no return is written otherwise
            return None
        self._revived[before & scan.returns(0.0, math.inf)] = scan.stamp
        alive = abs(scan.stamp - self._revived) < self._MEMORY
        width = 2 * min(round(self._GAP / abs(scan.angle_increment) / 2), len(zeros)) + 1
        closed: Bools = minimum_filter1d(maximum_filter1d(alive, width), width)
        return zeros & closed


class Sensed(NamedTuple):
    """All that an estimator learns from one scan, in the base's frame."""

    observations: PointSet
    diameters: list[Diameter | None]
    origin: complex  # of the beams
    view: View | None  # None for external detections
    segments: Callable[[], Segments] = no_segments  # it finds them when it is first asked
    biases: Sequence[float] = ()  # m², of each observation's error that other scans repeat

    def blanked(self) -> Sensed:
        """Return a scan like this one whose beams say nothing."""
        view = self.view
        if view is not None:
            view = view._replace(scan=view.scan._replace(ranges=view.scan.ranges * math.nan))
        return Sensed(self.observations.select(np.zeros(0, int)), [], self.origin, view)
