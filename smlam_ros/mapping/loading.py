"""From a saved map to the database.

What was saved without keyframes, as in a survey or an older map, counts as seen from the origin.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..association.invariants import spans
from ..map.database import ORIGIN, Database
from ..map.grid_fit import GridFit
from ..map.map import Map
from ..map.saved_map import SavedGraph, SavedMap
from ..models import motion
from ..models.features import OVERCONFIDENCE, sighting_errors
from ..models.lines import segments_between
from ..models.surfels import Surfels
from ..settings import Settings

_FREE = 30.0  # m; the loose prior on a landmark whose position comes from patches
_WAITING = 1.0  # m; likewise for one in the waiting room
_GAUGE = 4  # landmarks that fix the frame of a map of patches, if the file names none
_EDITED = 1.0  # m; a feature whose sightings lie farther off has been changed by hand
_WALL_SPACING, _WALL_NOISE = 0.1, 0.02  # m, of the surfels that stand in for walls without scans


def load(saved: SavedMap, settings: Settings) -> Map:
    database = Database()
    points = [complex(one.x, one.y) for one in saved.landmarks]
    stddevs = np.array([one.stddev for one in saved.landmarks])
    database.add_tracks(
        database.new_track_ids(len(points)),
        place=points,
        information=OVERCONFIDENCE / stddevs**2,
        given=[one.id for one in saved.landmarks],
        surveyed=[one.surveyed for one in saved.landmarks],
        diameter=np.reshape([one.diameter or (0.0, math.inf) for one in saved.landmarks], (-1, 2)),
    )
    table = np.array(saved.walls, complex).reshape(-1, 4)
    lines = segments_between(table[:, :2], table[:, 2:].real ** 2)
    database.add_tracks(
        database.new_track_ids(len(table)),
        wall=True,
        place=lines.centroids,
        heading=np.angle(lines.directions),
        extent=lines.extents,
        information=OVERCONFIDENCE / lines.variances[:, 0],
        angle_variance=lines.variances[:, 1],
        given=0,
    )
    waiting = np.array(saved.hypotheses, float).reshape(-1, 4)
    database.add_tracks(
        database.new_track_ids(len(waiting)),
        place=motion.positions(waiting),
        information=OVERCONFIDENCE / waiting[:, 2] ** 2,
        score=waiting[:, 3],
    )
    rows = {one.id: row for row, one in enumerate(saved.landmarks)}
    database.patches = [(np.array([rows[key] for key in one.ids]), one) for _, one in saved.patches]

    kept, owners = np.zeros(0, int), np.zeros(0, int)
    if saved.graph:
        kept, owners = _fitting_sightings(saved.graph, saved, database)
    _see_from_origin(database, saved, np.setdiff1d(np.arange(len(database.tracks)), owners))
    if saved.graph:
        _add_graph(database, saved.graph, kept, owners)
    tracks, from_origin = database.tracks, database.sightings.keyframe == ORIGIN
    tracks.summarized[database.sightings.track[from_origin]] = True
    tracks.summarized[:] &= tracks.given >= 0
    _add_wall_surfels(database)

    calibration = motion.first_calibration(
        settings, saved.calibration, saved.calibration_covariance
    )
    world = Map(database, calibration, settings.max_range + 2 * settings.position_bound + 2.0)
    world.next_id = max(saved.next_id, max(rows, default=-1) + 1)
    world.grid_fit = saved.grid and GridFit(saved.grid)
    return world


def resume(world: Map, graph: SavedGraph, settings: Settings) -> None:
    """Continue the saved drive, so that its steps share this run's calibration."""
    steps, count = world.database.steps, len(graph.steps)
    steps.step[:count], steps.jacobian[:count] = graph.steps, graph.step_jacobians
    world.calibration_prior = motion.first_calibration(settings, (), ())


