"""Spares the work on a scan that would tell nothing new, as Cartographer's motion filter does.

Such a scan comes soon after the last one that was used, and shows what that one showed. The wheels
carry the pose on to it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import GATE, Pose
from ..models import motion
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from ..settings import Settings
from ..tracking.filter import rows_of
from ..tracking.local_map import VIEWPOINT_SPACING, LocalMap
from .estimate import Estimate, State, carried

_LONGEST = 0.35  # s from a scanner's last scan that was used; longer notices a fault later
_MOST_TURN = 0.1  # rad
_GROWTH = 1.5  # times by which the wheels' noise may raise the variance of the position
_GAIN = 0.25
_CHANGED = 1 / 3  # of the echoes may have moved by over a viewpoint's spacing


class _Used(NamedTuple):
    """A scanner's last scan that was used."""

    stamp: float
    odometer: Pose
    ranges: Floats
    detections: int


class MotionFilter:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._used: dict[str, _Used] = {}  # by the scanner's frame
        self._last: tuple[LocalMap, Estimate, Ints] | None = None
        self.skipped = Motion()  # since the last scan that was used

    def carry(
        self, stamp: float, sensed: Sensed, wheels: Motion, values: Floats
    ) -> Estimate | None:
        """Return the estimate at a scan, unless the scan is needed. `values` calibrate the wheels."""
        used = self._used.get(sensed.view.scan.frame if sensed.view else "")
        if not (self._last and used and 0 < stamp - used.stamp < _LONGEST):
            return None
        (local_map, last, landmarks), since = self._last, self.since_used(wheels)
        step = motion.corrected(since.step, values)
        x, y, turn = used.odometer.step_to(local_map.travel.odometer.then(step))
        if math.hypot(x, y) >= VIEWPOINT_SPACING or abs(turn) >= _MOST_TURN:
            return None
        pose, covariance = carried(last, since, values, self._settings)
        if any(since.doubts()) or since.slack or _spread(covariance) > _GROWTH * _spread(last.covariance):
            return None
        if local_map.travel.continuous and not _has_same_ranges(sensed, used):
            return None
        rows = _tracks_of(sensed, local_map, step)
        if rows is None or 2 * len(rows) < used.detections:
            return None
        self.skipped = since
        matches = [(row, key) for row, key in enumerate(landmarks[rows].tolist()) if key >= 0]
        return last._replace(
            stamp=stamp,
            pose=pose,
            covariance=covariance,
            detections=local_map.shift.to_parent(sensed.observations.points),
            matches=tuple(matches),
            segments=step.from_parent(last.segments) if len(last.segments) else last.segments,
        )

    def since_used(self, wheels: Motion) -> Motion:
        """Return the motion from the last scan that was used, given that from the last of all."""
        step, duration, *_ = self.skipped
        if not duration:
            return wheels
        return wheels._replace(step=step.then(wheels.step), duration=duration + wheels.duration)

    def use(self, local_map: LocalMap, estimate: Estimate, landmarks: Ints) -> None:
        """Learn the outcome of a scan that was used. `landmarks` has the id of each track's."""
        view, travel, self.skipped = local_map.view, local_map.travel, Motion()
        calm = estimate.state is State.TRACKING and not (travel.overruled or travel.disrupted)
        allowed = self._settings.has_wheels and self._settings.scan_matching != "always"
        self._last = (local_map, estimate, landmarks) if calm and allowed else None
        self._used[view.scan.frame if view else ""] = _Used(
            local_map.stamp,
            travel.odometer,
            view.scan.ranges if view else np.zeros(0),
            len(local_map.seen),
        )

    def need_next(self) -> None:
        """Learn that the last estimate holds no more."""
        self._last = None


def _spread(covariance: Floats) -> float:
    return float(covariance.item(0) + covariance.item(4))


def _has_same_ranges(sensed: Sensed, used: _Used) -> bool:
    """Wheels may freeze or slip, and only the scan shows that the vehicle has moved on."""
    if sensed.view is None or len(ranges := sensed.view.scan.ranges) != len(used.ranges):
        return False
    echoes = sensed.view.returns()
    same = np.count_nonzero(abs(ranges[echoes] - used.ranges[echoes]) < VIEWPOINT_SPACING)
    return bool(same > (1 - _CHANGED) * np.count_nonzero(echoes))


def _tracks_of(sensed: Sensed, local_map: LocalMap, step: Pose) -> Ints | None:
    """Return each detection's track, if all are steady ones and lie where the step puts them."""
    detections, rows = sensed.observations, local_map.tracks.steady.nonzero()[0]
    if not (len(detections.points) and len(rows)):
        return None if len(detections.points) else rows[:0]
    gaps = abs(step.to_parent(detections.points)[:, None] - local_map.points[rows])
    variances = local_map.noise_factor * detections.variances()
    rows = rows[gaps.argmin(1)]
    known = local_map.covariance.diagonal()[rows_of(rows)].reshape(-1, 2).sum(1) <= _GAIN * variances
    return rows if (known & (gaps.min(1) ** 2 <= GATE / 2 * variances)).all() else None
