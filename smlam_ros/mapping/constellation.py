"""The constellation: the landmarks of the last few seconds, stitched together by odometry.

It is a small Kalman filter in the vehicle's own frame. Its state is the odometry's calibration
and one point for each track. It never reads the map, so what it knows is independent of the map,
and a wrong identity can be taken back without a trace.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..geometry import Array, PointSet, Pose, coordinates_of, flat, pose_at, rigid_modes, submatrix
from ..matching.compatibility import Pair
from ..sensing.observations import Diameter
from ..settings import Settings
from . import calibration
from .calibration import COUNT
from .saved_map import SavedMap

CAPACITY = 80  # tracks
_TURN = COUNT  # the state's entry for the error in how the world is turned about the vehicle
_HEAD = COUNT + 1  # entries before the points; even, so that the state has a complex view
_FORGET = 0.02  # of the calibration's prior returns at a restart: load or tyres may have changed
_STEADY = 3  # sightings
_COMMON_ERROR = 0.2  # of range_stddev is a track's own bias, which no sighting averages out
_LINEARIZATION = 0.03  # of a track's standard deviation is error that the filter does not model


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
    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self._settings = settings
        self.tracks: list[Track] = []
        self._mean = np.append(saved.calibration or [0.0] * COUNT, 0.0)
        self._covariance = np.diag(np.append(calibration.prior(settings), 0.0))
        if saved.calibration_covariance:
            known = np.array(saved.calibration_covariance)
            self.calibration_covariance[:] = known + _FORGET * (self.calibration_covariance - known)

    @property
    def calibration(self) -> Array:
        return self._mean[:COUNT]

    @property
    def calibration_covariance(self) -> Array:
        return self._covariance[:COUNT, :COUNT]

    @property
    def points(self) -> Array:
        return self._mean[_HEAD:].view(complex)

    def all(self) -> PointSet:
        return PointSet(self.points, self._covariance[_HEAD:, _HEAD:])

    def shape(self, indices: Sequence[int]) -> PointSet:
        """Return some tracks with the errors that the filter cannot see added to them."""
        chosen = self.all().select(indices)
        floor = (_COMMON_ERROR * self._settings.range_stddev) ** 2
        floors = [floor if self.tracks[index].datum is None else 1e-8 for index in indices]
        extra = np.repeat(floors + _LINEARIZATION**2 * chosen.variances(), 2)
        chosen.covariance.flat[:: len(extra) + 1] += extra
        return chosen

    def drive(self, odometry_step: Pose, sensitivity: Array) -> Pose:
        """Move by a step of odometry, and return that step as calibrated."""
        step = calibration.corrected(odometry_step, self.calibration)
        if step != Pose():
            self.move(step, calibration.noise(step, self._settings), sensitivity)
            size = len(self._mean)
            wander = calibration.WANDER * abs(step.position)
            self._covariance.flat[: COUNT * (size + 1) : size + 1] += wander
        return step

    def move(self, step: Pose, noise: Array, sensitivity: Array | None = None) -> None:
        """Move the vehicle by a step whose end has this (3, 3) covariance."""
        self.points[:] = step.from_parent(self.points)
        covariance = _turned(self._covariance, -step.yaw)
        modes = rigid_modes(self._mean.view(complex))
        modes[:_HEAD], modes[_TURN, 2] = 0.0, 1.0
        if sensitivity is not None:
            coupling = modes @ sensitivity
            covariance -= coupling @ covariance[:COUNT]
            covariance -= covariance[:, :COUNT] @ coupling.T
        self._covariance = covariance + modes @ noise @ modes.T

    def correct(self, seen: PointSet, slopes: Array, pairs: Sequence[Pair]) -> Pose:
        """Do the Kalman update for pairs of an observation and its track.

        Returns the step by which that has moved the vehicle among those tracks.
        """
        seen_rows = coordinates_of([row for row, _ in pairs])
        rows = coordinates_of([track for _, track in pairs]) + _HEAD
        slopes = slopes.take(seen_rows, 0)
        cross = self._covariance.take(rows, 0) - slopes @ self._covariance[:COUNT]  # H P
        spread = cross.take(rows, 1) - cross[:, :COUNT] @ slopes.T
        gain = np.linalg.solve(spread + submatrix(seen.covariance, seen_rows), cross).T
        change = gain @ (flat(seen.points).take(seen_rows) - self._mean.take(rows))

        # Move the points along arcs, as the invariant EKF does. Along tangents, each correction
        # of the heading would stretch the constellation, and the map would come out too large.
        turn = float(change[_TURN])
        arc = cmath.rect(math.sin(turn / 2) / (turn / 2) if turn else 1.0, turn / 2)
        self.points[:] += arc * change[_HEAD:].view(complex)
        limits = calibration.LIMITS
        self._mean[:COUNT] = np.minimum(
            np.maximum(self.calibration + change[:COUNT], -limits), limits
        )
        covariance = _turned(self._covariance - gain @ cross, turn)
        self._covariance = (covariance + covariance.T) / 2
        moved = change.take(rows).view(complex) - 1j * turn * self._mean.take(rows).view(complex)
        return pose_at(-moved.sum() / len(pairs), -turn)

    def add(self, tracks: Sequence[Track], where: PointSet, slopes: Array | None = None) -> None:
        size = len(self._mean)
        covariance = np.zeros((size + 2 * len(tracks),) * 2)
        covariance[:size, :size], covariance[size:, size:] = self._covariance, where.covariance
        if slopes is not None:
            covariance[size:, :size] = cross = slopes @ self._covariance[:COUNT]
            covariance[:size, size:] = cross.T
            covariance[size:, size:] += cross[:, :COUNT] @ slopes.T
        self._mean, self._covariance = np.append(self._mean, flat(where.points)), covariance
        self.tracks += tracks

    def remove(self, leaving: Sequence[Track]) -> None:
        if leaving:
            staying = [index for index, track in enumerate(self.tracks) if track not in leaving]
            rows = np.append(np.arange(_HEAD), coordinates_of(staying) + _HEAD)
            self._mean, self._covariance = self._mean[rows], submatrix(self._covariance, rows)
            self.tracks = [self.tracks[index] for index in staying]

    def identified(self) -> list[int]:
        """Return the indices of the tracks that are verified landmarks."""
        return [index for index, track in enumerate(self.tracks) if track.landmark is not None]

    def strangers(self) -> list[int]:
        return [index for index, track in enumerate(self.tracks) if not track.anchored]


def _turned(covariance: Array, angle: float) -> Array:
    """Return the state's covariance with every point turned by an angle."""
    turns = np.full(len(covariance) // 2, cmath.rect(1.0, angle))
    turns[: _HEAD // 2] = 1
    half = (covariance.view(complex) * turns).view(float)
    return (half.T.copy().view(complex) * turns).view(float)
