"""EKF-SLAM's models on the compressed filter, with first-estimate Jacobians.

The head is x, y, yaw and the calibration. Slopes taken at the newest estimates would let the filter
learn the map's own heading, which nothing can tell, and so grow overconfident. Slopes taken at the
first estimates do not.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ..frontend import calibration
from ..geometry import (
    Array,
    PointSet,
    Pose,
    flat,
    pose_covariance_in_parent,
    rigid_modes,
    rotate_covariance,
)
from ..settings import Settings
from .compressed_filter import CompressedFilter

HEAD = 3 + calibration.COUNT
_TRAVEL = 3 + calibration.NAMES.index("travel_angle")
_STALE = 1.0  # m; a first estimate that is farther off would do more harm than good


class VehicleFilter:
    def __init__(self, settings: Settings, core: CompressedFilter) -> None:
        self._settings, self.core = settings, core
        self._first: dict[int, complex] = {}
        self._predicted = 0j  # the vehicle's position before this scan's update

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.core.mean[:3].tolist()
        return Pose(x, y, math.remainder(yaw, math.tau))

    @property
    def calibration(self) -> Array:
        return self.core.mean[3:HEAD].clip(-calibration.LIMITS, calibration.LIMITS)

    def points(self, ids: Sequence[int]) -> Array:
        return self.core.mean[self.core.rows(ids)].view(complex)

    def place(self, pose: Pose, covariance: Array, among: Sequence[int] = ()) -> None:
        """Put the vehicle somewhere, whatever its past. It shares the error of those `among`."""
        slopes, noise = np.eye(HEAD, HEAD + 2 * len(among)), np.zeros((HEAD, HEAD))
        slopes[:3, :3], noise[:3, :3] = 0, pose_covariance_in_parent(pose, covariance)
        if among:
            slopes[:3, HEAD:] = np.linalg.pinv(rigid_modes(self._firsts(among) - pose.position))
        columns = np.append(np.arange(HEAD), self.core.rows(among))
        self.core.predict(np.append(pose, self.core.mean[3:HEAD]), columns, slopes, noise)
        self._predicted = pose.position

    def drive(self, odometry_step: Pose, sensitivity: Array) -> None:
        step = calibration.corrected(odometry_step, self.calibration)
        pose = self.pose.then(step)
        lever, self._predicted = pose.position - self._predicted, pose.position
        cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        slopes = np.eye(HEAD)
        slopes[:2, 2], slopes[:3, 3:] = (
            (-lever.imag, lever.real),
            turn @ sensitivity,
        )
        slopes[:2, _TRAVEL] = slopes[:2, 2]  # or it would learn to tell this from the scanner's yaw
        noise = np.diag(np.append(np.zeros(3), calibration.WANDER * abs(step.position)))
        noise[:3, :3] = turn @ calibration.noise(step, self._settings) @ turn.T
        self.core.predict(np.append(pose, self.core.mean[3:HEAD]), np.arange(HEAD), slopes, noise)

    def measurement(
        self, ids: Sequence[int], seen: PointSet, calibration_slopes: Array | None = None
    ) -> tuple[Array, Array, Array, Array]:
        """Return the arguments of the core's update for sightings in the base's frame.

        They are written along the map's axes, where a landmark's own slopes are the identity.
        """
        pose, points = self.pose, self.points(ids)
        levers = self._firsts(ids) - self._predicted
        slopes = np.hstack(
            [
                -rigid_modes(levers),
                np.zeros((2 * len(ids), calibration.COUNT)),
                np.eye(2 * len(ids)),
            ]
        )
        if calibration_slopes is not None:
            turned = calibration_slopes.T.copy().view(complex) * cmath.rect(1.0, pose.yaw)
            slopes[:, 3:HEAD] = -flat(turned).T
        columns = np.append(np.arange(HEAD), self.core.rows(ids))
        innovation = flat(pose.to_parent(seen.points) - points)
        return columns, slopes, innovation, rotate_covariance(seen.covariance, pose.yaw)

    def add(self, landmark: int, seen: PointSet) -> None:
        pose, slopes = self.pose, np.zeros((2, HEAD))
        point = pose.to_parent(seen.points)
        self._first[landmark] = complex(point[0])
        slopes[:, :3] = rigid_modes(point - self._predicted)
        self.core.add(landmark, flat(point), slopes, rotate_covariance(seen.covariance, pose.yaw))

    def sameness(self, pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array, Array, Array]:
        """Return the arguments of the core's update that say that each two landmarks are one."""
        first, second = zip(*pairs, strict=True)
        size = 2 * len(pairs)
        innovation = flat(self.points(second) - self.points(first))
        slopes = np.hstack([np.eye(size), -np.eye(size)])
        noise = self._settings.range_stddev**2 * np.eye(size)
        return self.core.rows(first + second), slopes, innovation, noise

    def _firsts(self, ids: Sequence[int]) -> Array:
        for one, point in zip(ids, self.points(ids).tolist(), strict=True):
            if abs(self._first.setdefault(one, point) - point) > _STALE:
                self._first[one] = point
        return np.array([self._first[one] for one in ids])
