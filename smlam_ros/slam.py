"""One scan's work. This is the only module that knows all the stages."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Ints
from .association.correspondence import bound_covariance
from .geometry import Pose, pose_covariance_in_parent, position_variance
from .localization.belief import Belief, localize
from .localization.census import Census
from .localization.estimate import Estimate, State
from .localization.monitor import Monitor
from .localization.motion_filter import MotionFilter
from .localization.state_machine import Phase
from .localization.status import DOUBLED, Status
from .map.hindsight import Hindsight
from .map.saved_map import SavedMap
from .mapping import loading, saving
from .mapping.mapper import Mapper, Orders
from .matching.hypotheses import Hypotheses
from .matching.matcher import Matcher
from .models import motion
from .sensing.odometry import Motion
from .sensing.view import Sensed
from .settings import Settings
from .tracking.local_map import LocalMap
from .tracking.tracker import Tracker

_ANCHORS = 4  # most landmarks that an estimate lists as its anchors
_NEWS = 0.05  # m; a smaller correction by the projection is published with the next scan
_BLURRED = 0.025  # rad; scans with a larger heading stddev would smear the grid's walls


class Located(NamedTuple):
    """A scan whose pose is known, and whose work on the map is still to do."""

    local_map: LocalMap
    hypotheses: Hypotheses
    belief: Belief
    status: Status
    estimate: Estimate
    carried: bool = False  # the scan was skipped, so only `estimate` is new


class Slam:
    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self._settings, self._loaded, self._mapping = settings, saved, settings.mode == "slam"
        self.map = world = loading.load(saved, settings)
        self._tracker = Tracker(settings, world.calibration, world.database.new_track_ids)
        self.matcher, self._monitor = Matcher(settings), Monitor(settings)
        self.mapper, self._motion_filter = Mapper(settings, world), MotionFilter(settings)
        self.census = Census(world, self._tracker.field_of_view)
        self.shapes = {one.id: one.shape for one in saved.landmarks if one.shape}
        self._last: Located | None = None
        self._since_keyframe = Pose()  # the step from the last keyframe to `_last`
        self._last_good_pose, self._faulty = saved.pose, set[int]()
        self.forget_pose()

    def locate(
        self, stamp: float, sensed: Sensed, wheels: Motion, hurried: bool = False
    ) -> Located:
        """Find the pose: steps 1 and 2 of Pradalier's Table 1. `update_map` must follow."""
        urgent = self.mapper.needs_keyframe
        if self._last and not urgent:
            values = self.map.calibration.values
            if estimate := self._motion_filter.carry(stamp, sensed, wheels, values):
                return self._last._replace(estimate=estimate, carried=True)
        wheels = self._motion_filter.since_used(wheels)
        local_map = self._tracker.update(stamp, sensed, wheels, hurried, self._monitor.machine.sure)
        local_map = local_map._replace(keyframe_due=True) if urgent else local_map
        trust = self._monitor.trust(local_map, self._mapping)
        hypotheses = self.matcher.propose(local_map, self.map, trust)
        belief = localize(local_map, hypotheses, self.map, self._settings)
        status = self._monitor.judge(belief, hypotheses, local_map, self.map, trust)
        estimate = self._estimate(local_map, belief.pose, belief.landmarks, status)
        return Located(local_map, hypotheses, belief, status, estimate)

    def update_map(self, located: Located) -> Estimate:
        """Do steps 3 to 8, which may be slow. The pose changes if the map moves under it."""
        if located.carried:
            return self._note(located.estimate)
        local_map, _, belief, status, estimate, _ = self._last = located
        doubled = status.reason == DOUBLED  # if the site has changed, its old landmarks must go
        if status.evidence.new_viewpoint and (status.state is State.TRACKING or doubled):
            self._faulty.update(
                self.census.update(local_map, belief, status.evidence, self._mapping)
            )
            self.map.displaced = self.census.moved
        self._since_keyframe, landmarks = local_map.since_keyframe, belief.landmarks
        if local_map.keyframe_due or belief.decisive or status.slip is not None:
            (estimate, landmarks), self._since_keyframe = self._add_keyframe(located), Pose()
        self._motion_filter.learn(local_map, estimate, landmarks)
        return self._note(estimate)

    @property
    def size(self) -> int:
        landmarks, walls = self.map.views.counts
        return landmarks + walls * self._settings.uses_walls

    @property
    def trouble(self) -> str:
        """Why the map cannot grow, if it cannot."""
        return self.mapper.estimator.trouble

    @property
    def last(self) -> Located | None:
        """The last scan, unless the pose has been forgotten since."""
        return self._last

    @property
    def calibration(self) -> dict[str, float]:
        return dict(zip(motion.NAMES, self.map.calibration.values.tolist(), strict=True))

    def calibrated(self) -> tuple[Floats, Floats]:
        """Return the calibration's values and their covariance."""
        return self.map.calibration

    def anchors(self) -> dict[int, complex]:
        """Return points that move with the map, by their ids."""
        return self.map.anchors(by_keyframes=self._settings.uses_walls)

    def set_pose(self, pose: Pose, covariance: Floats, trusted: bool) -> None:
        """Start from a pose. Its covariance is along the map's axes."""
        self.forget_pose()
        self._tracker.place(pose, pose_covariance_in_parent(pose.inverse(), covariance))
        self._monitor.take_hint(covariance, trusted)

    def resume(self) -> None:
        """Continue the drive on which the map was saved, so that both share one calibration."""
        if self._loaded.graph:
            loading.resume(self.map, self._loaded.graph, self._settings)

    def forget_pose(self) -> None:
        bounds = self._settings.position_bound, self._settings.heading_bound
        self._tracker.place(self._last_good_pose or Pose(), bound_covariance(*bounds))
        self.mapper.break_chain()
        self.matcher.reset()
        self._monitor.forget_pose()
        self.map.all_tight, self._last = True, None
        self.map.changed()

    def prepare_search(self) -> None:
        if self._settings.point_detector:
            self.matcher.search.prepare(self.map)

    def settle(self) -> None:
        """Wait for the work on other threads."""
        self.matcher.search.settle()
        self.mapper.estimator.settle()

    def set_mode(self, mode: str) -> None:
        if (mapping := mode == "slam") != self._mapping:
            self._mapping = mapping
            self.mapper.estimator.pause()

    def keep_path(self) -> None:
        """Remember every scan from now on, so that `finish` can return its pose in hindsight."""
        if self.mapper.estimator.has_hindsight:
            self.map.hindsight = Hindsight(self.map.database)

    def finish(self) -> dict[float, Pose]:
        """Revise the whole map with all that has been measured. Return the path, if it was kept."""
        if self._last and self._mapping and self._last.status.may_map:
            self.settle()
            self._motion_filter.need_next()
            if (
                any(self._last.local_map.since_keyframe)
                and self._tracker.tracks is self._last.local_map.tracks
            ):
                self._add_keyframe(self._last)
            for _ in range(2):
                self.mapper.revise_now(self._tracker.field_of_view.density)
        return self.map.hindsight.path() if self.map.hindsight else {}

    def snapshot(self) -> Callable[[], SavedMap]:
        """Return a function that builds the map as of the last keyframe, on any thread."""
        world, pose = self.map.copy(), self._last_good_pose
        values, covariance = world.calibration
        return lambda: saving.saved(world, self._loaded)._replace(
            pose=pose,
            calibration=tuple(values.tolist()),
            calibration_covariance=tuple(map(tuple, ((covariance + covariance.T) / 2).tolist())),
        )

    def _note(self, estimate: Estimate) -> Estimate:
        """Keep a scan's pose for the path in hindsight, and for the next start."""
        if self.map.hindsight and estimate.pose:
            to_base = estimate.scanner_shift.step_to(self._motion_filter.step)
            self.map.hindsight.add_scan(estimate.stamp, self._since_keyframe, to_base)
        if estimate.sure:
            self._last_good_pose = estimate.pose
        return estimate

    def _add_keyframe(self, located: Located) -> tuple[Estimate, Ints]:
        """Return the new estimate, and the id of each track's landmark."""
        local_map, hypotheses, belief, status, *_ = located
        machine, tracker = self._monitor.machine, self._tracker
        believed = not (machine.lost or machine.phase is Phase.HINTED or local_map.setup_fault)
        keep, may_map = self._mapping and believed, self._mapping and status.may_map
        draw = status.may_map and status.covariance[2, 2] <= _BLURRED**2
        draw &= self._mapping or not self._loaded.grid  # localizing keeps a saved grid as it is
        orders = Orders(keep, may_map, machine.sure, draw, self._faulty, status.slip)
        staying, self._faulty = tracker.staying(local_map.stamp, machine.lost), set()
        restart = self.mapper.add(
            tracker.take_keyframe(), local_map, hypotheses, belief, orders, staying
        )
        tracker.restart(restart, local_map.stamp)
        if may_map:
            self.mapper.estimator.revise(tracker.field_of_view.density)
        landmarks = np.full(len(local_map.tracks), -1)
        landmarks[local_map.tracks.id.searchsorted(restart.tracks)] = restart.landmarks
        moved = abs(restart.pose.position - belief.pose.position) > _NEWS
        pose = restart.pose if moved else belief.pose
        return self._estimate(local_map, pose, landmarks, status), landmarks

    def _estimate(
        self, local_map: LocalMap, pose: Pose, landmarks: Ints, status: Status
    ) -> Estimate:
        """Build the output from the estimator's `pose` and each track's landmark id."""
        shift, detections = local_map.shift, local_map.detections.points
        ends = shift.to_parent(local_map.lines.ends()) if self._settings.uses_walls else ()
        base = pose.then(shift.inverse()) if status.placed else None
        by_shift = pose_covariance_in_parent(pose, local_map.shift_covariance)
        covariance = status.variance_factor * (status.covariance + by_shift)
        head = local_map.stamp, base, covariance, status.state, status.reason
        if base is None:
            return Estimate(*head, shift.to_parent(detections), segments=ends)
        known, seen = self.map.views.landmarks, np.append(landmarks, -1)[local_map.seen]
        rows = np.flatnonzero(seen >= 0)
        gaps = pose.to_parent(detections[rows]) - known.points[known.ids.searchsorted(seen[rows])]
        newest = landmarks[landmarks >= 0][-_ANCHORS:]
        anchors = list(
            zip(newest.tolist(), known.points[known.ids.searchsorted(newest)].tolist(), strict=True)
        )
        if self._settings.uses_walls and len(anchors) < 2:
            anchors = self.map.last_anchors()
        # To a vehicle that only localizes, the map is true by definition.
        drift = self._mapping and self.mapper.estimator.drift(pose, local_map.pose_covariance)
        return Estimate(
            *head,
            shift.to_parent(detections),
            tuple(zip(rows.tolist(), seen[rows].tolist(), strict=True)),
            math.sqrt(np.vdot(gaps, gaps).real / (len(gaps) or 1)),
            shift,
            status.may_map and status.state is not State.LOST and not local_map.travel.set_aside,
            tuple(anchors),
            ends,
            status.quality,
            math.sqrt(max(position_variance(covariance), drift)),
        )
