"""Skips scans that would add no information, much as Cartographer's motion filter does.

Such a scan is taken from about the same pose as the last scan that was used, and shows the same
things. Its pose comes from the odometry.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..algebra import harmonic_sum
from ..arrays import Floats, Ints
from ..geometry import GATE, Pose, as_rows, position_variance
from ..models import motion
from ..models.surfels import Surfels
from ..sensing.odometry import Motion
from ..sensing.scanners import MOST_SCANNERS
from ..sensing.view import Sensed, View
from ..settings import Settings
from ..tracking.local_map import LocalMap
from .estimate import Estimate, State, carried

# Wider limits save more time, and leave the pose to the wheels for longer.
_LONGEST = 0.7  # s since the scanner's last scan that was used
# A shorter limit applies if something in view is no landmark, since it may move and must be
# tracked. It also applies if the pose is precise, since docking to millimetres averages many scans.
_SHORTEST, _SHARP = 0.09, 0.015**2  # s and m²
_FARTHEST = 0.15  # m
_MOST_TURN = 0.08  # rad
# The factor by which odometry noise may raise the position's variance. Without this limit, a car
# with poor odometry loses the pose among bushes.
_GROWTH = 2.0
_ASTRAY = 0.1  # share of the detections that may be no landmark, or of beams that may miss
_SHIFTED = 4.6  # chi-squared of the detections' mean offset; one scan in ten exceeds it by chance


class _Used(NamedTuple):
    """A scanner's last scan that was used."""

    stamp: float
    odometer: Pose
    surfels: Surfels
    detections: int


class _Outcome(NamedTuple):
    local_map: LocalMap
    estimate: Estimate
    landmarks: Ints  # the id of each track's, or -1


class MotionFilter:
    """Offer each scan to `carry`. If that declines, use the scan, and then call `learn`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._used: dict[str, _Used] = {}  # by the scanner's frame
        self._last: _Outcome | None = None  # None if the next scan must not be skipped
        self._skipped = Motion()  # from the last scan that was used to the last of all
        self.step = Pose()  # the same, calibrated

    def carry(
        self, stamp: float, sensed: Sensed, wheels: Motion, calibration: Floats
    ) -> Estimate | None:
        """Return the estimate at a scan, or None if the scan is needed."""
        used = self._used.get(sensed.view.scan.frame if sensed.view else "")
        if not (self._last and used and 0 < stamp - used.stamp < _LONGEST):
            return None
        (local_map, last, _), since = self._last, self.since_used(wheels)
        step = motion.corrected(since.step, calibration)
        odometer = local_map.travel.odometer.then(step)
        if _is_far(used.odometer.step_to(odometer)) or any(since.doubts()) or since.slack:
            return None
        pose, covariance = carried(last, since, step, self._settings)
        if position_variance(covariance) > _GROWTH * position_variance(last.covariance):
            return None
        if (matches := _matches(sensed, self._last, step)) is None:
            return None
        strays = len(matches) < len(sensed.observations.points)
        sharp = position_variance(last.covariance) < _SHARP
        if (strays or sharp) and stamp - used.stamp >= _SHORTEST:
            return None
        if not _confirms_wheels(sensed, len(matches), used, odometer, local_map.travel.continuous):
            return None
        self._skipped, self.step = since, step
        return last._replace(
            stamp=stamp,
            pose=pose,
            covariance=covariance,
            detections=local_map.shift.to_parent(sensed.observations.points),
            matches=tuple(matches),
            segments=step.from_parent(np.asarray(last.segments)) if len(last.segments) else (),
        )

    def since_used(self, wheels: Motion) -> Motion:
        """Return the motion from the last scan that was used, given that from the scan before."""
        step, seconds, *_ = self._skipped
        if not seconds:
            return wheels
        duration = seconds + wheels.duration
        return wheels._replace(step=step.then(wheels.step), duration=duration, skipped=seconds)

    def learn(self, local_map: LocalMap, estimate: Estimate, landmarks: Ints) -> None:
        """Record the outcome of a scan that was used. `landmarks` has each track's landmark id."""
        view, travel, settings = local_map.view, local_map.travel, self._settings
        calm = estimate.state is State.TRACKING and not (travel.overruled or travel.disrupted)
        allowed = settings.has_wheels and settings.scan_matching != "always"
        self._last = _Outcome(local_map, estimate, landmarks) if calm and allowed else None
        self._skipped, self.step = Motion(), Pose()
        used = _Used(local_map.stamp, travel.odometer, local_map.surfels, len(local_map.seen))
        self._used[view.scan.frame if view else ""] = used
        if len(self._used) > MOST_SCANNERS:
            self._used.clear()

    def need_next(self) -> None:
        """Make sure that the next scan is not skipped."""
        self._last = None


def _is_far(step: Pose) -> bool:
    return math.hypot(step.x, step.y) >= _FARTHEST or abs(step.yaw) >= _MOST_TURN


def _confirms_wheels(
    sensed: Sensed, matches: int, used: _Used, odometer: Pose, continuous: bool
) -> bool:
    """Wheels may freeze or slip, so say if landmarks or surfaces lie where `odometer` puts them."""
    if 2 * matches < used.detections:
        return False
    if matches >= 2:
        return True
    if not (sensed.view and continuous):
        return False
    return _shows_surfaces(sensed.view, used.surfels.moved(odometer.step_to(used.odometer)))


def _shows_surfaces(view: View, surfels: Surfels) -> bool:
    """Say if the beams towards these surfels, which are in the base's frame, end on them."""
    gaps = ((view.echoes_towards(surfels.points) - surfels.points) * surfels.normals.conj()).real
    sizes = abs(gaps)
    if np.count_nonzero(sizes > surfels.tolerance) >= _ASTRAY * np.count_nonzero(sizes >= 0):
        return False
    # Along a corridor few surfels show a slip, so fit a shift to them as well.
    normals = as_rows(surfels.normals[near := sizes < 2 * _FARTHEST])
    shift = harmonic_sum(np.eye(2), normals.T.dot(normals)).dot(gaps[near].dot(normals))
    return math.hypot(*shift) < surfels.tolerance / 2


def _matches(sensed: Sensed, last: _Outcome, step: Pose) -> list[tuple[int, int]] | None:
    """Pair detections with landmarks. None unless nearly all lie where the step puts one."""
    detections, rows = sensed.observations, (last.landmarks >= 0).nonzero()[0]
    if not (len(detections.points) and len(rows)):
        return None if len(detections.points) else []
    points, tracks = step.to_parent(detections.points), last.local_map.points
    rows = rows[abs(points[:, None] - tracks[rows]).argmin(1)]
    gaps = points - tracks[rows]
    weights = 2 / last.local_map.noise_factor / detections.variances()  # of each axis
    near = (weights * abs(gaps) ** 2 <= GATE).nonzero()[0]
    shifted = abs(weights[near].dot(gaps[near])) ** 2 > _SHIFTED * weights[near].sum()
    if shifted or len(near) <= (1 - _ASTRAY) * len(rows):
        return None
    return list(zip(near.tolist(), last.landmarks[rows[near]].tolist(), strict=True))
