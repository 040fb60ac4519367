"""The pose from the hypotheses: step 2 of Pradalier's Table 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algebra import diagonal, factor, harmonic_sum, inverse_of_three, whiten
from ..arrays import Floats, Ints, Points
from ..geometry import Pose, position_variance, rigid_modes
from ..map.map import Map
from ..matching.hypotheses import Hypotheses
from ..settings import Settings
from ..tracking.filter import POSE, rows_of
from ..tracking.local_map import LocalMap

_RELOCATED = np.diag([0.1, 0.1, 0.02]) ** 2  # of a pose that a search among walls has found
_MOST_HOLDING = 12  # most landmarks, the last seen, from which the covariance is computed
_LINEAR = 0.01  # rad; a larger correction is linearized again
_DECISIVE = 4.0  # factor by which the variance must shrink to force a keyframe at once


class Belief(NamedTuple):
    """The vehicle's pose in the map."""

    pose: Pose
    covariance: Floats  # (3, 3) along its own axes, and relative to the features around it
    landmarks: Ints  # the id of each track's landmark, or -1
    places: Points  # those landmarks' positions in the map
    variances: Floats  # and their variances
    decisive: bool = False  # the correction is so large that a keyframe must be made at once


def localize(local_map: LocalMap, hypotheses: Hypotheses, world: Map, settings: Settings) -> Belief:
    """Correct the tracker's pose by the proposed pairs. The tracker itself is not changed."""
    pose, covariance, walls = local_map.pose, local_map.pose_covariance, hypotheses.walls
    landmarks, found, decisive = local_map.tracks.landmark.copy(), hypotheses.found, False
    before = position_variance(covariance)
    if found is not None:
        pose, covariance, landmarks[:] = found, _RELOCATED, -1
    elif len(hypotheses.tracks):
        pose, covariance = _conditioned(local_map, hypotheses)
        decisive = before > _DECISIVE * position_variance(covariance) + 0.05**2
    elif len(walls.features):
        pose = walls.pose
    if len(walls.features):
        roughness = 0.01 + settings.range_stddev / 3  # of walls; no number of scans removes it
        covariance = covariance + (0.0 if walls.slip is None else walls.slip)
        covariance = harmonic_sum(covariance, walls.information)
        covariance = covariance + np.diag([roughness, roughness, settings.bearing_stddev]) ** 2
        decisive |= before > _DECISIVE * position_variance(covariance) + 1.0
    decisive |= found is not None or walls.slip is not None

    landmarks[hypotheses.tracks] = hypotheses.landmarks.ids
    known, rows = world.views.landmarks, (landmarks >= 0).nonzero()[0]
    places, variances = np.zeros(len(landmarks), complex), np.zeros(len(landmarks))
    chosen = known.ids.searchsorted(landmarks[rows])
    places[rows], variances[rows] = known.points[chosen], known.variances[chosen]
    if len(rows) >= 2:
        rows = rows[(-local_map.tracks.last_seen[rows]).argsort(kind="stable")[:_MOST_HOLDING]]
        by_points = _among(local_map, rows, variances[rows])
        if position_variance(by_points) < position_variance(covariance) or not len(walls.features):
            covariance = by_points
    return Belief(pose, covariance, landmarks, places, variances, decisive)


def _conditioned(local_map: LocalMap, hypotheses: Hypotheses) -> tuple[Pose, Floats]:
    """Return the pose and its covariance, given that the tracks lie on their landmarks."""
    rows, landmarks, prior = hypotheses.tracks, hypotheses.landmarks, local_map.pose_covariance
    seen, cross = local_map.shape(rows), local_map.covariance[rows_of(rows), POSE]
    diagonal(seen.covariance)[:] += landmarks.variances.repeat(2)
    change = np.zeros(3)
    for _ in range(4):
        expected = local_map.pose.then(Pose(*change.tolist())).from_parent(landmarks.points)
        modes = rigid_modes(expected)
        pulls = modes.dot(prior) + cross
        lower = factor(seen.covariance + pulls.dot(modes.T) + modes.dot(cross.T))
        pulls, before = whiten(lower, pulls), change
        change = whiten(lower, (expected - seen.points).view(float) + modes.dot(change)).dot(pulls)
        if abs(change[2] - before[2]) < _LINEAR:
            break
    return local_map.pose.then(Pose(*change.tolist())), prior - pulls.T.dot(pulls)


def _among(local_map: LocalMap, rows: Ints, variances: Floats) -> Floats:
    """Return the covariance of the pose that these tracks' landmarks give."""
    points, covariance = local_map.shape(rows)
    diagonal(covariance)[:] += variances.repeat(2)
    modes = whiten(factor(covariance), rigid_modes(points))
    found = inverse_of_three(modes.T.dot(modes).tolist())
    # An error of the mount, or of all ranges, is shared by the tracks and does not average out.
    diagonal(found)[:2] += local_map.tracks.floor[rows].min()
    return found
