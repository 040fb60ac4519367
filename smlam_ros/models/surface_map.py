"""The surfaces that recent scans have shown, in the frame of the fused odometry.

A surfel is confirmed once it has been seen in the same place from another viewpoint. People fail
that test, and so do a load on the forks and the line where the beams meet the ground.

In this module, a keyframe is any scan that is added, and not a keyframe of the map's graph.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, Points
from ..geometry import Pose
from .surfels import NO_SURFELS, Surfels

_CAPACITY = 2_500  # surfels; more slow every keyframe down
_MEMORY = 60  # keyframes that a confirmed surfel is kept unseen; longer lets drift into the map
_PROBATION = 5  # keyframes that an unconfirmed surfel is kept unseen
_REACH = 0.7  # m within which a surfel looks for its surface
_NORMAL_LENGTH = 0.5  # m that a unit of difference between normals counts for in that search
_SAME_PLACE = 0.08  # m along a surface
_SAME_WAY = 0.95  # cosine between normals
_NEAR = 1.0  # m; a sighting from farther counts for less, since its beam is wider
# Initial score of a surfel that appears beside a known surface. The thing may be moving, so one hit
# must not confirm it.
_RESTLESS = -2
_BEST_SCORE = 5  # cap on the score, so that this many misses unconfirm any surfel


class SurfaceMap:
    def __init__(self) -> None:
        self.points, self.normals, self.tilts, _ = NO_SURFELS
        self.scores: Floats = np.zeros(0)  # keyframes that hit a surfel, less those that missed it
        self._weights: Floats = np.zeros(0)  # of its sightings
        self._last_seen: Floats = np.zeros(0)  # keyframe
        self._tree: cKDTree | None = None

    def nearest(self, points: Points, normals: Points) -> tuple[Ints, Bools]:
        """Return the nearest surfel that faces the same way, and whether there is one in reach."""
        if self._tree is None:
            return np.zeros(len(points), np.intp), np.zeros(len(points), bool)
        _, indices = self._tree.query(_keys(points, normals), distance_upper_bound=_REACH)
        found = indices < len(self.points)
        return indices * found, found

    def add(self, seen: Surfels, pose: Pose, keyframe: float) -> None:
        """Take in the surfels that a keyframe saw from this pose."""
        weights, seen = 1 / (1 + abs(seen.points / _NEAR) ** 2), seen.moved(pose)
        new, scores = np.arange(len(weights)), np.zeros(len(weights))
        if len(self.points):
            new, scores = self._revisit(seen, weights, keyframe)
        age = keyframe - self._last_seen
        kept = np.flatnonzero(age < np.where(self.scores > 0, _MEMORY, _PROBATION))
        if len(kept) + len(new) > _CAPACITY:
            kept = kept[np.argsort(age[kept], kind="stable")[: _CAPACITY - len(new)]]
        self.points = np.concatenate((self.points[kept], seen.points[new]))
        self.normals = np.concatenate((self.normals[kept], seen.normals[new]))
        self.tilts = np.concatenate((self.tilts[kept], seen.tilts[new]))
        self.scores = np.concatenate((self.scores[kept], scores[new]))
        self._weights = np.concatenate((self._weights[kept], weights[new]))
        self._last_seen = np.concatenate((self._last_seen[kept], np.full(len(new), keyframe)))
        keys = _keys(self.points, self.normals)
        self._tree = cKDTree(keys, balanced_tree=False, compact_nodes=False)

    def _revisit(self, seen: Surfels, weights: Floats, keyframe: float) -> tuple[Ints, Floats]:
        """Score and refine the known surfels. Return which seen ones are new, and all scores."""
        indices, found = self.nearest(seen.points, seen.normals)
        inverse = self.normals[indices].conj()
        offsets = (seen.points - self.points[indices]) * inverse
        found &= (seen.normals * inverse).real > _SAME_WAY
        hit = found & (abs(offsets.real) < seen.tolerance)
        missed = found & ~hit & (abs(offsets.imag) < abs(offsets.real) + _SAME_PLACE)
        self.scores[indices[hit]] = np.minimum(self.scores[indices[hit]] + 1, _BEST_SCORE)
        self.scores[indices[missed]] -= 1
        self._last_seen[indices[hit]] = keyframe
        scores = np.where(hit, np.minimum(self.scores[indices], 1), _RESTLESS * missed)

        same = hit & (abs(offsets.imag) < _SAME_PLACE)
        indices, weights, tilts = indices[same], weights[same], seen.tilts[same]
        self._weights[indices] += weights
        shifts = offsets.real[same] * weights / self._weights[indices]
        self.points[indices] += self.normals[indices] * shifts
        gain = self.tilts[indices] / (self.tilts[indices] + tilts)
        mean = self.normals[indices] * (1 - gain) + seen.normals[same] * gain
        self.normals[indices], self.tilts[indices] = mean / abs(mean), tilts * gain
        return np.flatnonzero(~same), scores


def _keys(points: Points, normals: Points) -> Floats:
    keys = np.empty((len(points), 2), complex)
    keys[:, 0], keys[:, 1] = points, normals * _NORMAL_LENGTH
    return keys.view(float)
