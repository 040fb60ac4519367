"""The SPmap's one observation equation, for points and lines (Newman et al. §II).

A feature is a frame, and so is an observation of it. Seen from the feature, the observation must
lie at 0 in the coordinates that the feature binds: 0 = B (⊖ feature ⊕ vehicle ⊕ observation).
Those two coordinates are also all that the filter holds of the feature.
"""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..frontend import calibration
from ..geometry import Array, PointSet, Pose, flat, pose_covariance_in_parent, rotate_covariance
from ..mapping.vehicle_filter import HEAD, VehicleFilter
from ..sensing.detectors.segments import Segments

POINT, LINE = [0, 1], [1, 2]  # B: of along, aside and angle, a line binds only the last two
_STALE = 0.03  # rad; a first estimate that is farther off would do more harm than good
_PLAY = np.diag([0.01, 0.001]) ** 2  # between the two parts of a wall that is cut


class Frames(NamedTuple):
    """Frames in the map, and how they move with some entries of the state."""

    places: Array  # (n,) complex
    directions: Array  # (n,) complex, of length 1
    shifts: Array  # (n, entries) complex
    turns: Array  # (n, entries)
    axes: Array  # (n,) the directions as first estimated, along which the slopes are taken


class Equations(NamedTuple):
    """Two rows for each pair of a feature and an observation: the core's `update` takes them."""

    columns: Array
    slopes: Array
    innovation: Array
    noise: Array

    def rows(self, rows: Array) -> Equations:
        noise = self.noise[rows[:, None], rows]
        return Equations(self.columns, self.slopes[rows], self.innovation[rows], noise)


def bind(features: Frames, observed: Frames, binding: list[int]) -> tuple[Array, Array]:
    """Return the slopes and the innovation. A feature's shifts are those at the observation."""
    back = features.directions.conj()
    gap = (observed.places - features.places) * back
    shifts = (features.shifts - observed.shifts) * features.axes.conj()[:, None]
    innovation = np.stack([gap.real, gap.imag, np.angle(observed.directions * back)], 1)
    slopes = np.stack([shifts.real, shifts.imag, features.turns - observed.turns], 1)
    return slopes[:, binding].reshape(-1, slopes.shape[2]), innovation[:, binding].ravel()


