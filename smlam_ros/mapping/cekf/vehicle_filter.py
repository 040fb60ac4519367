"""EKF-SLAM's models on the compressed filter, with first-estimate Jacobians.

The head is x, y, yaw and the calibration. Jacobians taken at the newest estimates would let the
filter learn the map's own heading, which nothing can tell, and so grow overconfident. Those taken
at the first estimates do not.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Points
from ...frontend import calibration
from ...frontend.motion import Step
from ...geometry import (
    PointSet,
    Pose,
    flat,
    pose_covariance_in_parent,
    rigid_modes,
    rotate_covariance,
)
from ...matching.spmap import HEAD, Equations
from .compressed_filter import CompressedFilter

_TRAVEL = calibration.NAMES.index("travel_angle")
_STALE = 1.0  # m; a first estimate that is farther off would do more harm than good


class VehicleFilter:
    def __init__(self, core: CompressedFilter, wander: Floats) -> None:
        """`wander` holds the variances that each metre adds to the calibration."""
        self.core, self._wander = core, wander
        self.first_position = 0j  # the vehicle's, before this scan's updates
        self._first: dict[int, complex] = {}

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.core.mean[:3].tolist()
        return Pose(x, y, math.remainder(yaw, math.tau))

    @property
    def calibration(self) -> Floats:
        return self.core.mean[3:HEAD].clip(-calibration.LIMITS, calibration.LIMITS)

    def points(self, ids: Sequence[int]) -> Points:
        return self.core.mean[self.core.rows(ids)].view(complex)

    def place(self, pose: Pose, covariance: Floats, among: Sequence[int] = ()) -> None:
        """Put the vehicle somewhere, whatever its past. It shares the error of those `among`."""
        jacobian, noise = np.eye(HEAD, HEAD + 2 * len(among)), np.zeros((HEAD, HEAD))
        jacobian[:3, :3], noise[:3, :3] = 0, pose_covariance_in_parent(pose, covariance)
        if among:
            jacobian[:3, HEAD:] = np.linalg.pinv(
                rigid_modes(self.first_estimates(among) - pose.position)
            )
        columns = np.append(np.arange(HEAD), self.core.rows(among))
        self.core.predict(np.append(pose, self.core.mean[3:HEAD]), columns, jacobian, noise)
        self.first_position = pose.position

    def slip(self, pose: Pose, covariance: Floats) -> None:
        """Move the vehicle by an unknown step, with this covariance along the base's axes."""
        jacobian, noise = np.eye(HEAD), np.zeros((HEAD, HEAD))
        jacobian[:2, 2] = flat(1j * (pose.position - self.first_position))
        noise[:3, :3], self.first_position = (
            pose_covariance_in_parent(pose, covariance),
            pose.position,
        )
        self.core.predict(np.append(pose, self.core.mean[3:HEAD]), np.arange(HEAD), jacobian, noise)

    def drive(self, step: Step) -> None:
        """Follow a step, as the filter's own calibration would have it."""
        start, own = self.pose, step.jacobian.dot(self.calibration - step.calibration)
        pose = start.then(step.pose).then(Pose(*own.tolist()))
        lever, correction = (
            pose.position - self.first_position,
            start.position - self.first_position,
        )
        self.first_position, distance = pose.position, abs(step.pose.position)
        cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        jacobian = np.eye(HEAD)
        jacobian[:2, 2], jacobian[:3, 3:] = (-lever.imag, lever.real), turn @ step.jacobian
        # The travel angle gets the heading's lever too, or it would be told from the scanner's yaw.
        share = math.hypot(*step.jacobian[:2, _TRAVEL]) / distance if distance else 0.0
        jacobian[:2, 3 + _TRAVEL] += flat(1j * share * correction)
        noise = np.diag(np.append(np.square(step.doubts()), self._wander * distance))
        noise[:3, :3] += turn @ step.covariance @ turn.T
        self.core.predict(np.append(pose, self.core.mean[3:HEAD]), np.arange(HEAD), jacobian, noise)

    def sightings(
        self, ids: Sequence[int], seen: PointSet, calibration_jacobian: Floats | None = None
    ) -> Equations:
        """Return the equations for sightings of points in the base's frame.

        They are written along the map's axes, where a landmark's own Jacobian is the identity.
        """
        pose, size = self.pose, 2 * len(ids)
        jacobian = np.eye(size, HEAD + size, HEAD)
        jacobian[:, :3] = -rigid_modes(self.first_estimates(ids) - self.first_position)
        if calibration_jacobian is not None:
            turned = calibration_jacobian.T.copy().view(complex) * cmath.rect(1.0, pose.yaw)
            jacobian[:, 3:HEAD] = -flat(turned).T
        columns = np.append(np.arange(HEAD), self.core.rows(ids))
        innovation = flat(pose.to_parent(seen.points) - self.points(ids))
        return Equations(
            columns, jacobian, innovation, rotate_covariance(seen.covariance, pose.yaw)
        )

    def add(self, landmark: int, seen: PointSet) -> None:
        pose, jacobian = self.pose, np.zeros((2, HEAD))
        point = pose.to_parent(seen.points)
        self._first[landmark] = complex(point[0])
        jacobian[:, :3] = rigid_modes(point - self.first_position)
        self.core.add(landmark, flat(point), jacobian, rotate_covariance(seen.covariance, pose.yaw))

    def sameness(self, pairs: Sequence[tuple[int, int]], stddev: float) -> Equations:
        """Return the equations that say that each two landmarks are one."""
        first, second = zip(*pairs, strict=True)
        same, innovation = np.eye(2 * len(pairs)), flat(self.points(second) - self.points(first))
        columns = self.core.rows(first + second)
        return Equations(columns, np.hstack([same, -same]), innovation, stddev**2 * same)

    def first_estimates(self, ids: Sequence[int]) -> Points:
        return np.array([self.first_estimate(landmark) for landmark in ids])

    def first_estimate(self, landmark: int) -> complex:
        row = HEAD + 2 * self.core.active[landmark]
        point = complex(self.core.mean.item(row), self.core.mean.item(row + 1))
        if abs(self._first.setdefault(landmark, point) - point) > _STALE:
            self._first[landmark] = point
        return self._first[landmark]
