"""What a detector finds, and the same in the base's frame at the scan's stamp."""

from __future__ import annotations

import cmath
import heapq
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats
from ..geometry import PointSet, Pose
from ..settings import Settings
from .inputs import Detections

MAX_OBSERVATIONS = 64  # the nearest are kept, which bounds the work however many things shine
AXIS_DEPTH = math.pi / 8  # of the diameter: how far a cylinder's axis lies behind its mean echo
_NONE = PointSet(np.zeros(0, complex), np.zeros((0, 0)))


class Diameter(NamedTuple):
    """A trunk's, filtered as a constant (Guivant et al. §3.1)."""

    value: float  # m
    variance: float


class Observation(NamedTuple):
    """A landmark's centre in the sensor's frame."""

    x: float
    y: float
    z: float
    along: float  # variance along the ray, m²
    across: float  # and across it
    delay: float = 0.0  # s after the scan's stamp
    diameter: Diameter | None = None  # as measured in this scan, and used for the centre
    bias: float = 0.0  # m², the variance of an error that the next scans will repeat


class Findings(NamedTuple):
    observations: list[Observation]
    trouble: str = ""  # why there are none, if the sensor's setup is the cause


class Placing(NamedTuple):
    """Where a scan was taken from."""

    mount: Floats  # (4, 4), sensor to base
    base: Pose  # in the odometry's frame

    def in_odometry_frame(self, points: Sequence[complex]) -> list[complex]:
        x_axis, y_axis, _, origin = map(complex, *self.mount[:2].tolist())
        turn, origin = cmath.rect(1.0, self.base.yaw), self.base.to_parent(origin)
        return [origin + (point.real * x_axis + point.imag * y_axis) * turn for point in points]


class Detector(Protocol):
    def detect(self, sweep: Any, placing: Placing | None = None) -> Findings:
        """With a `placing`, it may recall what earlier scans showed of the same things."""


def forward_axis(mount: Floats) -> int:
    """Return the axis along which a sensor looks: x, or z in a camera's optical frame."""
    return 2 if abs(mount[2, 2]) < 0.5 else 0


class ExternalDetector:
    """Gives a covariance to positions that another node has found."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def detect(self, sweep: Detections, placing: Placing | None = None) -> Findings:
        settings, points, found = self._settings, sweep.points, []
        if settings.range_is_depth:
            axis = forward_axis(placing.mount) if placing else 0
            points = points[points[:, axis] > 0]
            points = points * (np.linalg.norm(points, axis=1) / points[:, axis])[:, None]
        for x, y, z in points.tolist():
            squared = x * x + y * y + z * z
            if max(settings.min_range, 1e-3) ** 2 <= squared <= settings.max_range**2:
                across = settings.bearing_stddev**2 * squared
                found.append(Observation(x, y, z, settings.range_stddev**2, across))
        if len(found) > MAX_OBSERVATIONS:
            found = heapq.nsmallest(MAX_OBSERVATIONS, found, key=lambda seen: seen.across)
        return Findings(found)


def in_base_frame(
    observations: Sequence[Observation],
    mount: Floats,
    velocity: Pose,
    bends: Sequence[Pose] = (),
    duration: float = 0.0,
    blur: float = 0.0,
) -> PointSet:
    """Apply the 3D mount, drop the height, and undo the vehicle's motion during the sweep.

    `blur` is the standard deviation in rad that the part which cannot be undone adds to a bearing.
    """
    if not observations:
        return _NONE
    x_axis, y_axis, z_axis, origin = map(complex, *mount[:2].tolist())
    knots = Pose(), *bends, Pose()
    points, covariance = [], np.zeros((2 * len(observations),) * 2)
    for index, seen in enumerate(observations):
        ray = seen.x * x_axis + seen.y * y_axis + seen.z * z_axis
        point = origin + ray
        if delay := seen.delay:
            shift, turn = velocity.position * delay, velocity.yaw * delay
            if bends:
                piece, share = divmod(min(max(delay / duration, 0), 0.999) * (len(bends) + 1), 1)
                (x0, y0, yaw0), (x1, y1, yaw1) = knots[int(piece) : int(piece) + 2]
                shift += complex(x0 + share * (x1 - x0), y0 + share * (y1 - y0))
                turn += yaw0 + share * (yaw1 - yaw0)
            point = point * cmath.rect(1.0, turn) + shift
        points.append(point)
        across = seen.across + (blur * abs(ray)) ** 2
        unit, excess, at = cmath.rect(1.0, cmath.phase(ray)), seen.along - across, 2 * index
        covariance[at, at] = across + excess * unit.real**2
        covariance[at + 1, at + 1] = across + excess * unit.imag**2
        covariance[at, at + 1] = covariance[at + 1, at] = excess * unit.real * unit.imag
    return PointSet(np.array(points, complex), covariance)