class WallFilter(VehicleFilter):
    """A wall's two entries are its offset and its angle from where it was first seen."""

    references: dict[int, tuple[complex, complex]]  # each wall's place and direction

    def lines(self, ids: Sequence[int]) -> tuple[Array, Array]:
        """Return a point on each of these active walls, and its direction."""
        return self.displaced(ids, self.core.mean[self.core.rows(ids)])

    def displaced(self, ids: Sequence[int], entries: Array) -> tuple[Array, Array]:
        places, directions = np.array([self.references[one] for one in ids]).reshape(-1, 2).T
        return places + 1j * directions * entries[::2], directions * np.exp(1j * entries[1::2])

    def measurement(
        self, ids: Sequence[int], seen: PointSet, calibration_slopes: Array | None = None
    ) -> Equations:
        """Observe points. A point's frame has the map's axes."""
        count, ones = len(ids), np.ones(len(ids), complex)
        shifts = np.zeros((count, HEAD + 2 * count), complex)
        shifts[:, HEAD::2], shifts[:, HEAD + 1 :: 2] = np.eye(count), 1j * np.eye(count)
        features = Frames(self.points(ids), ones, shifts, np.zeros(shifts.shape), ones)
        observed = self._observed(seen.points, ones, self._firsts(ids), shifts.shape[1])
        if calibration_slopes is not None:
            turn = cmath.rect(1.0, self.pose.yaw)
            observed.shifts[:, 3:HEAD] = calibration_slopes.T.copy().view(complex).T * turn
        noise = rotate_covariance(seen.covariance, self.pose.yaw)
        return Equations(self._columns(ids), *bind(features, observed, POINT), noise)

    def sightings(
        self, ids: Sequence[int], seen: Segments, sweep: tuple[complex, Pose]
    ) -> Equations:
        """Observe walls. `sweep` is the sensor's place on the base, and the base's velocity."""
        walls = list(dict.fromkeys(ids))
        observed = self._segments(seen, sweep, HEAD + 2 * len(walls))
        features = self._walls(ids, observed.places, walls)
        noise = np.diag(seen.noise().ravel())
        return Equations(self._columns(walls), *bind(features, observed, LINE), noise)

    def relations(self, pairs: Sequence[tuple[int, int]], at: Array, variances: Array) -> Equations:
        """Say that each two walls are one line. The second is the observation, at a point on it."""
        first, second = zip(*pairs, strict=True)
        walls = list(dict.fromkeys(first + second))
        observed = self._walls(second, at, walls)._replace(places=at)
        slopes, innovation = bind(self._walls(first, at, walls), observed, LINE)
        return Equations(self._columns(walls), slopes, innovation, np.diag(variances.ravel()))

    def add_walls(self, ids: Sequence[int], seen: Segments, sweep: tuple[complex, Pose]) -> None:
        observed = self._segments(seen, sweep, HEAD)
        frames = zip(observed.places.tolist(), observed.directions.tolist(), strict=True)
        self.references.update(zip(ids, frames, strict=True))
        fixed = observed._replace(shifts=0 * observed.shifts, turns=0 * observed.turns)
        slopes = -bind(fixed, observed, LINE)[0]
        noise = np.diag(seen.noise().ravel())
        self.core.extend(ids, np.zeros(2 * len(ids)), np.arange(HEAD), slopes, noise)

    def copy_wall(self, old: int, new: int) -> None:
        rows, self.references[new] = self.core.rows([old]), self.references[old]
        self.core.extend([new], self.core.mean[rows], rows, np.eye(2), _PLAY)

    def add_fixed(self, one: int, point: complex) -> None:
        self.core.add(one, flat([point]), np.zeros((2, HEAD)), np.zeros((2, 2)))

    def shake(self, covariance: Array) -> None:
        """Make the pose less certain, along the base's own axes."""
        self.core.covariance[:3, :3] += pose_covariance_in_parent(self.pose, covariance)

    def _columns(self, ids: Sequence[int]) -> Array:
        return np.append(np.arange(HEAD), self.core.rows(ids))

    def _observed(self, points: Array, directions: Array, at: Array | None, size: int) -> Frames:
        """Return vehicle ⊕ observation. Its slopes are taken `at` first estimates."""
        pose = self.pose
        places = pose.to_parent(points)
        shifts, turns = np.zeros((len(points), size), complex), np.zeros((len(points), size))
        shifts[:, 0], shifts[:, 1], turns[:, 2] = 1, 1j, 1
        shifts[:, 2] = 1j * ((places if at is None else at) - self._predicted)
        directions = directions * cmath.rect(1.0, pose.yaw)
        return Frames(places, directions, shifts, turns, directions)

    def _segments(self, seen: Segments, sweep: tuple[complex, Pose], size: int) -> Frames:
        observed = self._observed(seen.centroids, seen.directions, None, size)
        slopes = calibration.scanner_slopes(seen.centroids, *sweep).T.view(complex)
        observed.shifts[:, 3:HEAD] = slopes.T * cmath.rect(1.0, self.pose.yaw)
        observed.turns[:, HEAD - 2 : HEAD] = 1, -sweep[1].yaw  # the scanner's yaw and delay
        return observed

    def _walls(self, ids: Sequence[int], at: Array, order: list[int]) -> Frames:
        places, directions = self.lines(ids)
        firsts, first_directions = np.array([self.references[one] for one in ids]).T
        axes: Array = np.where(
            abs(directions - first_directions) > _STALE, directions, first_directions
        )
        rows, offsets = np.arange(len(ids)), HEAD + 2 * np.array([order.index(one) for one in ids])
        shifts = np.zeros((len(ids), HEAD + 2 * len(order)), complex)
        turns = np.zeros(shifts.shape)
        shifts[rows, offsets], shifts[rows, offsets + 1] = 1j * axes, 1j * (at - firsts)
        turns[rows, offsets + 1] = 1
        return Frames(places, directions, shifts, turns, axes)
