"""The one path by which links are made and undone: propose, project, test, keep or undo.

It serves a revisit, a loop, a duplicate and a later drive alike. It works on a copy of the whole
database, so that it can run on another thread.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..association.growth import TIE, Choice
from ..geometry import chi_squared_limit
from ..map import links
from ..map.database import ORIGIN, Database, Kind, Steps
from ..models import motion
from ..models.features import OVERCONFIDENCE
from ..models.motion import COUNT
from . import proposals
from .passes import odds_against
from .projection import Prior, Projection
from .relations import patch_blocks, structure_blocks
from .walls import stretch

_OPEN_TRACKS = 20  # a track's link stays open until this many newer tracks exist to test it
_OPEN_LOOP_TRACKS = 100  # the same for a weak link: enough to tell apart the parts of a regular row
OPEN_KEYFRAMES = 60  # the same for a link between places
# A break in the path is undone if the odometry's step gives more than this share of the links
# across it. It is below 1 because a few of those links are always false.
_AS_MANY = 0.8
_PLACE_SPACING, _MOST_PLACES = 6, 3  # keyframes between those that are correlated, and their number


class Request(NamedTuple):
    database: Database  # a copy
    prior: Prior  # of the calibration
    values: Floats
    since: int  # the first keyframe that no revision has looked at
    density: float  # of landmarks, in a square metre
    structure: bool  # take walls to meet at right angles


def whole_projection(
    database: Database, parents: Ints, active: Bools, prior: Prior, values: Floats, structure: bool
) -> Projection:
    """Return the problem of the whole graph, with these links between tracks and between places."""
    features = links.features_under(parents)
    projection = Projection(
        database,
        np.arange(ORIGIN + 1, len(database.keyframes)),
        active.nonzero()[0],
        database.sightings_since(ORIGIN),
        database.tracks.surveyed,
        prior,
        values,
        features,
    )
    projection.relations.append(functools.partial(patch_blocks, database, features))
    if structure:
        projection.relations.append(functools.partial(structure_blocks, database))
    return projection


def _is_loop(steps: Steps) -> Bools:
    loops: Bools = (steps.kind == Kind.PLACE) & (steps.second > steps.first + 1)
    return loops


def _relinked(parents: Ints, choice: Choice) -> Ints:
    """Return the parents with each chosen track linked to the oldest of its partners."""
    parents = parents.copy()
    np.minimum.at(parents, choice.first, choice.second)
    return parents


class Revision:
    """One revision, computed on construction. `database` then has the new links and map."""

    def __init__(self, request: Request) -> None:
        self._request, self.database, self.values = request, request.database, request.values
        database, tracks = self.database, self.database.tracks
        self.parents_before = tracks.parent.copy()
        links.relink(tracks, np.arange(len(tracks)), tracks.parent)
        projection = self._projected(tracks.parent, database.steps.active, 2)
        self._adopt(projection)
        self._tried = projection, database.steps.active.copy()
        cost, (parents, active) = projection.cost, self._proposed(projection)
        regrouped = links.features_under(parents) != tracks.feature
        switched = active != database.steps.active
        if regrouped.any() or switched.any():
            revised = self._with_links(parents, active)
            freedom = 2 * int(regrouped.sum()) + 3 * int(switched.sum())
            if revised.cost - cost < OVERCONFIDENCE * chi_squared_limit(freedom):
                links.relink(tracks, np.arange(len(tracks)), parents)
                database.steps.active[:], projection = active, revised
                self._adopt(projection)
        else:
            tracks.parent[:] = parents
        joint = projection.covariance(np.array([database.newest]), parents[:0])
        self.calibration = motion.Calibration(projection.likeliest()[:COUNT], joint[:COUNT, :COUNT])
        self.pose_covariance = OVERCONFIDENCE * joint[COUNT:, COUNT:]  # of the newest keyframe
        walls = np.flatnonzero(tracks.wall[database.sightings.track])
        stretch(database, walls, anew=True)
        since = max(min(request.since, database.newest - OPEN_KEYFRAMES), ORIGIN + 1)
        younger, older = proposals.duplicates(database, projection, since)
        if len(younger):
            # They may coincide only through a false loop closure. So while any weak link is open,
            # the merge is weak too, and can be undone with it.
            tracks.weak[younger] = self._weak_links()[self._open_tracks()].any()
            links.relink(tracks, younger, older)
            np.minimum.at(tracks.angle_variance, older, tracks.angle_variance[younger])
            stretch(database, walls)
        del self._tried  # scipy leaks a sparse factorization that another thread frees

    def _proposed(self, projection: Projection) -> tuple[Ints, Bools]:
        """Set the open links aside, and decide them afresh. Return all links as they then are."""
        database, request = self.database, self._request
        tracks, steps, newest = database.tracks, database.steps, database.newest
        undecided, parents = self._open_tracks(), tracks.parent.copy()
        parents[undecided] = undecided
        open_loops = self._open_places() & steps.active
        walls = np.flatnonzero(tracks.wall & (tracks.first > newest - OPEN_KEYFRAMES))
        settled, held = parents.copy(), steps.active & ~open_loops
        if open_loops.any():  # walls paired through a false loop closure would seem to confirm it
            settled[walls] = walls
        if open_loops.any() or (settled != tracks.parent).any():
            projection = self._projected(settled, held, 1)
        found, projection, mended = self._linked_points(projection, settled, held, undecided)
        restored = np.isin(np.arange(len(steps)), mended)
        if (weak := found.odds <= 0).any():
            linked = self._with_links(_relinked(parents, found), steps.active | restored)
            against = odds_against(database, linked) - odds_against(database, projection)
            # Each revision is another chance of a false match, so a new link needs higher odds than
            # one that already exists.
            new = tracks.feature[found.first] != tracks.feature[found.second]
            found = found.select(~weak | (found.leads > TIE + np.maximum(against, new * TIE)))
        parents = _relinked(parents, found)
        taken = parents[found.first] == found.second
        tracks.weak[found.first[taken]] = found.odds[taken] <= 0

        if database.surfels:
            for keyframe in range(newest, request.since - 1, -_PLACE_SPACING)[:_MOST_PLACES]:
                proposals.add_places(database, projection, keyframe)
        active = steps.active.copy()
        active[mended] = True
        if len(rows := self._open_places().nonzero()[0]):
            active[rows] = proposals.place_links(database, projection, rows)
            undone = rows[steps.active[rows] & ~active[rows]]
            if active[rows].sum() < len(undone):
                walls = walls[tracks.first[walls] > steps.second[undone].min()]
                parents[walls] = walls
        return parents, active

    def _linked_points(
        self, projection: Projection, settled: Ints, held: Bools, undecided: Ints
    ) -> tuple[Choice, Projection, list[int]]:
        """Return the open tracks' links, the projection that gave them, and the steps to restore.

        Relocation can mistake a loop's drift for a kidnapping, and break the path. If the
        odometry's step across a break lets about as many tracks be linked, there was no kidnapping.
        """
        database, steps = self.database, self.database.steps
        found = self._point_links(projection, settled, undecided)
        since = database.tracks.first[undecided].min(initial=database.newest + 1)
        breaks = (steps.kind == Kind.PLACE) & ~(_is_loop(steps) | held) & (steps.second >= since)
        mended: list[int] = []
        for row in breaks.nonzero()[0].tolist():
            tried = np.arange(len(steps)) == row
            active = held | tried
            active[mended] = True
            unbroken = self._projected(settled, active, trusted=tried)
            rival = self._point_links(unbroken, settled, undecided)
            ours, its = (self._links_across(one, steps.second[row]) for one in (found, rival))
            if its > _AS_MANY * ours:
                found, projection = rival, unbroken
                mended.append(row)
        return found, projection, mended

    def _with_links(self, parents: Ints, active: Bools) -> Projection:
        """Return the projection with these links, reusing the last one if they are the same."""
        projection, was_active = self._tried
        features, new = links.features_under(parents), active & ~self.database.steps.active
        if not (np.array_equal(features, projection.owners) and np.array_equal(active, was_active)):
            self._tried = self._projected(parents, active, trusted=new), active
        return self._tried[0]

    def _point_links(self, projection: Projection, settled: Ints, undecided: Ints) -> Choice:
        features, density = links.features_under(settled), self._request.density
        return proposals.point_links(self.database, projection, features, undecided, density)

    def _links_across(self, choice: Choice, keyframe: int) -> int:
        """Count the tracks from a keyframe on that are paired with one from before it."""
        born = self.database.tracks.first
        across = (born[choice.first] >= keyframe) & (born[choice.second] < keyframe)
        return len(np.unique(choice.first[across]))

    def _open_places(self) -> Bools:
        """Say which steps are recent links between places."""
        steps, oldest = self.database.steps, self.database.newest - OPEN_KEYFRAMES
        is_open: Bools = _is_loop(steps) & (steps.second > oldest)
        return is_open

    def _weak_links(self) -> Bools:
        tracks = self.database.tracks
        weak: Bools = tracks.weak & (tracks.parent != np.arange(len(tracks)))
        return weak

    def _open_tracks(self) -> Ints:
        """Return the rows of the newest point tracks, which are open to revision."""
        tracks = self.database.tracks
        rows = np.flatnonzero(
            ~(tracks.wall | tracks.moving | tracks.retired) & (tracks.first > ORIGIN)
        )
        # Tracks seen from one viewpoint may be stray reflections, and do not count as newer tracks.
        # They are still revised if linked, since they could keep a false loop closed.
        counted = tracks.score[rows] > 1
        newer = counted[::-1].cumsum()[::-1] - counted
        # Tracks newer than a weak link stay open with it, since a better hypothesis would use them.
        weak = self._weak_links()[rows] & (newer < _OPEN_LOOP_TRACKS)
        longer = np.logical_or.accumulate(weak) | (tracks.last[rows] >= self._request.since)
        is_open = newer < np.where(longer, _OPEN_LOOP_TRACKS, _OPEN_TRACKS)
        return rows.compress(is_open & (counted | (tracks.parent[rows] != rows)))

    def _projected(
        self, parents: Ints, active: Bools, most_steps: int = 10, trusted: Bools | None = None
    ) -> Projection:
        """Solve the whole graph with these links, starting from the database's estimate."""
        request = self._request
        projection = whole_projection(
            self.database, parents, active, request.prior, self.values, request.structure
        )
        if trusted is not None:
            projection.trusted = trusted[active]
        projection.solve(most_steps)
        return projection

    def _adopt(self, projection: Projection) -> None:
        projection.store()
        self.values, tracks = projection.values, self.database.tracks
        for result in (tracks.place, tracks.heading):  # a track that is unlinked later starts here
            result[:] = result[tracks.feature]
