"""The model of a wall: the SPmap's observation equation (Newman et al. §II).

Seen from a wall, an observation of it must lie at 0 in the two coordinates that a line binds: the
offset and the angle. Those two, counted from where the wall was first seen, are all that the filter
holds of it. The filter's state begins with a head: x, y, yaw and the calibration.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..frontend import calibration
from ..geometry import Pose, submatrix
from ..map.walls import Walls, nearest_points, overlaps
from ..sensing.detectors.segments import Segments

HEAD = 3 + calibration.COUNT
_STALE = 0.03  # rad; a first estimate that is farther off would do more harm than good
_HEAD_COLUMNS, _BOTH = np.arange(HEAD), np.arange(2)


class Equations(NamedTuple):
    """Linearized observations, two rows for each feature."""

    columns: Ints  # the entries of the state that they involve; one may come more than once
    jacobian: Floats  # with respect to those
    innovation: Floats
    noise: Floats

    def rows(self, rows: Ints) -> Equations:
        noise = submatrix(self.noise, rows)
        return Equations(self.columns, self.jacobian[rows], self.innovation[rows], noise)

    def predicted(self, covariance: Floats) -> Floats:
        """Return the covariance that a state's own gives the innovation. The noise adds to it."""
        return self.jacobian @ submatrix(covariance, self.columns) @ self.jacobian.T


class JointState(NamedTuple):
    """The filter's vehicle with the walls around it. It holds until the filter next changes."""

    pose: Pose
    covariance: Floats  # of the head and the active features
    local_covariance: Floats  # (3, 3) of the pose, given the features that it was last held by
    first_position: complex  # before this scan's updates; Jacobians are taken there
    shift: Pose  # what the filter's own calibration adds to the front end's, on the base
    origin: complex  # of the beams, on the base
    velocity: Pose
    walls: Walls
    columns: Ints  # of each wall's offset in the state; its angle follows

    def placed(self, lines: Segments, pose: Pose | None = None) -> Segments:
        """Return a scan's lines in the map."""
        return lines.moved((pose or self.pose).then(self.shift))

    def sightings(self, rows: Ints, seen: Segments) -> Equations:
        """Return the equations that say that each of a scan's lines lies on the wall in its row."""
        placed = self.placed(seen)
        axes, own = self._own_jacobian(rows, placed.centroids)
        jacobian = np.hstack([-self.head_jacobian(seen, axes), own])
        columns = np.append(_HEAD_COLUMNS, self._columns_of(rows))
        innovation = self._gaps(rows, placed.centroids, placed.directions)
        return Equations(columns, jacobian, innovation, np.diag(seen.noise().ravel()))

    def relations(self, first: Ints, second: Ints, extra: Floats | float = 0.0) -> Equations:
        """Say that each two walls are one line, within their own errors and `extra` variances.

        The second is the observation, at the middle of the stretch where the two overlap.
        """
        lines, noise = self.walls.lines, self.walls.lines.noise()
        middles = overlaps(lines, second, first).mean(1)
        at = lines.centroids[second] + lines.directions[second] * middles
        variances = noise[first] + noise[second] + extra
        axes, own = self._own_jacobian(first, at)
        jacobian = np.hstack([own, -self._own_jacobian(second, at, axes)[1]])
        innovation = self._gaps(first, at, lines.directions[second])
        columns = self._columns_of(np.append(first, second))
        return Equations(columns, jacobian, innovation, np.diag(variances.ravel()))

    def offset_variances(self) -> Floats:
        """Return how well each wall's nearest point is known from the vehicle, across the wall."""
        lines, count = self.walls.lines, len(self.columns)
        at, back = nearest_points(lines, self.pose.position), lines.directions.conj()
        levers = (at - self.first_position) * back, (at - self.walls.references[:, 0]) * back
        parts = -back.imag, -back.real, -levers[0].real, np.ones(count), levers[1].real
        jacobian, entries = np.stack(parts, 1), np.tile(np.arange(5), (count, 1))
        entries[:, 3:] = self.columns[:, None] + _BOTH
        blocks = self.covariance[entries[:, :, None], entries[:, None]]
        variances: Floats = np.einsum("ni,nij,nj->n", jacobian, blocks, jacobian)
        return variances

    def head_jacobian(self, seen: Segments, axes: Points) -> Floats:
        """Return (2n, HEAD): how a scan's lines move with the head, across `axes` in the map."""
        back, centroids, velocity = axes.conj(), seen.centroids, self.velocity
        on_base = back * cmath.rect(1.0, self.pose.yaw)
        jacobian = np.zeros((len(axes), 2, HEAD))
        jacobian[:, 0, 0], jacobian[:, 0, 1] = back.imag, back.real
        jacobian[:, 0, 2] = ((self.pose.to_parent(centroids) - self.first_position) * back).real
        jacobian[:, 0, -2] = ((centroids - self.origin) * on_base).real  # the scanner's yaw
        jacobian[:, 0, -1] = -((velocity.position + 1j * velocity.yaw * centroids) * on_base).imag
        jacobian[:, 1, 2], jacobian[:, 1, -2:] = 1, (1, -velocity.yaw)
        return jacobian.reshape(-1, HEAD)

    def _own_jacobian(
        self, rows: Ints, at: Points, across: Points | None = None
    ) -> tuple[Points, Floats]:
        """Return the walls' first directions, and how they move `at` a point with their entries."""
        places, firsts = self.walls.references[rows].T
        directions = self.walls.lines.directions[rows]
        axes = np.where(abs(directions - firsts) > _STALE, directions, firsts)
        back, offsets = (axes if across is None else across).conj(), 2 * np.arange(len(rows))
        jacobian = np.eye(2 * len(rows))
        jacobian[offsets, offsets] = (axes * back).real
        jacobian[offsets, offsets + 1] = ((at - places) * back).real
        return axes, jacobian

    def _gaps(self, rows: Ints, places: Points, directions: Points) -> Floats:
        lines = self.walls.lines
        back = lines.directions[rows].conj()
        offsets = ((places - lines.centroids[rows]) * back).imag
        return np.stack([offsets, np.angle(directions * back)], 1).ravel()

    def _columns_of(self, rows: Ints) -> Ints:
        return (self.columns[rows, None] + _BOTH).ravel()
