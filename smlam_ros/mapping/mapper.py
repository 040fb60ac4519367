"""The mapping stage: steps 3 to 8 of Pradalier's Table 1, once for each keyframe."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ..algebra import whiteners
from ..arrays import Bools, Floats, Ints, among
from ..association.correspondence import bound_covariance
from ..geometry import Pose
from ..localization.belief import Belief
from ..map import links
from ..map.audit import Audit
from ..map.database import Database, Kind
from ..map.map import Map
from ..matching.hypotheses import Hypotheses
from ..matching.walls import WallMatches, pair_walls
from ..models import motion
from ..models.features import in_map, seen_from
from ..models.horizon import horizon_of
from ..models.motion import COUNT
from ..settings import Settings
from ..tracking.keyframes import Keyframe
from ..tracking.local_map import LocalMap, Restart
from . import forgetting, recording, walls
from .cekf.estimator import CompressedEkf
from .estimator import Estimator, Marginal
from .graph import GraphEstimator
from .invariants import InvariantEstimator
from .waiting_room import WaitingRoom

_ESTIMATORS: dict[str, Callable[[Settings, Map], Estimator]] = {
    "gpf": GraphEstimator,
    "gpf_invariants": InvariantEstimator,
    "cekf": CompressedEkf,
}
_FORGET_EVERY = 40  # keyframes
_UNPLACED = 1e6  # m²; a track with a larger variance has no sighting left


class Orders(NamedTuple):
    """What the state allows, and what the checks have found."""

    keep: bool  # the keyframe is to be part of the map
    may_map: bool  # the pose is sure enough to change the published map from
    sure: bool
    draw: bool  # its scans are to show in the grid
    faulty: Collection[int] = ()  # landmarks that are missing, or have been moved
    slip: Floats | None = None  # the covariance of a possible slip since the doubt began


class Mapper:
    def __init__(self, settings: Settings, world: Map) -> None:
        self._settings, self._world, self._database = settings, world, world.database
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._limits = motion.LIMITS * motion.learnt(settings)
        self._waiting_room, self._audit = WaitingRoom(settings, world), Audit(world.database)
        self.estimator = _ESTIMATORS[settings.estimator](settings, world)
        self._first_scan = int(self._database.sightings.scan.max(initial=0))
        self._reviewed = self._database.keyframes.id.item(-1)  # no older keyframe will be dropped
        self._chain_start = self._doubt_start = self._reviewed  # ids of keyframes
        self._placed = False  # whether an odometry step will join the newest keyframe to the next

    def break_chain(self) -> None:
        """Start the next keyframe from a given pose, with no odometry step leading to it."""
        self._placed = False
        self.estimator.pause()

    @property
    def needs_keyframe(self) -> bool:
        return not self._placed or self.estimator.has_news

    def add(
        self,
        keyframe: Keyframe,
        local_map: LocalMap,
        hypotheses: Hypotheses,
        belief: Belief,
        orders: Orders,
        staying: Ints,
    ) -> Restart:
        """Store the keyframe, link and project. Return the result for the `staying` tracks."""
        world, database, live = self._world, self._database, local_map.tracks
        found = self._wall_pairs(keyframe, local_map, hypotheses.walls, belief, orders.may_map)
        self._add_keyframe(keyframe, local_map, orders)
        rows = recording.add_points(database, keyframe, live, local_map.points, self._first_scan)
        since = self._follow_jump(local_map, hypotheses, belief, orders, rows)
        linked = rows[hypotheses.tracks]
        usable = linked > hypotheses.landmarks.features
        links.relink(database.tracks, linked[usable], hypotheses.landmarks.features[usable])
        database.tracks.weak[linked[usable]] = True
        if found is not None:
            walls.add_walls(database, keyframe, found, orders.may_map)
        rejected = self._reject(orders, rows)

        stay = among(live.id, staying) & (rows >= 0) & ~live.moving & ~rejected
        world.all_tight = not (orders.sure and orders.keep) or world.invariants is not None
        world.changed()
        self.estimator.collect()
        ids, features = _latest(
            live.id[stay], database.tracks.feature[rows[stay]], live.last_seen[stay]
        )
        marginal = self.estimator.project(features, not orders.may_map, since)
        values = marginal.values.clip(-self._limits, self._limits)
        world.calibration = motion.Calibration(values, marginal.covariance[:COUNT, :COUNT])
        if orders.may_map:
            self._keep_up(keyframe, local_map, hypotheses, rows, marginal.pose)
        if orders.draw:
            world.scans.offer(keyframe.stamp, keyframe.views, keyframe.earlier_views)
        world.changed()
        world.doubled = orders.keep and self._audit.is_doubled(database.newest)
        restart = self._restart(marginal, ids, features)
        self._forget(ids)
        return restart

    def revise_now(self, density: float) -> None:
        """Revise the whole graph, and wait for the result."""
        for begin in (False, True):
            if begin:
                self.estimator.revise(density, at_once=True)
            self.estimator.settle()
            self.estimator.collect()

    def _wall_pairs(
        self,
        keyframe: Keyframe,
        local_map: LocalMap,
        proposed: WallMatches,
        belief: Belief,
        may_map: bool,
    ) -> WallMatches | None:
        """Associate the keyframe's lines with walls, before the pose and the map are updated."""
        if not (self._settings.uses_walls and (len(proposed.features) or may_map)):
            return None
        if len(proposed.features) and len(keyframe.views) == 1 and local_map.lines_are_new:
            return proposed
        walls, near = self._world.views.tight_walls, local_map.step_covariance
        return pair_walls(keyframe.lines, walls, belief.pose, near, belief.covariance)

    def _add_keyframe(self, keyframe: Keyframe, local_map: LocalMap, orders: Orders) -> None:
        database = self._database
        if self._placed:
            recording.add_step(database, keyframe, orders.keep)
            if self._world.hindsight:
                self._world.hindsight.add_keyframe(keyframe.step)
        else:
            recording.add_given(database, local_map.pose, local_map.pose_covariance, orders.keep)
            self._chain_start = self._doubt_start = database.keyframes.id.item(-1)
        if orders.keep and self._settings.uses_walls and len(keyframe.surfels.points):
            database.surfels[database.keyframes.id.item(-1)] = keyframe.surfels
        if orders.keep and self._settings.point_detector and keyframe.views:
            pose, view = keyframe.views[-1]
            database.keyframes.horizon[-1] = horizon_of(view, pose.yaw)
            database.keyframes.eye[-1] = pose.to_parent(view.origin)
        self._placed = True

    def _follow_jump(
        self,
        local_map: LocalMap,
        hypotheses: Hypotheses,
        belief: Belief,
        orders: Orders,
        rows: Ints,
    ) -> int | None:
        """Move the keyframes since a slip or a kidnapping. Return the first of them, if any."""
        database, ids = self._database, self._database.keyframes.id
        doubted = min(int(ids.searchsorted(self._doubt_start)), database.newest)
        if orders.sure:
            self._doubt_start = ids.item(-1) + 1
        slip = orders.slip if hypotheses.walls.slip is None else hypotheses.walls.slip
        if hypotheses.found is None and slip is None:
            return None
        first = database.tracks.first[rows[hypotheses.tracks]].min(initial=doubted)
        first = max(int(first), int(ids.searchsorted(self._chain_start)), self.estimator.oldest + 1)
        first = min(first, database.newest)
        if hypotheses.found is not None:
            _restart_tracks(database, rows[hypotheses.tracks], first)
        before = database.pose(first - 1).step_to(database.pose(first))
        arrival = database.steps.select(database.arrivals(np.array([first])))
        self._cut(
            first, belief.pose, self._bound if slip is None else slip, hypotheses.found is not None
        )
        if hypotheses.found is not None and arrival.kind[0] == Kind.WHEELS:
            # The fix may be false, or the jump may be a loop's drift. So the original step is kept
            # as an inactive link, which a revision can restore.
            ends = {"first": first - 1, "second": first, "kind": Kind.PLACE}
            database.steps.append(1, **ends, step=before, root=arrival.root, active=False)
        if hypotheses.walls.relocated:
            # The walls that gave the fix may be out of view. It is kept as a link between places.
            recording.tie_newest(database, first, belief.covariance, Kind.PLACE)
        return first

    def _cut(self, first: int, pose: Pose, doubt: Floats, unlink: bool) -> None:
        """Move the keyframes from one on rigidly, so that the newest comes to lie at a pose.

        The step into `first` was wrong, so it is replaced by one with a large covariance.
        """
        database, steps, tracks = self._database, self._database.steps, self._database.tracks
        self.estimator.moved(first)
        before, poses = database.pose(first), database.keyframes.pose
        poses[first:] = motion.moved_poses(
            pose.then(database.pose(database.newest).inverse()), poses[first:]
        )
        x, y, turn = before.step_to(database.pose(first))
        row = int(database.arrivals(np.array([first]))[0])
        covariance = np.linalg.inv(steps.root[row].T.dot(steps.root[row])) + doubt
        covariance += np.diag([x * x + y * y, x * x + y * y, turn * turn]).clip(0, 100.0)
        steps.step[row] = database.pose(steps.first[row]).step_to(database.pose(first))
        steps.jacobian[row], steps.root[row] = 0.0, whiteners(covariance)
        crossing = (steps.first < first) & (steps.second >= first) & (steps.kind >= Kind.SCAN)
        steps.remove(np.flatnonzero(crossing & (unlink | (steps.kind == Kind.SCAN))))

        later = database.sightings_since(first)
        if unlink:  # drop every association between sightings before and after the break
            spanning = tracks.first[database.sightings.track[later]] < first
            tracks.last[database.sightings.track[later[spanning]]] = first - 1
            database.sightings.remove(later[spanning])
            later, born = database.sightings_since(first), np.flatnonzero(tracks.first >= first)
            born = born[tracks.first[tracks.feature[born]] < first]
            links.relink(tracks, born, born)
        later = later[tracks.first[database.features_of(later)] >= first]
        seen = in_map(poses[database.sightings.keyframe[later]], database.seen(later))
        features = database.features_of(later)
        tracks.place[features], tracks.heading[features] = seen.places, seen.headings
        walls.stretch(database, later[seen.walls], anew=True)

    def _reject(self, orders: Orders, rows: Ints) -> Bools:
        """Retire faulty landmarks, except surveyed ones. Say which live tracks are retired too."""
        tracks, ids = self._database.tracks, self._world.views.ids
        if not orders.faulty:
            return np.zeros(len(rows), bool)
        faulty = np.flatnonzero(np.isin(ids, list(orders.faulty)))
        if orders.may_map:
            tracks.retired[faulty[~tracks.surveyed[faulty]]] = True
        theirs = among(tracks.feature[rows], faulty) & (rows >= 0)
        linked = rows[theirs & (tracks.feature[rows] != rows)]
        links.relink(tracks, linked, linked)
        return theirs & tracks.retired[rows]

    def _keep_up(
        self,
        keyframe: Keyframe,
        local_map: LocalMap,
        hypotheses: Hypotheses,
        rows: Ints,
        pose: Pose,
    ) -> None:
        database = self._database
        if self._settings.uses_walls:
            newest = database.sightings_since(database.newest)
            walls.stretch(database, newest[database.seen(newest).walls])
            self._world.changed()
            walls.carve(self._world, keyframe, pose)
        places = pose.to_parent(local_map.points)
        full = bool(self.estimator.trouble)
        self._waiting_room.update(
            keyframe.stamp, local_map.tracks, rows, places, hypotheses.suspects, full
        )

    def _restart(self, marginal: Marginal, ids: Ints, features: Ints) -> Restart:
        """Turn the marginal into the vehicle's frame."""
        points, by_points = seen_from(marginal.pose, marginal.points)
        jacobian = np.zeros((len(marginal.covariance),) * 2)
        cos, sin = np.cos(marginal.pose.yaw), np.sin(marginal.pose.yaw)
        jacobian[:3, COUNT : COUNT + 3] = (cos, sin, 0), (-sin, cos, 0), (0, 0, 1)
        jacobian[3 : COUNT + 3, :COUNT], jacobian[COUNT + 3 :, COUNT:] = np.eye(COUNT), by_points
        placed = np.flatnonzero(marginal.covariance.diagonal()[COUNT + 3 :: 2] < _UNPLACED)
        jacobian = jacobian[np.r_[: COUNT + 3, (COUNT + 3 + 2 * placed[:, None] + (0, 1)).ravel()]]
        ids, features = ids[placed], features[placed]
        return Restart(
            marginal.pose,
            self._world.calibration.values,
            ids,
            points[placed],
            jacobian.dot(marginal.covariance).dot(jacobian.T),
            self._database.tracks.id[features] != ids,
            self._world.views.ids[features],
        )

    def _forget(self, live: Ints) -> None:
        database, last = self._database, self.estimator.oldest - forgetting.MARGIN
        first = int(database.keyframes.id.searchsorted(self._reviewed, "right"))
        if last - first >= _FORGET_EVERY and not self.estimator.busy:
            self._reviewed = database.keyframes.id.item(last - 1)
            rows = forgetting.needless(database, first, last)
            self._world.retie(rows)
            forgetting.drop_keyframes(database, rows)
            forgetting.drop_tracks(database, last - len(rows), live)
            self._world.changed()


def _restart_tracks(database: Database, rows: Ints, keyframe: int) -> None:
    """Let tracks begin at a keyframe at the earliest, and forget their sightings before it."""
    sightings, tracks = database.sightings, database.tracks
    if len(rows := rows[tracks.first[rows] < keyframe]):
        sightings.remove(
            np.flatnonzero(among(sightings.track, rows) & (sightings.keyframe < keyframe))
        )
        tracks.first[rows] = keyframe


def _latest(ids: Ints, features: Ints, stamps: Floats) -> tuple[Ints, Ints]:
    """Of the tracks that belong to one feature, keep the one that was seen last."""
    order = (-stamps).argsort(kind="stable")
    kept = np.sort(order[np.unique(features[order], return_index=True)[1]])
    return ids[kept], features[kept]
