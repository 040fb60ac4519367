"""The map: the database, and the views that are derived from it."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Bools, Floats, Ints, Points, among
from ..association.invariants import Invariants
from ..models import motion
from ..models.features import OVERCONFIDENCE, turned
from ..sensing.detectors.segments import Segments
from . import links
from .database import ORIGIN, Database
from .grid_fit import GridFit
from .hindsight import Hindsight
from .invariants import InvariantDatabase
from .scans import Scans, Scenery
from .ties import neighbours_of

MIN_SEPARATION = 0.5  # m between two landmarks (Pradalier §6.1)
_RECENT = 30  # latest keyframes, whose features the vehicle has not drifted from
_NEIGHBOURHOOD = 15  # keyframes along the chain within which drift is too small to matter
_ANCHOR_ARM = 2.0  # m between a keyframe's two anchors
_ANCHOR_EVERY = 4  # keyframes


class Landmarks(NamedTuple):
    """Points, with one row for each."""

    features: Ints  # their rows in the database
    ids: Ints  # -1 in the waiting room
    points: Points
    variances: Floats  # of each axis, relative to the neighbours
    tight: Bools  # the drift relative to the vehicle is small, so no loop closure is needed

    def select(self, rows: Ints | Bools) -> Landmarks:
        return Landmarks._make([one[rows] for one in self])

    def rows(self, ids: Iterable[int]) -> Ints:
        """Return the rows of these ids, in a table that is sorted by them."""
        return self.ids.searchsorted(np.fromiter(ids, int))


class Walls(NamedTuple):
    features: Ints
    lines: Segments  # the free side is on the left, and a centroid is any point
    verified: Bools
    tight: Bools
    just_seen: Bools  # the newest keyframe saw it, so there is no drift between the two

    def select(self, rows: Ints | Bools) -> Walls:
        return Walls(self.features[rows], self.lines.select(rows), *(one[rows] for one in self[2:]))


class Views:
    """What the database says now. Each part is worked out when it is first needed."""

    def __init__(self, database: Database, reach: float, all_tight: bool) -> None:
        """Features within `reach` m of the newest keyframe count as nearby."""
        self._database, self._tracks = database, database.tracks
        self._reach, self._all_tight = reach, all_tight

    @functools.cached_property
    def ids(self) -> Ints:
        """The published id in each feature's row, or -1."""
        return links.published_ids(self._tracks)

    @functools.cached_property
    def variances(self) -> Floats:
        return OVERCONFIDENCE / (links.totals(self._tracks, self._tracks.information) + 1e-9)

    @functools.cached_property
    def scores(self) -> Floats:
        """The viewpoints of each feature. Later tracks count one less, as the first may repeat."""
        tracks = self._tracks
        later = tracks.feature != np.arange(len(tracks))
        return links.totals(tracks, np.maximum(tracks.score - later, 0))

    @functools.cached_property
    def present(self) -> Bools:
        """Which rows are features of the map or of its waiting room."""
        tracks = self._tracks
        mapped = (tracks.feature == np.arange(len(tracks))) & (self.scores + self.ids >= 0)
        present: Bools = mapped & ~(tracks.retired | tracks.moving)
        return present

    @functools.cached_property
    def counts(self) -> tuple[int, int]:
        """How many landmarks and verified walls there are."""
        walls = self._tracks.wall[self.ids >= 0]
        return int((~walls).sum()), int(walls.sum())

    @functools.cached_property
    def landmarks(self) -> Landmarks:
        """All that are published, sorted by their ids."""
        rows = np.flatnonzero((self.ids >= 0) & ~self._tracks.wall)
        return self._points(rows[self.ids[rows].argsort(kind="stable")])

    @functools.cached_property
    def waiting(self) -> Landmarks:
        return self._points(np.flatnonzero(self.present & (self.ids < 0) & ~self._tracks.wall))

    @functools.cached_property
    def walls(self) -> Walls:
        return self._walls(np.flatnonzero(self.present & self._tracks.wall))

    @functools.cached_property
    def nearby_points(self) -> Landmarks:
        return self._points(self._nearby[~self._tracks.wall[self._nearby]])

    @functools.cached_property
    def nearby_walls(self) -> Walls:
        return self._walls(self._nearby[self._tracks.wall[self._nearby]])

    @functools.cached_property
    def tight_walls(self) -> Walls:
        return self.nearby_walls.select(self.nearby_walls.tight)

    @functools.cached_property
    def _nearby(self) -> Ints:
        tracks, centre = self._tracks, self._database.pose(self._database.newest).position
        reach = self._reach + np.maximum(*abs(tracks.extent).T)
        return np.flatnonzero(self.present & (abs(tracks.place - centre) <= reach))

    @functools.cached_property
    def _tight(self) -> Bools:
        """The features that were seen from about where one of the recent ones was seen."""
        database, tight = self._database, np.full(len(self._tracks), self._all_tight)
        if self._all_tight:
            return tight
        steps, count, start = database.steps, len(database.keyframes), database.newest - _RECENT
        recent = database.features_of(database.sightings_since(max(start, ORIGIN + 1)))
        visited = np.zeros(count, bool)
        visited[database.sightings.keyframe[database.sightings_of(recent)]] = visited[-1] = True
        visited[steps.first[(steps.second > start) & steps.active]] = True
        near = maximum_filter1d(visited, 2 * _NEIGHBOURHOOD + 1)
        rows = database.sightings_since(int(near.argmax()))
        tight[database.features_of(rows[near[database.sightings.keyframe[rows]]])] = True
        return tight

    def _points(self, rows: Ints) -> Landmarks:
        places = self._tracks.place[rows]
        return Landmarks(rows, self.ids[rows], places, self.variances[rows], self._tight[rows])

    def _walls(self, rows: Ints) -> Walls:
        tracks, database = self._tracks, self._database
        variances = np.stack([self.variances[rows], tracks.angle_variance[rows]], 1)
        directions = np.exp(1j * tracks.heading[rows])
        lines = Segments(
            tracks.place[rows], directions, tracks.extent[rows], variances, tracks.bend[rows]
        )
        latest = database.sightings_since(max(database.newest, ORIGIN + 1))
        just_seen = among(rows, database.features_of(latest))
        return Walls(rows, lines, self.ids[rows] >= 0, self._tight[rows], just_seen)


