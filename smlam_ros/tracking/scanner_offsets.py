"""Learns each further scanner's yaw and delay relative to the first, from what both have seen.

The projection calibrates all scanners as one against the odometry. It could not learn how they
differ, since a turned scanner's sightings miss the gates of the others' tracks. So they are aligned
here, before they are tracked.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..algebra import harmonic_sum
from ..arrays import Floats, Points
from ..geometry import GATE, Pose, pose_at
from ..models import motion
from ..models.surface_map import SurfaceMap
from ..models.surfels import NO_SURFELS, Surfels, joined, surfels_in
from ..sensing.frames import matrix_from_angles
from ..sensing.ordering import Ready
from ..sensing.scanners import MOST_SCANNERS, turned_mount
from ..sensing.view import Sensed
from ..settings import Settings

# The offsets are the yaw in rad, the delay in s, and x and y in m. The position is needed because,
# if the first scanner is the one that has turned, the others seem to have swung round it.
_PRIOR = np.diag([0.05, 0.05, 0.05, 0.05]) ** 2
_FLOOR = np.diag([0.003, 0.005, 0.01, 0.01]) ** 2  # least covariance of one comparison
_WANDER = np.diag([0.0001, 0.0002, 0.0002, 0.0002]) ** 2  # process noise per comparison
_NEGLIGIBLE = np.array([0.002, 0.004, 0.008, 0.008])  # less may be a bias of the comparison
_NOTABLE = (0.012, 0.03)  # rad and s; a larger yaw or delay is reported
_CLEAR = 4.0  # stddevs of the travel angle that a yaw must exceed to tell which scanner turned
_PERIOD = 0.25  # s between two comparisons of one scanner
_KNOCK = 3  # comparisons in a row that contradict the offsets show that the scanner has moved
_WIDTHS = (0.4, 0.2, 0.1, 0.05, 0.05)  # m; the robust loss narrows from step to step
_FEWEST = 6  # surfels that fit; a point counts as two
_AGREEING = 0.5  # share of the surfels with a neighbour that must fit
_INDEPENDENT = 20  # most surfels that count as independent, since their errors are correlated
# Scanners that face away from each other see the same things only from different places.
_TRAIL = (1.0, 5)  # m between the first scanner's scans that are kept for that, and how many


class _Look(NamedTuple):
    stamp: float
    pose: Pose  # by the odometry
    sensed: Sensed


class _Offsets:
    def __init__(self) -> None:
        self.mean, self.covariance = np.zeros(4), _PRIOR
        self.applied = np.zeros(4)  # the mean, with statistically insignificant parts set to 0
        self.compared, self._surprises = -math.inf, 0

    def update(self, change: Floats, information: Floats) -> None:
        """Take a measurement of how far the applied offsets are off."""
        innovation = self.applied + change - self.mean
        information = harmonic_sum(information, _FLOOR)
        if harmonic_sum(information, self.covariance).dot(innovation).dot(innovation) > GATE:
            self._surprises += 1
            if self._surprises < _KNOCK:
                return
            self.covariance = _PRIOR
        self._surprises, self.covariance = 0, harmonic_sum(self.covariance + _WANDER, information)
        self.mean = self.mean + self.covariance.dot(information).dot(innovation)
        least = np.maximum(3 * np.sqrt(self.covariance.diagonal()), _NEGLIGIBLE)
        self.applied = self.mean * (abs(self.mean) > least)


class ScannerOffsets:
    """Call `corrected` and then `learn` for each scan. With one scanner, neither does anything."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._first = settings, ""
        self._others: dict[str, _Offsets] = {}
        self._newest: _Look | None = None  # of the first scanner
        self._trail: deque[_Look] = deque(maxlen=_TRAIL[1])

    def corrected(self, ready: Ready) -> Ready:
        offsets = self._others.get(ready.sweep.frame)
        if offsets is None or not offsets.applied.any():
            return ready
        yaw, delay, ahead, left = offsets.applied.tolist()
        x, y, turn = (-delay * speed for speed in _velocity(ready))
        back = matrix_from_angles((x + ahead, y + left, 0.0, 0.0, 0.0, turn))
        return ready._replace(mount=back @ turned_mount(ready.mount, yaw))

    def learn(self, ready: Ready, sensed: Sensed, pose: Pose, values: Floats) -> None:
        """`pose` is the odometry's, as known after the scan. `values` are the calibration's."""
        stamp, frame = ready.sweep.stamp, ready.sweep.frame
        self._first = self._first or frame
        if frame == self._first:
            self._newest, trail = _Look(stamp, pose, sensed), self._trail
            if not trail or abs(pose.position - trail[-1].pose.position) > _TRAIL[0]:
                trail.append(self._newest)
            return
        if frame not in self._others and len(self._others) < MOST_SCANNERS:
            self._others[frame] = _Offsets()
        offsets = self._others.get(frame)
        if offsets is None or self._newest is None or 0 <= stamp - offsets.compared < _PERIOD:
            return
        offsets.compared = stamp
        for look in (self._newest, self._trail[0]):
            step = motion.corrected(look.pose.step_to(ready.odometry.pose), values)
            noise = self._step_variances(step, stamp - look.stamp)
            if found := _compare(look.sensed, sensed, step, noise, _velocity(ready)):
                offsets.update(*found)
                return

    def offsets(self, calibration: motion.Calibration) -> dict[str, tuple[float, float]]:
        """Return each scanner's yaw and delay, or nothing if they agree.

        The scanner that fits the wheels best is taken to be right, and has 0.
        """
        if not any(one.applied[:2].any() for one in self._others.values()):
            return {}
        table = np.array([(0.0, 0.0), *(one.applied[:2] for one in self._others.values())])
        values = calibration.values
        # To a scanner that is turned to the left, the vehicle seems to travel to the right.
        first = values[motion.YAW] - values[motion.TRAVEL_ANGLE], values[motion.DELAY]
        table -= table[abs(table + first).argmin(0), (0, 1)]
        return dict(zip([self._first, *self._others], map(tuple, table.tolist()), strict=True))

    def warning(self, calibration: motion.Calibration) -> str:
        """Name the scanners that are off. Until the drive shows which, say that they differ."""
        if not (offsets := self.offsets(calibration)):
            return ""
        found, stddev = [], math.sqrt(calibration.covariance.diagonal()[motion.TRAVEL_ANGLE])
        for frame, (yaw, delay) in offsets.items():
            others = " and ".join(other for other in offsets if other != frame)
            if abs(yaw) > _NOTABLE[0]:
                told = self._settings.has_wheels and _CLEAR * stddev < abs(yaw)
                found.append(_turned(frame, others, math.degrees(yaw), told))
            if abs(delay) > _NOTABLE[1]:
                when = f"{abs(delay):.3f} s {'later' if delay > 0 else 'earlier'}"
                found.append(f"the scanner {frame} stamps its scans {when} than {others}")
        return "; ".join(found)

    def _step_variances(self, step: Pose, seconds: float) -> Floats:
        settings = self._settings
        if settings.has_wheels:
            variances = np.array(motion.variances(step, settings))
        else:
            variances = motion.accelerations(settings) ** 2 * abs(seconds) ** 3
        variances += 1e-8
        return variances


