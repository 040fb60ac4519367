"""Evidence against a loop closure: two passes have the same pose, but see different landmarks.

The search for pairs counts only what fits. Where a site repeats itself, as a corridor of offices
does, some landmarks also fit when shifted by one office. The others then expose the false loop.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import among
from ..map.database import ORIGIN, Database
from ..models import motion
from .projection import Projection

_RECENT = 60  # keyframes that are compared with earlier ones
_PASS = 15  # keyframes to each side of one belong to its pass
_SAME_PLACE, _SAME_WAY = 1.0, 0.5  # m and rad within which the same things are hidden or in view
_MISSED = 0.1  # the probability that a true second pass misses a landmark


def odds_against(database: Database, projection: Projection) -> float:
    """Return the log odds against a projection, from the landmarks that just one pass has seen."""
    tracks, table, features = database.tracks, database.sightings, projection.owners
    keyframes = np.arange(len(database.keyframes))
    poses, recent = projection.poses_of(keyframes), keyframes[-_RECENT:]
    gaps = poses[recent, None] - poses
    distances = np.maximum(
        abs(motion.positions(gaps)) / _SAME_PLACE, abs(motion.wrapped(gaps[..., 2])) / _SAME_WAY
    )
    distances[recent[:, None] - keyframes <= 2 * _PASS] = distances[:, ORIGIN] = np.inf
    revisits = distances.min(1) < 1
    later, earlier = recent[revisits], distances.argmin(1)[revisits]

    published = np.bincount(features, tracks.given >= 0, len(tracks)) > 0
    landmarks = published & ~(tracks.wall | tracks.retired)
    counted = (landmarks[features] & ~tracks.moving)[table.track]
    viewers, seen, missed = table.keyframe[counted], features[table.track[counted]], 0
    for ours, theirs in ((later, earlier), (earlier, later)):
        around = (theirs[:, None] + np.arange(-_PASS, _PASS + 1)).ravel()
        missed += len(np.setdiff1d(seen[among(viewers, ours)], seen[among(viewers, around)]))
    return -math.log(_MISSED) * missed
