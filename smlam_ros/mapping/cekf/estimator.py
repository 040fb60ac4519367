"""Guivant's compressed EKF as the estimator (§5.1). With walls it is Newman's SPmap filter.

The plane is cut into square regions as wide as the sensor's range. The features of the vehicle's
region and its eight neighbours are active. A filter cannot undo an update, so after a slip, a
relocation or a stretch on a frozen map it starts again from the projection of the database.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Ints, among
from ...association.correspondence import CERTAIN
from ...geometry import flat
from ...map import links
from ...map.database import ORIGIN, Kind
from ...map.map import Map
from ...models import motion
from ...models.lines import nearest_points
from ...models.motion import COUNT
from ...settings import Settings
from .. import proposals
from ..estimator import Estimator, Marginal, fit_keyframes
from ..projection import Prior
from ..revision import whole_projection
from ..window import HISTORY, LENGTH, WELL_KNOWN, Window
from .slam_filter import SlamFilter

CAPACITY = 3_000  # features; the covariance then takes 290 MB, and twice that while it grows
_HYSTERESIS = 0.15  # of a region's width; less would change regions again and again at a border
_LOOP_WAIT = 4  # keyframes between two searches for a loop
_BENT = 0.2  # m by which a loop must move the vehicle for the old keyframes to be fitted again


class CompressedEkf(Estimator):
    has_hindsight = False

    def __init__(self, settings: Settings, world: Map) -> None:
        self._settings, self._world, self._width = settings, world, settings.max_range
        self._first = len(world.database.keyframes)
        self._window: Window | None = None  # carries the pose while the map is frozen
        self._centre = complex("inf")  # of the vehicle's region
        self._density = 0.0
        self.filter: SlamFilter | None = None
        self.region_changes = 0

    @property
    def oldest(self) -> int:
        return max(self._world.database.newest - HISTORY, self._first - 1)

    def moved(self, keyframe: int) -> None:
        self.filter = self._window = None

    def revise(self, density: float, at_once: bool = False) -> None:
        self._density = density

    def project(self, features: Ints, frozen: bool, since: int | None) -> Marginal:
        world, database = self._world, self._world.database
        if not database.keyframes.kept[-1]:
            self.filter = None
            self._window = self._window or Window(self._settings, world, since or database.newest)
            return self._window.project(features, frozen, since)
        self._window, seen = None, database.sightings_since(database.newest)
        arrival = database.arrivals(np.array([database.newest]))
        if self.filter is None or database.steps.kind[arrival] == Kind.GIVEN:
            self.filter, self._centre = self._started(), complex("inf")
        else:
            self._follow_links(self.filter)
            self._follow_region(self.filter, np.append(database.features_of(seen), features))
            self.filter.advance(motion.wander(self._settings))
            self.filter.observe(seen)
            self.filter.store()
            if self._density and not frozen and database.keyframes.id[-1] % _LOOP_WAIT == 0:
                self._close_loops(self.filter)
        if sum(world.views.counts) >= CAPACITY:
            self.trouble = f"the map is full: estimator cekf holds {CAPACITY} features; use gpf"
        return self._marginal(self.filter, database.tracks.feature[features])

    def _started(self) -> SlamFilter:
        world, database = self._world, self._world.database
        tracks, active = database.tracks, database.steps.active
        values, structure = world.calibration.values, self._settings.wall_structure
        prior = Prior(*world.calibration_prior)
        projection = whole_projection(database, tracks.parent, active, prior, values, structure)
        projection.solve()
        projection.store()
        rows = projection.rows[~(tracks.surveyed | tracks.retired)[projection.rows]]
        covariance = projection.covariance(np.array([database.newest]), rows)
        return SlamFilter(database, projection.values, rows, covariance, structure)

    def _follow_links(self, state: SlamFilter) -> None:
        """Merge the features that have been linked, and drop those that are gone."""
        tracks, rows = self._world.database.tracks, state.held()
        gone = (rows < 0) | (tracks.retired | tracks.moving)[rows]
        merged = ~gone & (tracks.feature[rows] != rows)
        if merged.any():
            state.merge(rows[merged], tracks.feature[rows[merged]])
        state.drop(gone | merged)

    def _follow_region(self, state: SlamFilter, needed: Ints) -> None:
        """Change the active set if the vehicle has left its region, or a needed feature is out."""
        views, position = self._world.views, state.pose.position
        offset = position - self._centre
        left = not max(abs(offset.real), abs(offset.imag)) <= (0.5 + _HYSTERESIS) * self._width
        if left:
            self._centre = complex(*np.round(flat(position) / self._width)) * self._width
        elif state.are_active(needed):
            return
        rows = np.concatenate(
            [one.features for one in (views.landmarks, views.waiting, views.walls)]
        )
        walls = nearest_points(views.walls.lines, self._centre)
        offsets = (
            np.concatenate([views.landmarks.points, views.waiting.points, walls]) - self._centre
        )
        inside = np.maximum(abs(offsets.real), abs(offsets.imag)) <= 1.5 * self._width
        state.enter(np.append(rows[inside], needed))
        self.region_changes += 1

    def _close_loops(self, state: SlamFilter) -> None:
        """Close loops by linking new features to old ones, gated by their joint covariance."""
        world, database = self._world, self._world.database
        tracks, before = database.tracks, state.pose
        world.changed()
        self._reach_across_drift(state)
        young = state.rows[tracks.first[state.rows] > max(database.newest - 2 * LENGTH, ORIGIN)]
        young = young[tracks.score[young] > 1]
        found = [proposals.duplicates(database, state, max(database.newest - LENGTH, ORIGIN + 1))]
        if not world.views.landmarks.tight[among(world.views.landmarks.features, state.rows)].all():
            points = young[~tracks.wall[young]]
            choice = proposals.point_links(database, state, tracks.feature, points, self._density)
            # The filter cannot undo a false loop closure, so weak links need very high odds.
            found.append(choice.select((choice.odds > 0) | (choice.leads > np.log(CERTAIN)))[:2])
        if not world.views.nearby_walls.tight.all():
            found.append(proposals.wall_links(database, world.views.nearby_walls, state, young))
        for younger, older in found:
            links.relink(tracks, younger, older)
        self._follow_links(state)
        state.store()
        world.changed()
        if abs(state.pose.position - before.position) > _BENT:
            fit_keyframes(world)
            state.store()

    def _reach_across_drift(self, state: SlamFilter) -> None:
        """Activate the landmarks that may close a loop, if the drift exceeds a region's width."""
        database, known = self._world.database, self._world.views.landmarks
        joint = state.covariance(np.array([database.newest]), known.features[:0])
        drift = proposals.search_radius(joint[COUNT:, COUNT:])
        near = abs(known.points - state.pose.position) <= drift + self._width
        if drift > self._width and not known.tight[near].all():
            self._follow_region(state, known.features[near])

    def _marginal(self, state: SlamFilter, features: Ints) -> Marginal:
        """Return the marginal relative to the well-known features in view, as the window does."""
        database, views = self._world.database, self._world.views
        self._follow_region(state, features)
        asked, seen = len(features), database.features_of(database.sightings_since(database.newest))
        features = np.append(features, seen[database.tracks.wall[seen]])
        covariance = state.covariance(np.array([database.newest]), features)
        counts = np.bincount(
            database.features_of(database.sightings_of(features)), None, len(views.ids)
        )
        held = ((counts >= WELL_KNOWN + LENGTH) | database.tracks.summarized)[features]
        extra = np.r_[np.zeros(COUNT + 3), (views.variances[features] * held).repeat(2)]
        if len(rows := np.flatnonzero(extra)):
            own = covariance[rows][:, rows] + 1e-10 * np.eye(len(rows))
            covariance = covariance - covariance[:, rows].dot(
                np.linalg.solve(own, covariance[rows])
            )
        unseen = ~among(features, state.rows)
        extra[COUNT + 3 :][unseen.repeat(2)] = views.variances[features[unseen]].repeat(2)
        points, size = database.tracks.place[features[:asked]], COUNT + 3 + 2 * asked
        return Marginal(
            state.pose, state.values, points, (covariance + np.diag(extra))[:size, :size]
        )
