"""The constellation: the landmarks of the last few seconds, stitched together by odometry.

It is a small Kalman filter in the vehicle's own frame. Its state is the odometry's calibration
and one point for each track. It never reads the map, so what it knows is independent of the map,
and a wrong identity can be taken back without a trace.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from ..algebra import diagonal, factor, plus_product, whiten
from ..arrays import Floats, Points
from ..association.compatibility import Pair
from ..geometry import PointSet, Pose, chi_squared_limit, coordinates_of, flat, pose_at, submatrix
from ..settings import Settings
from . import calibration
from .calibration import COUNT
from .local_map import Track
from .motion import Lesson, Step

CAPACITY = 80  # tracks; the work in a scan grows with the square of this
_TURN = COUNT  # the state's entry for the error in how the world is turned about the vehicle
_HEAD = COUNT + 1  # entries before the points; even, so that the state has a complex view
_FORGET = 0.02  # of the calibration's prior returns at a restart: load or tyres may have changed
_LOWEST = -calibration.LIMITS
_DELAY = calibration.NAMES.index("scanner_delay")
# The delay is learnt for so many seconds after a change by so many m/s or rad/s. At steady speeds
# it would only soak up other errors.
_SHOWS_DELAY = (2.0, 0.03)
_NEGLIGIBLE_TURN = 0.005  # rad by which the covariance may lag; turning it costs time
_COMMON_ERROR = 0.2  # of a detection's noise is a track's own bias, which no sighting averages out


class Constellation:
    calibration: Floats  # views of the state
    points: Points
    _mean: Floats
    _covariance: Floats

    def __init__(
        self, settings: Settings, values: Sequence[float], covariance: Sequence[Sequence[float]]
    ) -> None:
        """`values` and `covariance` are a saved calibration, or empty."""
        self.tracks: list[Track] = []
        self.floor = (_COMMON_ERROR * settings.range_stddev) ** 2  # m², in each track
        self.bearing_floor = (_COMMON_ERROR * settings.bearing_stddev) ** 2  # rad², likewise
        self.new_id = itertools.count().__next__
        self._speeds, self._steady_for = Pose(), 0.0
        self._unturned = 0.0  # rad by which the covariance lags behind the points
        self._wander, learnt = calibration.wander(settings), calibration.learnt(settings)
        mean = np.append(learnt * np.array(values or 0.0), 0.0)
        self._hold(mean, np.diag(np.append(calibration.prior(settings), 0.0)))
        if covariance:
            known = np.array(covariance) * np.outer(learnt, learnt)
            self.calibration_covariance[:] = known + _FORGET * (self.calibration_covariance - known)

    @property
    def calibration_covariance(self) -> Floats:
        return self._covariance[:COUNT, :COUNT]

    def all(self) -> PointSet:
        return PointSet(self.points, self._covariance[_HEAD:, _HEAD:])

    def predict(self, step: Step) -> None:
        self._steady_for += step.duration
        if math.dist(step.velocity, self._speeds) > _SHOWS_DELAY[1]:
            self._speeds, self._steady_for = step.velocity, 0.0
        if any(step.pose):
            self.move(step.pose, step.covariance, step.jacobian)
            diagonal(self._covariance)[:COUNT] += self._wander * abs(step.pose.position)

    def move(self, step: Pose, noise: Floats, jacobian: Floats | None = None) -> None:
        """Move the vehicle by a step whose end has this (3, 3) covariance."""
        points, modes = self.points, self._modes
        points -= step.position
        points *= cmath.rect(1.0, -step.yaw)
        self._turn(-step.yaw)
        np.multiply(points, 1j, out=self._turning)
        # With A = SP, the new covariance is P - MA - AᵀMᵀ + M(ASᵀ + Q)Mᵀ, which is P + U + Uᵀ.
        if jacobian is None:
            half = (noise / 2).dot(modes)
        else:
            coupled = jacobian.dot(self._covariance[:COUNT])
            half = ((coupled[:, :COUNT].dot(jacobian.T) + noise) / 2).dot(modes) - coupled
        both = np.concatenate((modes, half, modes))
        self._covariance = plus_product(self._covariance, 1.0, both[:6], both[3:])

    def correct(self, seen: PointSet, jacobian: Floats, pairs: Sequence[Pair]) -> Pose:
        """Do the Kalman update for pairs of an observation and its track.

        Returns the step by which that has moved the vehicle among those tracks.
        """
        observed, tracks = zip(*pairs, strict=True)
        seen_rows, rows = coordinates_of(observed), coordinates_of(tracks, _HEAD)
        jacobian, before = jacobian.take(seen_rows, 0), self._mean.take(rows)
        cross = self._covariance.take(rows, 0) - jacobian.dot(self._covariance[:COUNT])  # H P
        predicted = cross.take(rows, 1) - cross[:, :COUNT].dot(jacobian.T)
        lower = factor(predicted + submatrix(seen.covariance, seen_rows))
        cross = whiten(lower, cross)
        change = whiten(lower, seen.points.view(float).take(seen_rows) - before).dot(cross)
        turn, shifts = change.item(_TURN), change[_HEAD:].view(complex)
        moved = sum(map(shifts.item, tracks)) - 1j * turn * sum(before.view(complex).tolist())
        self._apply(cross, change)
        return pose_at(-moved / len(pairs), -turn)

    def learn(self, lesson: Lesson) -> None:
        """Do the Kalman update for what scan matches have shown of the calibration."""
        cross = lesson.jacobian.dot(self._covariance[:COUNT])
        lower = factor(cross[:, :COUNT].dot(lesson.jacobian.T) + lesson.covariance)
        surprise, cross = whiten(lower, lesson.residual), whiten(lower, cross)
        if surprise.dot(surprise) <= chi_squared_limit(3):  # else the wheels have slipped
            self._apply(cross, surprise.dot(cross))

    def _apply(self, cross: Floats, change: Floats) -> None:
        """Finish an update, given its whitened H P and the change in the state."""
        variance = self._covariance.item(_DELAY, _DELAY)
        self._covariance = plus_product(self._covariance, -1.0, cross, cross)
        if self._steady_for > _SHOWS_DELAY[0]:  # Schmidt's filter: it counts, and stays as it is
            self._covariance[_DELAY, _DELAY], change[_DELAY] = variance, 0.0
        # Move the points along arcs, as the invariant EKF does. Along tangents, each correction
        # of the heading would stretch the constellation, and the map would come out too large.
        turn, shifts = change.item(_TURN), change[_HEAD:].view(complex)
        shifts *= cmath.rect(math.sin(turn / 2) / (turn / 2) if turn else 1.0, turn / 2)
        self._mean += change
        values = self.calibration
        np.minimum(np.maximum(values, _LOWEST), calibration.LIMITS, out=values)
        self._unturned += turn
        if abs(self._unturned) > _NEGLIGIBLE_TURN:
            self._turn(0.0)

    def unlearn(self, values: Floats, covariance: Floats) -> None:
        """Go back to an earlier calibration. The points follow, as far as they depend on it."""
        now = self.calibration_covariance
        gain = self._covariance[:, :COUNT] @ np.linalg.pinv(now, hermitian=True)
        forgotten, axes = np.linalg.eigh(covariance - now)
        root = gain @ axes * np.sqrt(np.maximum(forgotten, 0.0))
        self._mean += gain @ (values - self.calibration)
        self._covariance = self._covariance + root @ root.T

    def add(self, tracks: Sequence[Track], where: PointSet, jacobian: Floats | None = None) -> None:
        size = len(self._mean)
        covariance = np.zeros((size + 2 * len(tracks),) * 2)
        covariance[:size, :size], covariance[size:, size:] = self._covariance, where.covariance
        if jacobian is not None:
            covariance[size:, :size] = cross = jacobian @ self._covariance[:COUNT]
            covariance[:size, size:] = cross.T
            covariance[size:, size:] += cross[:, :COUNT] @ jacobian.T
        self.tracks += tracks
        self._hold(np.concatenate((self._mean, flat(where.points))), covariance)

    def remove(self, ids: Collection[int]) -> None:
        if ids:
            staying = [row for row, track in enumerate(self.tracks) if track.id not in ids]
            rows = coordinates_of([*range(-_HEAD // 2, 0), *staying], _HEAD)
            self.tracks = [self.tracks[row] for row in staying]
            self._hold(self._mean.take(rows), submatrix(self._covariance, rows))

    def _hold(self, mean: Floats, covariance: Floats) -> None:
        """Take a state of a new size on, with the views and buffers that depend on that."""
        self._mean, self._covariance = mean, covariance
        self.rows = {track.id: row for row, track in enumerate(self.tracks)}
        self.calibration, self.points = mean[:COUNT], mean[_HEAD:].view(complex)
        self._modes = np.zeros((3, len(mean)))  # how the state moves with the vehicle
        self._modes[0, _HEAD::2] = self._modes[1, _HEAD + 1 :: 2] = self._modes[2, _TURN] = 1.0
        self._turning = self._modes[2, _HEAD:].view(complex)
        self._turns = np.ones(len(mean) // 2, complex)

    def _turn(self, angle: float) -> None:
        """Turn every point's covariance, by what the last correction left to do as well."""
        self._turns[_HEAD // 2 :], self._unturned = cmath.rect(1.0, angle + self._unturned), 0.0
        half = (self._covariance.view(complex) * self._turns).view(float).T.copy()
        self._covariance = (half.view(complex) * self._turns).view(float)