class Map:
    """Call `changed` after any change to the database, before a view is read."""

    def __init__(self, database: Database, calibration: motion.Calibration, reach: float) -> None:
        self.database, self.calibration, self._reach = database, calibration, reach
        self.calibration_prior = calibration  # what was known without the database's steps
        self.next_id = 0  # for a landmark
        self.grid_fit: GridFit | None = None  # of a grid that was loaded with it
        self.all_tight = True  # every feature counts as `tight`, as when a pose was just given
        self.displaced: frozenset[int] = frozenset()  # ids of landmarks that the census found moved
        self.doubled = False  # the audit finds the map doubled around the newest keyframe
        self.scans = Scans(database)
        self.hindsight: Hindsight | None = None
        self.invariants: InvariantDatabase | None = None  # only estimator gpf_invariants keeps any
        self.changed()

    def changed(self) -> None:
        self.views = Views(self.database, self._reach, self.all_tight)
        self._last_anchors: list[tuple[int, complex]] = []

    def copy(self) -> Map:
        """Return one whose database and views another thread may read."""
        other = copy.copy(self)
        other.database = self.database.copy()
        other.changed()
        return other

    def scenery(self) -> Scenery:
        return self.scans.scenery(self.views.landmarks.points)

    def retie(self, rows: Ints) -> None:
        """Tie the scans and the path to neighbouring keyframes, before these rows are dropped."""
        self.scans.retie(ties := neighbours_of(self.database, rows))
        if self.hindsight:
            self.hindsight.retie(ties)

    def covariances_of(self, landmarks: Landmarks) -> Floats:
        """Return (n, 2, 2) covariances, shaped by the sightings and scaled to `variances`."""
        database, table = self.database, self.database.sightings
        rows = database.sightings_of(landmarks.features)
        information = table.root[rows].swapaxes(1, 2) @ table.root[rows]
        information = turned(information, database.keyframes.pose[table.keyframe[rows], 2])
        members = database.features_of(rows) == landmarks.features[:, None]
        sums = members.dot(information.reshape(-1, 4)).reshape(-1, 2, 2) + 1e-6 * np.eye(2)
        shapes = np.linalg.inv(sums)
        sizes = 2 * landmarks.variances / shapes.trace(0, 1, 2)
        covariances: Floats = shapes * sizes[:, None, None]
        return covariances

    def stored_invariants(self, landmarks: Landmarks) -> Callable[[Ints], Invariants] | None:
        """Return a function that looks up the stored lengths and areas among these landmarks."""
        stored, ids = self.invariants, self.database.tracks.id
        return None if stored is None else lambda rows: stored.among(ids[landmarks.features[rows]])

    def anchors(self, by_keyframes: bool) -> dict[int, complex]:
        """Return points that move with the map, by their ids. Merged ids still have a place."""
        tracks = self.database.tracks
        rows = np.flatnonzero((tracks.given >= 0) & ~tracks.wall)
        rows = rows[self.views.ids[tracks.feature[rows]] >= 0]
        places = tracks.place[tracks.feature[rows]]
        found = dict(zip(tracks.given[rows].tolist(), places.tolist(), strict=True))
        return found | dict(self.keyframe_anchors(self._anchoring())) if by_keyframes else found

    def keyframe_anchors(self, rows: Ints) -> list[tuple[int, complex]]:
        """Return two anchors for each keyframe, with negative ids."""
        ids, poses = self.database.keyframes.id[rows], self.database.keyframes.pose[rows]
        places = motion.positions(poses)
        places = np.append(places, places + _ANCHOR_ARM * np.exp(1j * poses[:, 2]))
        return list(zip(np.r_[-2 * ids - 1, -2 * ids - 2].tolist(), places.tolist(), strict=True))

    def last_anchors(self) -> list[tuple[int, complex]]:
        """Return the anchors of the two newest keyframes that have any."""
        self._last_anchors = self._last_anchors or self.keyframe_anchors(self._anchoring()[-2:])
        return self._last_anchors

    def _anchoring(self) -> Ints:
        keyframes = self.database.keyframes
        return np.flatnonzero(keyframes.kept & (keyframes.id % _ANCHOR_EVERY == 0))
