"""A wall's life: it waits, is verified, grows, and is cut or retired where beams pass through.

A waiting wall is projected already, so that it holds the pose in a room never seen before.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import Pose
from ..map import links
from ..map.database import Database
from ..map.map import Map
from ..map.ray_casting import beams_at
from ..matching.walls import WallMatches
from ..models.features import in_map
from ..models.lines import MOST_TURN, nearest_points
from ..sensing.detectors.segments import evident_bend
from ..tracking.keyframes import Keyframe

_GAP = 3  # keyframes unseen that end a wall's track
_MISSES = 3  # keyframes that see through a verified wall until it is cut; 1 for a waiting wall
_OPENING, _STUB = 0.3, 0.45  # m: the least opening, and the least that is kept beside it
_MOST_TRACED = 50  # walls, which bounds the work


def add_walls(database: Database, keyframe: Keyframe, found: WallMatches, mapping: bool) -> None:
    """Add the sightings of the walls that were `found`, and if `mapping`, of new walls too."""
    tracks, newest, lines = database.tracks, database.newest, keyframe.lines
    recent = database.sightings.track[database.sightings_since(max(newest - _GAP, 1))]
    following = dict(zip(tracks.feature[recent].tolist(), recent.tolist(), strict=True))
    again = [key for key in dict.fromkeys(found.features.tolist()) if key not in following]
    fresh = database.add_tracks(database.new_track_ids(len(again)), wall=True)
    links.relink(tracks, fresh, np.array(again, int))
    following.update(zip(again, fresh.tolist(), strict=True))

    new = [row for row in range(len(lines.bends) * mapping) if row not in found.explained]
    placed = lines.select(new).moved(database.pose(newest))
    founded = database.add_tracks(
        database.new_track_ids(len(new)),
        wall=True,
        place=placed.centroids,
        heading=np.angle(placed.directions),
        extent=placed.extents,
    )
    owners = np.append([following[key] for key in found.features.tolist()], founded).astype(int)
    seen = lines.select(np.append(found.rows, new).astype(int))
    noise, features = seen.noise(), tracks.feature[owners]
    rows = database.sightings.append(
        len(owners),
        keyframe=newest,
        track=owners,
        place=seen.centroids,
        heading=np.angle(seen.directions),
        extent=seen.extents * mapping,
        root=np.eye(2) / np.sqrt(noise)[:, None],
    )
    if mapping:
        # The score counts viewpoints. If the previous keyframe saw the wall too, all viewpoints in
        # between count. The first interval counts twice, since on average a wall is in view for
        # half an interval before its first sighting and half after its last.
        ways = np.where(tracks.first[owners] == newest - 1, 2, 1) * keyframe.viewpoints
        tracks.score[owners] += np.where(tracks.last[owners] == newest - 1, ways, 1)
        tracks.information[owners] += 1 / noise[:, 0]
        np.minimum.at(tracks.angle_variance, features, seen.variances[:, 1])
        curvatures, variances = tracks.bend[features].T
        gains = variances / (variances + seen.bends[:, 1])
        tracks.bend[features, 0] = curvatures + gains * (seen.bends[:, 0] - curvatures)
        tracks.bend[features, 1] = (1 - gains) * variances
        _keep_straight(database, rows)
    tracks.last[owners], tracks.last_seen[owners] = newest, keyframe.stamp


def stretch(database: Database, sightings: Ints, anew: bool = False) -> None:
    """Extend walls to cover these sightings. With `anew`, their old extents are discarded."""
    sightings = sightings[np.diff(database.sightings.extent[sightings])[:, 0] > 0]
    extent, features = database.tracks.extent, database.features_of(sightings)
    starts, ends = _spans(database, sightings).T
    if anew:
        extent[features] = np.inf, -np.inf
    np.minimum.at(extent[:, 0], features, starts)
    np.maximum.at(extent[:, 1], features, ends)


def carve(world: Map, keyframe: Keyframe, pose: Pose) -> None:
    """Take out what the beams pass through: an opened door, a car that left, a queue."""
    tracks, walls = world.database.tracks, world.views.tight_walls
    nearest = abs(nearest_points(walls.lines, pose.position) - pose.position).argsort()
    walls = walls.select(nearest[:_MOST_TRACED])
    for place, view in keyframe.views:
        beams = beams_at(pose.then(place), view, walls.lines)
        pierced, hit = beams.passed.sum(0) >= 3, beams.ended.sum(0) > 0
        for column in np.flatnonzero(
            pierced | (hit & (tracks.misses[walls.features] > 0))
        ).tolist():
            row, length = walls.features.item(column), walls.lines.lengths.item(column)
            start, end = beams.opening(column) if pierced[column] else (0.0, 0.0)
            if end - start < min(_OPENING, length / 4):
                tracks.misses[row] -= bool(tracks.misses[row] and hit[column])
                continue
            tracks.misses[row] += 1
            if not walls.verified[column]:
                tracks.retired[row] = True
            elif tracks.misses[row] >= _MISSES:
                _cut(world.database, row, start, end)


def _cut(database: Database, feature: int, start: float, end: float) -> None:
    """Keep the longer side of an opening. The other is mapped again when it is seen."""
    tracks, (first, last) = database.tracks, database.tracks.extent[feature].tolist()
    low, high = (first, start) if start - first > last - end else (end, last)
    tracks.retired[feature] = high - low < _STUB
    if not tracks.retired[feature]:
        tracks.extent[feature], tracks.misses[feature] = (low, high), 0
        _clip(database, database.sightings_of(np.array([feature])))


def _keep_straight(database: Database, sightings: Ints) -> None:
    """Let sightings lengthen their walls only as far as those are straight enough."""
    features, spans = database.features_of(sightings), _spans(database, sightings)
    extents, bends = database.tracks.extent[features], database.tracks.bend[features]
    lengths = np.maximum(extents[:, 1], spans[:, 1]) - np.minimum(extents[:, 0], spans[:, 0])
    _clip(database, sightings[evident_bend(*bends.T) * lengths > MOST_TURN])


def _clip(database: Database, sightings: Ints) -> None:
    """Clip the extents of these sightings to the current extents of their walls."""
    spans, limits = (
        _spans(database, sightings),
        database.tracks.extent[database.features_of(sightings)],
    )
    database.sightings.extent[sightings] += spans.clip(limits[:, :1], limits[:, 1:]) - spans


def _spans(database: Database, sightings: Ints) -> Floats:
    """Return (n, 2): from where to where along its wall each sighting lies."""
    poses = database.keyframes.pose[database.sightings.keyframe[sightings]]
    seen = in_map(poses, database.seen(sightings))
    walls = database.placed(database.features_of(sightings))
    along = ((seen.places - walls.places) * np.exp(-1j * walls.headings)).real
    spans: Floats = along[:, None] + database.sightings.extent[sightings]
    return spans
