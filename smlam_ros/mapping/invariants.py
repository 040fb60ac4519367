"""The Geometric Projection Filter as Pradalier has it: a map projected from lengths and areas.

The keyframes only carry the pose, which is fitted to the map and does not change it.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..algebra import covariances_of, harmonic_sum
from ..arrays import Floats, Ints, Points, among
from ..geometry import Pose, as_rows, flat, independent
from ..map import links
from ..map.database import Kind
from ..map.invariants import InvariantDatabase
from ..map.map import Map
from ..models import motion
from ..settings import Settings
from ..tracking.filter import Filter
from . import proposals
from .estimator import Estimator, Marginal, fit_keyframes
from .normal_equations import Block
from .projection import Prior, Projection, sighting_weights
from .window import Window

_MOST_POINTS = 10  # most points whose invariants are measured at a keyframe; the work is cubic
_MEMORY = 20  # keyframes for which odometry carries a sighting on, to be related to later ones
_NEAREST = 30  # landmarks that are solved at each keyframe; the others stay fixed
_WHOLE_EVERY = 20  # keyframes between two projections of the whole map
_STIFFNESS = 1.0  # 1/m; a weak prior on each landmark, since invariants do not fix the frame
_NONE = np.zeros(0, int)


class InvariantEstimator(Estimator):
    def __init__(self, settings: Settings, world: Map) -> None:
        self._world, self._window = world, Window(settings, world)
        self._database = world.invariants = InvariantDatabase()
        self._forget_sightings()
        self._relate_loaded()

    @property
    def oldest(self) -> int:
        return self._window.oldest()

    def moved(self, keyframe: int) -> None:
        self._window.forget_since(keyframe)
        self._forget_sightings()

    def project(self, features: Ints, frozen: bool, since: int | None) -> Marginal:
        database = self._world.database
        if frozen:
            self._forget_sightings()
        else:
            self._follow_links()
            self._measure()
            whole = database.keyframes.id[-1] % _WHOLE_EVERY == 0
            self._project(len(database.tracks) if whole else _NEAREST)
        return self._window.project(features, True, since)

    def revise(self, density: float, at_once: bool = False) -> None:
        if at_once:
            self._project(len(self._world.database.tracks))
            fit_keyframes(self._world)

    def _forget_sightings(self) -> None:
        self._recent = Filter(self._world.calibration)  # the last sighting of each of some features
        self._ids, self._ages = _NONE, _NONE

    def _relate_loaded(self) -> None:
        """Add the invariants between each loaded landmark and those near it (§4.4.2)."""
        landmarks = self._world.views.landmarks
        landmarks = landmarks.select(landmarks.features.argsort())
        if (count := min(len(landmarks.ids), _MOST_POINTS)) < 2:
            return
        ids, places = self._world.database.tracks.id[landmarks.features], as_rows(landmarks.points)
        for row, near in enumerate(np.sort(cKDTree(places).query(places, count)[1])):
            points = independent(landmarks.points[near], landmarks.variances[near])
            self._database.update(ids[near], points, np.flatnonzero(near == row))

    def _follow_links(self) -> None:
        database, tracks = self._world.database, self._world.database.tracks
        rows = database.track_rows(ids := self._database.tracks())
        gone = (rows < 0) | (tracks.retired | tracks.moving)[rows]
        for index in np.flatnonzero(gone | (tracks.feature[rows] != rows)).tolist():
            new = None if gone[index] else tracks.id.item(tracks.feature[rows[index]])
            self._database.rename(ids.item(index), new)

    def _measure(self) -> None:
        """Update the relative databases with the newest keyframe's sightings: step 3 of Table 1."""
        database, recent = self._world.database, self._recent
        if len(self._ids):
            recent.move(*self._step())
        sightings = database.sightings_since(database.newest)
        features, first = np.unique(database.features_of(sightings), return_index=True)
        sightings, ids = sightings[first], database.tracks.id[features]
        rows = database.track_rows(self._ids)
        kept = (self._ages < _MEMORY) & (rows >= 0) & (database.tracks.feature[rows] == rows)
        kept &= ~among(self._ids, ids) & ~(database.tracks.moving | database.tracks.retired)[rows]
        recent.keep(kept)
        roots = database.sightings.root[sightings]
        recent.add(database.sightings.place[sightings], covariances_of(roots))
        self._ids, self._ages = (
            np.append(self._ids[kept], ids),
            np.append(self._ages[kept] + 1, 0 * ids),
        )
        chosen = np.lexsort((abs(recent.points), self._ages))[:_MOST_POINTS]
        chosen = chosen[self._ids[chosen].argsort()]
        if len(ids) and len(chosen) >= 2:
            fresh = np.flatnonzero(self._ages[chosen] == 0)
            self._database.update(self._ids[chosen], recent.tracks(chosen), fresh)

    def _step(self) -> tuple[Pose, Floats]:
        """Return the step to the newest keyframe, by the wheels and the scans, with its noise."""
        steps = self._world.database.steps
        table = steps.select(steps.second == self._world.database.newest)
        if table.kind[0] == Kind.GIVEN:
            return Pose(), 1e4 * np.eye(3)
        wheels = motion.Step(Pose(*table.step[0]), table.jacobian[0])
        step, informations = (
            wheels.corrected(self._window.values),
            table.root.swapaxes(1, 2) @ table.root,
        )
        covariance = harmonic_sum(np.linalg.inv(informations[0]), informations[1:].sum(0))
        pull = informations[-1].dot(step.step_to(Pose(*table.step[-1]))) * (len(table) > 1)
        return step.then(Pose(*covariance.dot(pull).tolist())), covariance

    def _project(self, count: int) -> None:
        """Move the `count` nearest landmarks to where they fit the invariants best (§4.4.3)."""
        world, database, tracks = self._world, self._world.database, self._world.database.tracks
        landmarks, vehicle = world.views.landmarks, database.pose(database.newest).position
        free = landmarks.features[abs(landmarks.points - vehicle).argsort()[:count]]
        held = np.ones(len(tracks), bool)
        held[free] = tracks.surveyed[free]
        tables = []
        for size in (2, 3):
            ids, table = self._database.involving(tracks.id[~held].tolist(), size)
            rows = database.track_rows(ids.ravel()).reshape(-1, size)
            verified = ((rows >= 0) & (world.views.ids[rows] >= 0)).all(1)
            tables.append((rows[verified], table[verified]))
        if not len(involved := np.unique(np.concatenate([rows.ravel() for rows, _ in tables]))):
            return
        prior = Prior(*world.calibration)
        projection = Projection(
            database, _NONE, _NONE, _NONE, held, prior, prior.mean, others=involved
        )
        projection.relations.append(
            lambda problem: [_held_in_place(problem), *(_block(problem, *one) for one in tables)]
        )
        projection.solve()
        projection.store()
        if count > _NEAREST:
            since = max(database.newest - _WHOLE_EVERY, 1)
            links.relink(tracks, *proposals.duplicates(database, projection, since))
        world.changed()


