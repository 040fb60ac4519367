"""The models of a point and of a wall. Each feature has two coordinates, and so has a sighting.

A point has its x and y. A wall is Newman's SPmap line: it has a place and a heading, and changes
only in the two coordinates that a line binds, the offset to its left and the angle.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Points
from ..geometry import Pose
from .motion import positions, wrapped

# Real errors are correlated in time, so least squares understates variances about this much.
OVERCONFIDENCE = 4.0


class Features(NamedTuple):
    """Features in the map, or sightings of them in the frames that they were seen from."""

    places: Points
    headings: Floats  # of a wall, whose free side is on its left
    walls: Bools

    def changed(self, changes: Points) -> Features:
        """Return them after a change in both coordinates, which is given as one complex number."""
        if not self.walls.any():
            return self._replace(places=self.places + changes)
        shifts = np.where(self.walls, 1j * np.exp(1j * self.headings) * changes.real, changes)
        return Features(self.places + shifts, self.headings + self.walls * changes.imag, self.walls)


def points_as_features(points: Points) -> Features:
    return Features(points, np.zeros(len(points)), np.zeros(len(points), bool))


def in_map(poses: Floats, seen: Features) -> Features:
    """Return where sightings from these (n, 3) poses lie."""
    places = positions(poses) + seen.places * np.exp(1j * poses[:, 2])
    return Features(places, seen.headings + poses[:, 2], seen.walls)


def sighting_errors(poses: Floats, mapped: Features, seen: Features) -> tuple[Floats, Floats]:
    """Return the (n, 2) errors of sightings, and their (n, 2, 5) Jacobians.

    The Jacobians are by the pose, along the map's axes, and then by the feature's two coordinates.
    A wall's errors are the offset of the sighting's centroid from it, and the angle between them.
    """
    turns, gaps = np.exp(-1j * poses[:, 2]), mapped.places - positions(poses)
    # Each complex number holds both rows of one column. The last column is the error.
    table = np.empty((len(poses), 6), complex)
    table[:, 3], table[:, 4], local = turns, 1j * turns, gaps * turns
    table[:, :2], table[:, 2], table[:, 5] = -table[:, 3:5], -1j * local, local - seen.places
    if len(rows := seen.walls.nonzero()[0]):
        back = np.exp(-1j * mapped.headings[rows])
        arms = seen.places[rows] * turns[rows].conj() * back
        offsets = arms - gaps[rows] * back
        angles = wrapped(poses[rows, 2] + seen.headings[rows] - mapped.headings[rows])
        table[rows, 0], table[rows, 1], table[rows, 2] = back.imag, back.real, arms.real + 1j
        table[rows, 3], table[rows, 4] = -1.0, -offsets.real - 1j
        table[rows, 5] = offsets.imag + 1j * angles
    both = table.view(float).reshape(-1, 6, 2).swapaxes(1, 2)
    return both[:, :, 5], both[:, :, :5]


def seen_from(pose: Pose, places: Points) -> tuple[Points, Floats]:
    """Return points in a pose's frame, with the (2n, 3 + 2n) Jacobian by the pose and by them."""
    count, rows = len(places), np.arange(len(places))
    poses, origins = np.tile(pose, (count, 1)), points_as_features(np.zeros(count, complex))
    local, blocks = sighting_errors(poses, points_as_features(places), origins)
    own = np.zeros((count, 2, count, 2))
    own[rows, :, rows] = blocks[:, :, 3:]
    jacobian = np.hstack([blocks[:, :, :3].reshape(-1, 3), own.reshape(2 * count, 2 * count)])
    return positions(local), jacobian


def turned(covariances: Floats, angles: Floats) -> Floats:
    """Return (n, 2, 2) covariances of points after each has been turned by its angle."""
    cos, sin = np.cos(angles), np.sin(angles)
    turns = np.stack([cos, -sin, sin, cos], 1).reshape(-1, 2, 2)
    result: Floats = turns @ covariances @ turns.swapaxes(1, 2)
    return result
