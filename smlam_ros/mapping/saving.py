"""From the database to a saved map. The links are saved as they stand."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Bools, Ints, Points
from ..map import links, patches
from ..map.database import ORIGIN, Database
from ..map.map import Map
from ..map.patches import Patch
from ..map.saved_map import SavedGraph, SavedHypothesis, SavedLandmark, SavedMap, SavedWall
from ..models.surfels import NO_SURFELS
from ..sensing.observations import Diameter
from .forgetting import drop_keyframes

_UNCHANGED = 1e-7  # m; a feature that is this near to how it was loaded is saved as it was


def saved(world: Map, loaded: SavedMap) -> SavedMap:
    """Return the map as it is now. `world` must be a copy: it loses its temporary keyframes."""
    views, database = world.views, world.database
    walls = views.walls.select(views.walls.verified & (views.walls.lines.lengths > 0.02))
    waiting = views.waiting
    scores = views.scores[waiting.features].astype(int).tolist()
    keys = np.where(database.tracks.wall, -1, views.ids)
    known = keys >= 0
    unnamed = np.append(walls.features, waiting.features)
    keys[unnamed], known[unnamed] = -1 - np.arange(len(unnamed)), True
    unchanged = database.keyframes.kept.sum() == (len(loaded.graph.poses) if loaded.graph else 1)
    return SavedMap(
        _landmarks(world, loaded),
        _patches(database, views.ids, loaded),
        world.next_id,
        hypotheses=tuple(
            SavedHypothesis(point.real, point.imag, min(math.sqrt(variance), 1.0), score)
            for point, variance, score in zip(
                waiting.points.tolist(), waiting.variances.tolist(), scores, strict=True
            )
        ),
        walls=tuple(
            _wall(SavedWall(*ends, *stddevs), key, loaded)
            for ends, stddevs, key in zip(
                walls.lines.ends().tolist(),
                np.sqrt(walls.lines.variances).tolist(),
                database.tracks.id[walls.features].tolist(),
                strict=True,
            )
        ),
        graph=loaded.graph if unchanged else _graph(world, keys, known),
    )


def _landmarks(world: Map, loaded: SavedMap) -> tuple[SavedLandmark, ...]:
    tracks, landmarks = world.database.tracks, world.views.landmarks
    landmarks = landmarks.select(landmarks.features.argsort())
    weights = links.totals(tracks, 1 / tracks.diameter[:, 1])[landmarks.features].tolist()
    sums = links.totals(tracks, tracks.diameter[:, 0] / tracks.diameter[:, 1])[landmarks.features]
    before, found = {one.id: one for one in loaded.landmarks}, []
    columns = landmarks.ids, landmarks.points, np.sqrt(landmarks.variances), sums
    for key, point, stddev, total, weight in zip(
        *(c.tolist() for c in columns), weights, strict=True
    ):
        diameter = Diameter(total / weight, 1 / weight) if weight else None
        old = before.get(key) or SavedLandmark(key, math.inf, 0.0, 0.0)
        same = abs(point - complex(old.x, old.y)) + abs(stddev - old.stddev) < _UNCHANGED
        if not (same or old.surveyed):
            old = old._replace(x=point.real, y=point.imag, stddev=stddev, diameter=diameter)
        found.append(old)
    return tuple(found)


def _wall(wall: SavedWall, track_id: int, loaded: SavedMap) -> SavedWall:
    index = track_id - len(loaded.landmarks)
    same = (
        0 <= index < len(loaded.walls)
        and abs(np.subtract(wall, loaded.walls[index])).max() < _UNCHANGED
    )
    return loaded.walls[index] if same else wall


def _patches(database: Database, ids: Ints, loaded: SavedMap) -> tuple[tuple[int, Patch], ...]:
    """Return the loaded patches, updated for the landmarks merged or retired since."""
    found: dict[int, Patch] = {}
    for (owner, _), (tracks, whole) in zip(loaded.patches, database.patches, strict=True):
        patch: Patch | None = whole
        now = ids[database.tracks.feature[database.track_rows(tracks)]].tolist()
        for old, new in zip(whole.ids, now, strict=True):
            if patch and old != new:
                patch = patches.without(patch, old) if new < 0 else patches.renamed(patch, old, new)
        if patch and owner not in patch.ids:
            owner = patch.ids[0]
        if patch and owner in found:
            both = found[owner], patch
            patch = patches.merged(both, [_places(database, ids, one) for one in both])
        if patch:
            found[owner] = patch
    return tuple(found.items())


def _places(database: Database, ids: Ints, patch: Patch) -> Points:
    return database.tracks.place[[int(np.flatnonzero(ids == key)[0]) for key in patch.ids]]


def _graph(world: Map, keys: Ints, known: Bools) -> SavedGraph:
    """Return the graph of the map's keyframes. `keys` has the saved ids of `known` features."""
    database, values = world.database, world.calibration.values
    drop_keyframes(database, np.flatnonzero(~database.keyframes.kept))
    steps, sightings = database.steps.select(database.steps.active), database.sightings
    rows = database.sightings_since(ORIGIN)
    rows = rows[known[database.features_of(rows)]]
    places = sightings.place[rows]
    ids = database.keyframes.id[1:].tolist()
    surfels = [NO_SURFELS, *(database.surfels.get(key, NO_SURFELS) for key in ids)]
    points, normals, tilts = (np.concatenate([one[part] for one in surfels]) for part in range(3))
    return SavedGraph(
        database.keyframes.pose,
        np.stack([steps.first, steps.second, steps.kind], 1),
        steps.step,
        steps.jacobian,
        values,
        steps.root,
        np.stack(
            [sightings.keyframe[rows], keys[database.features_of(rows)], sightings.scan[rows]], 1
        ),
        np.column_stack(
            [places.real, places.imag, sightings.heading[rows], sightings.extent[rows]]
        ),
        sightings.root[rows],
        np.array([len(one.points) for one in surfels]),
        np.array([one.noise for one in surfels]),
        np.stack([points.real, points.imag, np.angle(normals), np.sqrt(tilts)], 1),
    )