def _held_in_place(projection: Projection) -> Block:
    count = len(projection.rows)
    jacobians = np.tile(_STIFFNESS * np.eye(2), (count, 1, 1))
    return Block(projection.feature_columns, jacobians, np.zeros((count, 2)))


def _block(projection: Projection, corners: Ints, table: Floats) -> Block:
    """Return the measurements of some lengths, or of some areas."""
    rows, size = projection.rows.searchsorted(corners), corners.shape[1]
    points: Points = projection.features.places[rows]
    if size == 2:
        values = abs(points[:, 1] - points[:, 0])
        gradients = (points - points[:, ::-1]) / np.maximum(values, 1e-9)[:, None]
    else:
        sides = points[:, (2, 0, 1)] - points[:, (1, 2, 0)]
        values, gradients = (sides[:, 0].conj() * sides[:, 1]).imag / 2, 0.5j * sides
    squares = (values - table[:, 0]) ** 2 / table[:, 1]
    roots = np.sqrt(sighting_weights(squares, np.zeros(len(rows), bool))[0] / table[:, 1])[:, None]
    columns = projection.feature_columns[rows].reshape(-1, 2 * size)
    return Block(
        columns, (flat(gradients) * roots)[:, None], (values - table[:, 0])[:, None] * roots
    )
