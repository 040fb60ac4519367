"""Which walls a scan's lines lie on, given a pose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import GATE, Pose, coordinates_of, pose_covariance_in_parent, submatrix
from ..map.map import Walls
from ..models.features import Features, sighting_errors
from ..sensing.detectors.segments import NO_SEGMENTS, Segments
from .wall_pairing import choose, overlapping

ODDS = 20.0  # odds over chance for loosely predicted pairs; more is safer, and matches later
_CROSSING = 0.5  # the sine of the angle at which two walls hold the pose in both directions
_KEYFRAME_ERROR = np.diag([0.01, 0.01, 0.003]) ** 2  # covariance relative to the keyframe's walls
_FARTHEST = (4.0, 0.4)  # m and rad; what is farther off is left to a search


class WallMatches(NamedTuple):
    """Pairs of a line and a wall."""

    rows: Ints = np.zeros(0, int)  # of the lines in the scan
    lines: Segments = NO_SEGMENTS  # those lines, in the vehicle's frame
    features: Ints = np.zeros(0, int)  # their walls' rows in the database
    held_by: Points = np.zeros(0, complex)  # the direction of each verified wall among them
    explained: frozenset[int] = frozenset()  # rows of the lines that are, or may well be, mapped
    ambiguous: bool = False
    pose: Pose = Pose()  # that the pairs imply
    information: Floats = np.zeros((3, 3))  # from the pairs, along that pose's own axes
    slip: Floats | None = None  # (3, 3) added to the pose's covariance to find them
    relocated: bool = False  # a search of the whole map has paired them; `rows` is then empty

    @property
    def length(self) -> float:
        return float(self.lines.lengths.sum())

    @property
    def crossing(self) -> bool:
        """Whether the verified walls fix all three coordinates of the pose."""
        return cross(self.held_by)


NO_WALLS = WallMatches()


def cross(directions: Points) -> bool:
    return len(directions) > 1 and bool(
        (abs((directions[:, None] / directions).imag) > _CROSSING).any()
    )


def as_features(lines: Segments) -> Features:
    return Features(lines.centroids, np.angle(lines.directions), np.ones(len(lines.bends), bool))


def pair_walls(
    lines: Segments, walls: Walls, pose: Pose, near: Floats, far: Floats, odds: float = ODDS
) -> WallMatches:
    """Pair lines with walls. The pose's covariances lie along its own axes.

    `near` is the covariance relative to the walls that were just seen. `far` is added to it for all
    other walls.
    """
    near, far = (pose_covariance_in_parent(pose, one) for one in (near + _KEYFRAME_ERROR, far))
    whole = near + far
    aside = min(math.sqrt(GATE * (whole[0, 0] + whole[1, 1])), _FARTHEST[0]) + 0.4
    turn = min(math.sqrt(GATE * whole[2, 2]), _FARTHEST[1]) + 0.25
    slack = max(math.sqrt(near[0, 0]), 0.1)
    rows, columns = overlapping(lines.moved(pose), walls.lines, slack, aside, turn)
    if not len(rows):
        return NO_WALLS
    seen, known = lines.select(rows), walls.lines.select(columns)
    poses = np.tile(pose, (len(rows), 1))
    errors, jacobians = sighting_errors(poses, as_features(known), as_features(seen))
    by_pose = jacobians[:, :, :3].reshape(-1, 3)
    # A wall's own error is taken to be uniform along it, since its whole length was observed.
    noise = (seen.noise() + known.variances * (1.0, 0.25)).ravel()
    older = by_pose * ~walls.just_seen[columns].repeat(2)[:, None]
    pulls = near.dot(by_pose.T) + far.dot(older.T)
    covariance = by_pose.dot(near).dot(by_pose.T) + older.dot(far).dot(older.T) + np.diag(noise)
    chosen, explained, ambiguous = choose(rows.tolist(), -errors.ravel(), noise, covariance, odds)
    if not chosen:
        return WallMatches(explained=frozenset(explained), ambiguous=ambiguous)

    kept, rows, columns = coordinates_of(chosen), rows[chosen], columns[chosen]
    change = pulls[:, kept].dot(
        np.linalg.solve(submatrix(covariance, kept), -errors[chosen].ravel())
    )
    information = (by_pose[kept].T / noise[kept]).dot(by_pose[kept])
    return WallMatches(
        rows,
        lines.select(rows),
        walls.features[columns],
        walls.lines.directions[np.unique(columns[walls.verified[columns]])],
        frozenset(explained),
        ambiguous,
        Pose(*(change + pose).tolist()).then(Pose()),
        pose_covariance_in_parent(pose.inverse(), information),
    )