def _fitting_sightings(graph: SavedGraph, saved: SavedMap, database: Database) -> tuple[Ints, Ints]:
    """Return the graph's sightings of features that are still as saved, and the features' rows."""
    rows = {one.id: row for row, one in enumerate(saved.landmarks)}
    unnamed = range(len(saved.walls) + len(saved.hypotheses))
    rows |= {-1 - index: len(saved.landmarks) + index for index in unnamed}
    owners = np.array([rows.get(key, -1) for key in graph.sighting_keys[:, 1].tolist()], int)
    kept = np.flatnonzero(owners >= 0)
    owners, mapped, values = owners[kept], database.placed(owners[kept]), graph.sightings[kept]
    seen = mapped._replace(places=motion.positions(values), headings=values[:, 2])
    errors = sighting_errors(graph.poses[graph.sighting_keys[kept, 0]], mapped, seen)[0]
    near: Bools = abs(errors).max(1, initial=0.0) <= _EDITED
    fits = (np.bincount(owners, 2 * near - 1, len(database.tracks)) > 0)[owners]
    return kept[fits], owners[fits]


def _see_from_origin(database: Database, saved: SavedMap, rows: Ints) -> None:
    tracks, count = database.tracks, len(saved.landmarks)
    stddevs: Floats = np.sqrt(OVERCONFIDENCE / tracks.information).repeat(2).reshape(-1, 2)
    stddevs[tracks.wall, 1] = np.sqrt(tracks.angle_variance[tracks.wall])
    stddevs[tracks.given < 0] = _WAITING
    holding = np.flatnonzero([one.surveyed or one.home is not None for one in saved.landmarks])
    patched = np.concatenate([rows[:0], *(ids for ids, _ in database.patches)])
    stddevs[np.setdiff1d(patched, holding if len(holding) else np.arange(min(count, _GAUGE)))] = (
        _FREE
    )
    database.sightings.append(
        len(rows),
        keyframe=ORIGIN,
        track=rows,
        place=tracks.place[rows],
        heading=tracks.heading[rows],
        extent=tracks.extent[rows],
        root=np.eye(2) / stddevs[rows, None],
    )


def _add_graph(database: Database, graph: SavedGraph, kept: Ints, owners: Ints) -> None:
    for pose in graph.poses[1:]:
        database.add_keyframe(pose, kept=True)
    first, second, kind = graph.step_ends.T
    # The steps keep the calibration of their own drive, since this one may have another.
    steps, corrections = graph.steps, graph.step_jacobians.dot(graph.calibration)
    shifts = motion.positions(steps) + motion.positions(corrections) * np.exp(1j * steps[:, 2])
    steps = np.stack([shifts.real, shifts.imag, steps[:, 2] + corrections[:, 2]], 1)
    database.steps.append(
        len(kind), first=first, second=second, kind=kind, step=steps, root=graph.step_roots
    )
    keys, values = graph.sighting_keys[kept], graph.sightings[kept]
    database.sightings.append(
        len(kept),
        keyframe=keys[:, 0],
        track=owners,
        scan=keys[:, 2],
        place=motion.positions(values),
        heading=values[:, 2],
        extent=values[:, 3:],
        root=graph.sighting_roots[kept],
    )
    ends = graph.surfel_counts.cumsum()
    for key in np.flatnonzero(graph.surfel_counts).tolist():
        part = graph.surfels[ends[key] - graph.surfel_counts[key] : ends[key]]
        normals, noise = np.exp(1j * part[:, 2]), float(graph.surfel_noises[key])
        database.surfels[key] = Surfels(motion.positions(part), normals, part[:, 3] ** 2, noise)


def _add_wall_surfels(database: Database) -> None:
    """Sample surfels along walls that were saved without scans, for scan correlation to use."""
    tracks = database.tracks
    if not len(rows := np.flatnonzero(tracks.wall & tracks.summarized)):
        return
    counts = np.ceil(np.diff(tracks.extent[rows])[:, 0] / _WALL_SPACING).astype(int).clip(1, 2_000)
    owners, numbers = spans(0 * counts, counts)
    rows = rows[owners]
    directions, along = (
        np.exp(1j * tracks.heading[rows]),
        tracks.extent[rows, 0] + _WALL_SPACING * numbers,
    )
    points = tracks.place[rows] + directions * along
    database.surfels[ORIGIN] = Surfels(
        points, 1j * directions, tracks.angle_variance[rows], _WALL_NOISE
    )
