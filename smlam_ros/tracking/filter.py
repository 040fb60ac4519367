"""The Kalman filter that runs between keyframes. Its state is in the vehicle's frame."""

from __future__ import annotations

import math

import numpy as np

from ..algebra import add_to_blocks, factor, whiten
from ..arrays import Bools, Floats, Ints, Points
from ..geometry import PointSet, Pose, rigid_modes, submatrix
from ..models import motion

# Rows of the error state: the pose in the map, the step since the keyframe, the calibration, and
# then two for each track.
POSE, STEP, CALIBRATION = slice(0, 3), slice(3, 6), slice(6, 6 + motion.COUNT)
HEAD = CALIBRATION.stop
_ROWS = np.arange(HEAD, HEAD + 2_000).reshape(-1, 2)  # each track's two rows, with many to spare
_IDENTITY = np.eye(3)


def rows_of(tracks: Ints) -> Ints:
    return _ROWS.take(tracks, 0).ravel()


class Filter:
    """The errors of `pose` and `step` lie along the vehicle's axes."""

    def __init__(self, calibration: motion.Calibration) -> None:
        self.pose = self.step = Pose()
        self.values = calibration.values
        self.points: Points = np.zeros(0, complex)
        self.covariance = np.zeros((HEAD, HEAD))
        self.covariance[CALIBRATION, CALIBRATION] = calibration.covariance

    def tracks(self, indices: Ints) -> PointSet:
        return PointSet(self.points[indices], submatrix(self.covariance, rows_of(indices)))

    def move(self, step: Pose, noise: Floats, jacobian: Floats | None = None) -> None:
        """Predict by a step with covariance `noise` and this Jacobian by the calibration."""
        self.pose, self.step = self.pose.then(step), self.step.then(step)
        self.points, size = step.from_parent(self.points), len(self.covariance)
        transition, modes = np.eye(size), np.zeros((size, 3))
        transition[POSE, POSE] = transition[STEP, STEP] = motion.carry(step)
        entries, first, stride = transition.ravel(), HEAD * (size + 1), 2 * (size + 1)
        entries[first :: size + 1] = math.cos(step.yaw)
        entries[first + 1 :: stride] = math.sin(step.yaw)
        entries[first + size :: stride] = -math.sin(step.yaw)
        modes[POSE] = modes[STEP] = _IDENTITY
        modes[HEAD:] = -rigid_modes(self.points)
        if jacobian is not None:
            transition[:, CALIBRATION] += modes.dot(jacobian)
        carried = transition.dot(self.covariance).dot(transition.T)
        self.covariance = carried + modes.dot(noise).dot(modes.T)

    def see_tracks(self, indices: Ints, seen: PointSet) -> None:
        rows = rows_of(indices)
        cross = self.covariance.take(rows, 0)
        innovation = (seen.points - self.points[indices]).view(float)
        self._correct(cross, cross.take(rows, 1) + seen.covariance, innovation)

    def see_step(self, error: Pose, root: Floats) -> None:
        """Update with a measured `error` of the step. `root` is its square-root information."""
        cross = root.dot(self.covariance[STEP])
        self._correct(cross, cross[:, STEP].dot(root.T) + _IDENTITY, root.dot(error))

    def add(self, points: Points, covariances: Floats) -> None:
        size = len(self.covariance)
        grown = np.zeros((size + 2 * len(points),) * 2)
        grown[:size, :size] = self.covariance
        add_to_blocks(grown[size:, size:], covariances)
        self.points, self.covariance = np.append(self.points, points), grown

    def keep(self, kept: Bools) -> None:
        rows = np.append(np.arange(HEAD), rows_of(kept.nonzero()[0]))
        self.points, self.covariance = self.points[kept], self.covariance[rows][:, rows]

    def _correct(self, cross: Floats, expected: Floats, innovation: Floats) -> None:
        """Do the update, given H P and the innovation with its covariance."""
        lower = factor(expected)
        cross = whiten(lower, cross)
        change = whiten(lower, innovation).dot(cross)
        self.covariance = self.covariance - cross.T.dot(cross)
        shift = Pose(*change[STEP].tolist())
        self.pose, self.step = self.pose.then(Pose(*change[POSE].tolist())), self.step.then(shift)
        self.values = self.values + change[CALIBRATION]
        # The pose correction is applied to the points as an exact rigid motion, because a
        # linearized rotation would stretch the local map.
        own = change[HEAD:].view(complex) + shift.position + 1j * shift.yaw * self.points
        self.points = shift.from_parent(self.points + own)