def _turned(frame: str, others: str, angle: float, told: bool) -> str:
    """Word the warning. `told` means that the odometry has shown which scanner is turned."""
    if told:
        return f"the scanner {frame} has moved: its yaw is {angle:+.1f}° from what its mount says"
    return f"the scanners {frame} and {others} disagree by {abs(angle):.1f}°, so one has moved"


def _velocity(ready: Ready) -> Pose:
    return ready.velocity if any(ready.velocity) else ready.lag_velocity


def _surfels(sensed: Sensed, turn: float) -> Surfels:
    """Return the surfels, with two perpendicular ones for each detected point.

    Their normals lie along the axes of a frame in which the base has the heading `turn`.
    """
    points = sensed.observations.points
    normals = np.repeat([1, 1j], len(points)) * cmath.rect(1.0, -turn)
    both = Surfels(np.tile(points, 2), normals, np.zeros(len(normals)), NO_SURFELS.noise)
    return joined([surfels_in(sensed.view), both]) if sensed.view else both


def _compare(
    known: Sensed, seen: Sensed, step: Pose, variances: Floats, velocity: Pose
) -> tuple[Floats, Floats] | None:
    """Fit a scan to one that was taken a step before. Return the offsets' change and information.

    The step's error, with these variances, is fitted too.
    """
    surfaces, own = SurfaceMap(), _surfels(seen, step.yaw)
    if not (len(own.points) and len((theirs := _surfels(known, 0.0)).points)):
        return None
    surfaces.add(theirs, step.inverse(), 0.0)
    ones = np.ones(len(own.points))
    lag = -(velocity.position + 1j * velocity.yaw * own.points)
    modes: Points = np.array(
        [1j * (own.points - seen.origin), lag, *[ones, 1j * ones] * 2, 1j * own.points]
    )
    prior, change = np.diag(1 / np.append(_PRIOR.diagonal(), variances)), np.zeros(7)
    for width in _WIDTHS:
        points = own.points + change.dot(modes)
        rows, near = surfaces.nearest(points, own.moved(pose_at(0j, change[0])).normals)
        across = surfaces.normals[rows].conj()
        residuals, jacobian = (
            ((points - surfaces.points[rows]) * across).real,
            (modes * across).real,
        )
        weights = near / (1 + (residuals / width) ** 2) ** 2
        share = _INDEPENDENT / max(weights.sum(), _INDEPENDENT)
        weighted = jacobian * weights * share / (width / 2) ** 2
        information = weighted.dot(jacobian.T) + prior
        change -= np.linalg.solve(information, weighted.dot(residuals) + prior.dot(change))
    if (fitting := (near & (abs(residuals) < _WIDTHS[-1])).sum()) < _FEWEST:
        return None
    if fitting < _AGREEING * near.sum():
        return None
    own_information = np.linalg.inv(np.linalg.inv(information)[:4, :4]) - prior[:4, :4]
    return change[:4], own_information
