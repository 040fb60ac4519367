"""The constellation: the landmarks of the last few seconds, stitched together by odometry.

It is a small Kalman filter in the vehicle's own frame. Its state is the odometry's calibration
and one point for each track. It never reads the map, so what it knows is independent of the map,
and a wrong identity can be taken back without a trace.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from ..algebra import diagonal, factor, plus_product, whiten
from ..association.compatibility import Pair
from ..frontend import calibration
from ..frontend.calibration import COUNT
from ..geometry import Array, PointSet, Pose, coordinates_of, flat, pose_at, submatrix
from ..map.saved_map import SavedMap
from ..sensing.observations import Diameter
from ..settings import Settings

CAPACITY = 80  # tracks
_TURN = COUNT  # the state's entry for the error in how the world is turned about the vehicle
_HEAD = COUNT + 1  # entries before the points; even, so that the state has a complex view
_FORGET = 0.02  # of the calibration's prior returns at a restart: load or tyres may have changed
_LOWEST = -calibration.LIMITS
_NEGLIGIBLE_TURN = 0.005  # rad
_STEADY = 3  # sightings
_COMMON_ERROR = 0.2  # of range_stddev is a track's own bias, which no sighting averages out
_LINEARIZATION = 0.03**2  # of a track's variance is error that the filter does not model


@dataclass(eq=False)
class Track:
    """One thing, followed from scan to scan."""

    born: float
    last_seen: float
    sightings: int = 1
    views: int = 0  # distinct viewpoints that the waiting room has not yet credited
    viewpoint: complex | None = None  # the last of them, in the odometry's frame
    landmark: int | None = None  # the id of the verified landmark that it is
    refused: set[int] = field(default_factory=set)  # landmarks that it turned out not to be
    datum: complex | None = None  # for a made-up track that carries a given pose: its map position

    diameter: Diameter | None = None  # of a trunk

    @property
    def steady(self) -> bool:
        return self.sightings >= _STEADY

    @property
    def anchored(self) -> bool:
        return self.landmark is not None or self.datum is not None


class Constellation:
    calibration: Array  # views of the state
    points: Array
    _mean: Array
    _covariance: Array

    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self._settings = settings
        self.tracks: list[Track] = []
        self.floor = (_COMMON_ERROR * settings.range_stddev) ** 2  # m², in each track
        self._unturned = 0.0  # rad by which the covariance lags behind the points
        mean = np.append(saved.calibration or [0.0] * COUNT, 0.0)
        self._hold(mean, np.diag(np.append(calibration.prior(settings), 0.0)))
        if saved.calibration_covariance:
            known = np.array(saved.calibration_covariance)
            self.calibration_covariance[:] = known + _FORGET * (self.calibration_covariance - known)

    @property
    def calibration_covariance(self) -> Array:
        return self._covariance[:COUNT, :COUNT]

    def all(self) -> PointSet:
        return PointSet(self.points, self._covariance[_HEAD:, _HEAD:])

    def shape(self, indices: Sequence[int], errors: Iterable[float] | None = None) -> PointSet:
        """Return some tracks with the errors that the filter cannot see, and any others, added."""
        rows = coordinates_of(indices, _HEAD)
        covariance, tracks = submatrix(self._covariance, rows), self.tracks
        own = diagonal(covariance)
        before, after = iter(own.tolist()), list[float]()
        for index, extra, xx, yy in zip(
            indices, errors or repeat(0.0), before, before, strict=False
        ):
            extra += self.floor if tracks[index].datum is None else 1e-8
            extra += _LINEARIZATION * (xx + yy)
            after += xx + extra, yy + extra
        own[:] = after
        return PointSet(self._mean.take(rows).view(complex), covariance)

    def drive(self, odometry_step: Pose, sensitivity: Array) -> Pose:
        """Move by a step of odometry, and return that step as calibrated."""
        step = calibration.corrected(odometry_step, self.calibration)
        if any(step):
            self.move(step, calibration.noise(step, self._settings), sensitivity)
            diagonal(self._covariance)[:COUNT] += calibration.WANDER * math.hypot(step.x, step.y)
        return step

    def move(self, step: Pose, noise: Array, sensitivity: Array | None = None) -> None:
        """Move the vehicle by a step whose end has this (3, 3) covariance."""
        points, modes = self.points, self._modes
        points -= step.position
        points *= cmath.rect(1.0, -step.yaw)
        self._turn(-step.yaw)
        np.multiply(points, 1j, out=self._turning)
        # With A = SP, the new covariance is P - MA - AᵀMᵀ + M(ASᵀ + Q)Mᵀ, which is P + U + Uᵀ.
        if sensitivity is None:
            half = (noise / 2).dot(modes)
        else:
            coupled = sensitivity.dot(self._covariance[:COUNT])
            half = ((coupled[:, :COUNT].dot(sensitivity.T) + noise) / 2).dot(modes) - coupled
        both = np.concatenate((modes, half, modes))
        self._covariance = plus_product(self._covariance, 1.0, both[:6], both[3:])

    def correct(self, seen: PointSet, slopes: Array, pairs: Sequence[Pair]) -> Pose:
        """Do the Kalman update for pairs of an observation and its track.

        Returns the step by which that has moved the vehicle among those tracks.
        """
        observed, tracks = zip(*pairs, strict=True)
        seen_rows, rows = coordinates_of(observed), coordinates_of(tracks, _HEAD)
        slopes, before = slopes.take(seen_rows, 0), self._mean.take(rows)
        cross = self._covariance.take(rows, 0) - slopes.dot(self._covariance[:COUNT])  # H P
        spread = cross.take(rows, 1) - cross[:, :COUNT].dot(slopes.T)
        lower = factor(spread + submatrix(seen.covariance, seen_rows))
        cross = whiten(lower, cross)
        change = whiten(lower, seen.points.view(float).take(seen_rows) - before).dot(cross)
        self._covariance = plus_product(self._covariance, -1.0, cross, cross)

        # Move the points along arcs, as the invariant EKF does. Along tangents, each correction
        # of the heading would stretch the constellation, and the map would come out too large.
        turn, shifts = change.item(_TURN), change[_HEAD:].view(complex)
        moved = sum(map(shifts.item, tracks)) - 1j * turn * sum(before.view(complex).tolist())
        shifts *= cmath.rect(math.sin(turn / 2) / (turn / 2) if turn else 1.0, turn / 2)
        self._mean += change
        values = self.calibration
        np.minimum(np.maximum(values, _LOWEST), calibration.LIMITS, out=values)
        self._unturned += turn
        if abs(self._unturned) > _NEGLIGIBLE_TURN:
            self._turn(0.0)
        return pose_at(-moved / len(pairs), -turn)

    def add(self, tracks: Sequence[Track], where: PointSet, slopes: Array | None = None) -> None:
        size = len(self._mean)
        covariance = np.zeros((size + 2 * len(tracks),) * 2)
        covariance[:size, :size], covariance[size:, size:] = self._covariance, where.covariance
        if slopes is not None:
            covariance[size:, :size] = cross = slopes @ self._covariance[:COUNT]
            covariance[:size, size:] = cross.T
            covariance[size:, size:] += cross[:, :COUNT] @ slopes.T
        self._hold(np.concatenate((self._mean, flat(where.points))), covariance)
        self.tracks += tracks

    def remove(self, leaving: Sequence[Track]) -> None:
        if leaving:
            staying = [index for index, track in enumerate(self.tracks) if track not in leaving]
            rows = coordinates_of([*range(-_HEAD // 2, 0), *staying], _HEAD)
            self._hold(self._mean.take(rows), submatrix(self._covariance, rows))
            self.tracks = [self.tracks[index] for index in staying]

    def identified(self) -> list[int]:
        """Return the indices of the tracks that are verified landmarks."""
        return [index for index, track in enumerate(self.tracks) if track.landmark is not None]

    def strangers(self) -> list[int]:
        return [
            index
            for index, track in enumerate(self.tracks)
            if track.landmark is None is track.datum
        ]

    def _hold(self, mean: Array, covariance: Array) -> None:
        """Take a state of a new size on, with the views and buffers that depend on that."""
        self._mean, self._covariance = mean, covariance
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
