"""What a scan says about the space around the vehicle, apart from its landmarks."""

from __future__ import annotations

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from ..geometry import Array, PointSet, Pose
from ..settings import Settings
from .detectors.segments import NO_SEGMENTS, Segments
from .inputs import Scan
from .observations import Diameter

_CLEARANCE = 0.25  # m around a pole's place that must be empty


class View(NamedTuple):
    """A scan as the base sees it. Points are in the base's frame at the scan's stamp."""

    scan: Scan
    mount: Array  # (4, 4), sensor to base
    velocity: Pose
    settings: Settings
    usable: bool = True  # reflectors can be told in it
    shift: Pose = Pose()  # the calibration's correction to the mount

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
        return View(self.scan, self.mount, self.velocity, self.settings, self.usable, shift)

    def returns(self) -> Array:
        return self.scan.returns(self.settings.min_range, self.settings.max_range)

    def echoes(self) -> Array:
        """Return every beam's end; NaN where it hit nothing."""
        scan, (x_axis, y_axis) = self.scan, self._axes()
        cos, sin = _directions(scan.angle_min, scan.angle_increment, len(scan.ranges))
        rays = cos * x_axis + sin * y_axis
        points = self.origin + np.where(self.returns(), scan.ranges, np.nan) * rays
        if not (scan.time_increment and any(self.velocity)):
            return points
        delays = scan.time_increment * np.arange(len(scan.ranges))
        return points * np.exp(1j * self.velocity.yaw * delays) + self.velocity.position * delays

    def sees_through(self, point: complex) -> bool:
        """Say if this place is in the field of view, and the beams pass through it."""
        scan, offset = self.scan, point - self.origin
        x_axis, y_axis = self._axes()
        x, y = (offset * x_axis.conjugate()).real, (offset * y_axis.conjugate()).real
        distance = math.hypot(x, y)
        if distance < self.settings.min_range + 2 * _CLEARANCE:
            return False
        step = abs(scan.angle_increment)
        turned = math.copysign(1, scan.angle_increment) * (math.atan2(y, x) - scan.angle_min)
        beam, half = turned % math.tau / step, _CLEARANCE / distance / step + 1
        if beam - half < 0 or beam + half >= len(scan.ranges):
            return False
        ranges = scan.ranges[round(beam - half) : round(beam + half) + 1].tolist()
        return not any(0 < one < distance + _CLEARANCE for one in ranges)

    def _axes(self) -> tuple[complex, complex]:
        """Return the sensor's x and y axes, laid flat in the base's frame."""
        entry, turn = self.mount.item, cmath.rect(1.0, self.shift.yaw)
        return complex(entry(0), entry(4)) * turn, complex(entry(1), entry(5)) * turn


@functools.lru_cache(maxsize=8)
def _directions(first: float, step: float, count: int) -> tuple[Array, Array]:
    angles = first + step * np.arange(count)
    return np.cos(angles), np.sin(angles)


class Sensed(NamedTuple):
    """All that an estimator learns from one scan, in the base's frame."""

    observations: PointSet
    diameters: list[Diameter | None]
    origin: complex  # of the beams
    view: View | None  # None for external detections
    segments: Segments = NO_SEGMENTS  # empty unless walls are in use
