"""The model of a wall: the SPmap's observation equation (Newman et al. §II).

Seen from a wall, an observation of it must lie at 0 in the two coordinates that a line binds: the
offset and the angle. Those two, counted from where the wall was first seen, are all that the filter
holds of it. The filter's state begins with a head: x, y, yaw and the calibration.

A wall's true direction is not quite its first one, so a shift along the first changes the offset a
little. The filter has no entry for that shift, and takes a nearby wall anchor's. Without this it
would seem to observe where the whole map lies, and grow too sure of itself to close a loop.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..frontend import calibration
from ..geometry import Pose, as_rows, submatrix
from ..map.walls import Walls, nearest_points, overlaps
from ..sensing.detectors.segments import Segments

HEAD = 3 + calibration.COUNT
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
    anchor: tuple[int, complex]  # the column of a nearby anchor's x, and its first position

    def placed(self, lines: Segments, pose: Pose | None = None) -> Segments:
        """Return a scan's lines in the map."""
        return lines.moved((pose or self.pose).then(self.shift))

    def sightings(self, rows: Ints, seen: Segments) -> Equations:
        """Return the equations that say that each of a scan's lines lies on the wall in its row."""
        placed = self.placed(seen)
        axes = self.walls.lines.directions[rows]
        own = self._own_jacobian(rows, placed.centroids, axes)
        jacobian = np.concatenate([-self.head_jacobian(seen, axes), own], 1)
        columns = np.concatenate([_HEAD_COLUMNS, self._columns_of(rows)])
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
        own, other = (
            self._own_jacobian(rows, at, lines.directions[first]) for rows in (first, second)
        )
        jacobian = np.hstack([own, -other])
        innovation = self._gaps(first, at, lines.directions[second])
        columns = np.append(self._columns_of(first), self._columns_of(second))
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
        places = self.pose.then(self.shift).to_parent(centroids)
        jacobian = np.zeros((len(axes), 2, HEAD))
        jacobian[:, 0, 0], jacobian[:, 0, 1] = back.imag, back.real
        jacobian[:, 0, 2] = ((places - self.first_position) * back).real
        jacobian[:, 0, -2] = ((centroids - self.origin) * on_base).real  # the scanner's yaw
        jacobian[:, 0, -1] = -((velocity.position + 1j * velocity.yaw * centroids) * on_base).imag
        jacobian[:, 1, 2], jacobian[:, 1, -2:] = 1, (1, -velocity.yaw)
        return jacobian.reshape(-1, HEAD)

    def _own_jacobian(self, rows: Ints, at: Points, axes: Points) -> Floats:
        """Return how walls move `at` a point across `axes`, by their and the anchor's entries."""
        places, firsts = self.walls.references[rows].T
        back, offsets = axes.conj(), 2 * np.arange(len(rows))
        tilts, lever = firsts * back, ((self.anchor[1] - places) * firsts.conj()).imag
        jacobian = np.eye(2 * len(rows), 2 * len(rows) + 2)
        jacobian[offsets, offsets] = tilts.real
        jacobian[offsets, offsets + 1] = ((at - places) * back).real + tilts.imag * lever
        jacobian[::2, -2:] = as_rows(tilts.imag * firsts)
        return jacobian

    def _gaps(self, rows: Ints, places: Points, directions: Points) -> Floats:
        lines = self.walls.lines
        back = lines.directions[rows].conj()
        offsets = ((places - lines.centroids[rows]) * back).imag
        return np.array([offsets, np.angle(directions * back)]).ravel("F")

    def _columns_of(self, rows: Ints) -> Ints:
        firsts: Ints = np.append(self.columns[rows], self.anchor[0])
        return (firsts[:, None] + _BOTH).ravel()
