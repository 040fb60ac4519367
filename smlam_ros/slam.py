"""One scan's work. This is the only module that knows all the stages."""

from __future__ import annotations

import math
from typing import NamedTuple

from .arrays import Floats
from .frontend import calibration
from .frontend.frontend import PRIOR_POINTS, Frontend
from .frontend.local_map import LocalMap
from .geometry import Pose, pose_covariance_in_parent
from .localization.census import Census
from .localization.estimate import Estimate, State
from .localization.monitor import Monitor
from .localization.pose import Localizer
from .localization.status import Status
from .map.saved_map import SavedMap
from .mapping.cekf.estimator import CompressedEkf
from .mapping.mapper import Mapper
from .mapping.release import leaving_tracks
from .mapping.scene import Scene, records_of
from .matching.matcher import Matcher
from .matching.matches import Fix, Matches, Prediction
from .sensing.odometry import Motion
from .sensing.view import Sensed
from .settings import Settings

_WALL_PRIOR = 4.0  # times the walls' covariance is the prior that poles are sought from


class Located(NamedTuple):
    """A scan whose pose is known, and whose work on the map is still to do."""

    local_map: LocalMap
    prediction: Prediction
    matches: Matches
    fix: Fix | None
    status: Status
    estimate: Estimate


class Slam:
    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self._settings, self._mapping = settings, settings.mode == "slam"
        self._frontend = Frontend(settings, saved.calibration, saved.calibration_covariance)
        self.matcher = Matcher(settings)
        self._localizer, self._monitor = Localizer(settings), Monitor(settings)
        self.mapper = Mapper(settings, saved, self._frontend.calibrated())
        self.map, estimator = self.mapper.map, self.mapper.estimator
        self._joint_filter: CompressedEkf | None = None  # of the vehicle and the walls
        if settings.uses_walls and isinstance(estimator, CompressedEkf):
            self._joint_filter = estimator
        self.census = Census(self.map.landmarks)
        self._local_map: LocalMap | None = None  # the last scan's
        self._fix: Fix | None = None
        self._last_good_pose = saved.pose

    def locate(
        self, stamp: float, sensed: Sensed, wheels: Motion, hurried: bool = False
    ) -> Located:
        """Find the pose: steps 1 and 2 of Pradalier's Table 1. `update_map` must follow."""
        local_map = self._frontend.update(stamp, sensed, wheels, hurried)
        prediction = self._predict(local_map)
        matches = self.matcher.match(local_map, self.map, prediction)
        fix = self._localizer.localize(local_map, matches, self.map, prediction)
        if fix and fix.misfits:
            matches = matches._replace(identities=matches.identities.retracting(fix.misfits))
        status = self._monitor.judge(fix, matches, local_map, self.map, prediction)
        estimate = self._estimate(local_map, prediction, matches, fix, status)
        return Located(local_map, prediction, matches, fix, status, estimate)

    def update_map(self, located: Located) -> Estimate:
        """Do steps 3 to 8, which may be slow. The pose changes if the map moves under it."""
        local_map, prediction, matches, fix, status, estimate = located
        mapper, identities, evidence = self.mapper, matches.identities, status.evidence
        if fix and evidence.new_viewpoint and status.state is State.TRACKING:
            faulty = self.census.update(local_map, identities, fix.pose, evidence, self._mapping)
            evidence = evidence._replace(faulty=tuple(faulty)) if faulty else evidence
        if identities.moved != self.census.moved:
            identities = identities._replace(moved=self.census.moved)
        needed = {*mapper.estimator.awaited, *matches.loop}
        leaving = leaving_tracks(local_map, identities, status.lost, needed)
        if matches.overruled is not None:
            leaving |= self._cut_loose(local_map, matches)
        if fix and status.may_map and (self._mapping or self._joint_filter):
            scene = Scene(local_map, identities, fix)
            if self._joint_filter and status.slip is not None:
                self._joint_filter.vehicle.slip(fix.pose, status.slip)
            if self._mapping:
                _, identities, fix = mapper.update(scene, matches, evidence, leaving)
            else:  # among walls the filter holds the pose, even on a frozen map
                _, identities, fix = mapper.estimator.update(scene, matches, evidence)
        else:
            mapper.pause()
        if leaving and self._mapping:
            mapper.record(local_map, identities, leaving)

        self._frontend.release(leaving)
        self.matcher.adopt(identities.without(leaving))
        self._local_map, self._fix = local_map, fix
        if fix:
            self._renew_prior(fix, located)
        if identities is not matches.identities or fix is not located.fix:
            matches = matches._replace(identities=identities)
            estimate = self._estimate(local_map, prediction, matches, fix, status)
        if estimate.sure:
            self._last_good_pose = estimate.pose
        return estimate

    @property
    def size(self) -> int:
        walls = int(self.map.walls.verified.sum()) if self._joint_filter else 0
        return len(self.map.landmarks) + walls

    @property
    def shapes(self) -> dict[int, str]:
        return self.map.landmarks.shapes

    @property
    def trouble(self) -> str:
        return self.mapper.estimator.trouble

    @property
    def calibration(self) -> dict[str, float]:
        return dict(zip(calibration.NAMES, self.calibrated()[0].tolist(), strict=True))

    def calibrated(self) -> tuple[Floats, Floats]:
        """Return the calibration's values and their covariance. Walls teach only their filter."""
        own = self._frontend.calibrated()
        other = self._joint_filter.calibrated() if self._joint_filter else own
        return other if other is not own and other[1].trace() < own[1].trace() else own

    def anchors(self) -> dict[int, complex]:
        """Return points that move with the map, by their ids."""
        self._write_walls()
        return self.map.anchors()

    def set_pose(self, pose: Pose, covariance: Floats, trusted: bool) -> None:
        """Start from a pose. Its covariance is along the map's axes."""
        self.forget_pose()
        self._fix = Fix(pose, pose_covariance_in_parent(pose.inverse(), covariance))
        self._carry_prior(pose, self._fix.covariance)
        if self._joint_filter:
            self._joint_filter.place(self._fix)
        self._monitor.take_hint(covariance, trusted)

    def forget_pose(self) -> None:
        if self._mapping and self._local_map:
            self.mapper.record(self._local_map, self.matcher.identities, self._local_map.rows)
        self._local_map = self._fix = None
        self._frontend.release()
        self.matcher.reset()
        self._localizer.reset()
        self._monitor.forget_pose()
        self.mapper.pause(forget_drift=True)
        if self._joint_filter:
            self._joint_filter.place(None)

    def prepare_search(self) -> None:
        if self._settings.point_detector:
            self.matcher.recovery.prepare(self.map)

    def settle(self) -> None:
        """Wait for the work on other threads."""
        self.matcher.recovery.settle()
        self.mapper.estimator.settle()

    def set_mode(self, mode: str) -> None:
        if (mapping := mode == "slam") == self._mapping:
            return
        self._mapping, identities = mapping, self.matcher.identities
        if mapping:
            self.mapper.resume(identities.landmarks)
        elif self._local_map:
            self.mapper.withhold(self._local_map, identities)
        self.mapper.pause(forget_drift=True)
        if self._joint_filter:
            self._joint_filter.restart(not mapping, self._fix)

    def snapshot(self) -> SavedMap:
        """Return the map with all that the local map knows so far. Nothing changes."""
        live, local_map = [], self._local_map
        if self._mapping and local_map:
            live = records_of(local_map, self.matcher.identities, local_map.rows)
        self._write_walls()
        values, covariance = self.calibrated()
        return self.mapper.snapshot(live)._replace(
            pose=self._last_good_pose,
            calibration=tuple(values.tolist()),
            calibration_covariance=tuple(map(tuple, ((covariance + covariance.T) / 2).tolist())),
        )

    def _predict(self, local_map: LocalMap) -> Prediction:
        self._monitor.notice(local_map)
        self.matcher.forget(local_map.sighting.caught)
        monitor, machine, estimator = self._monitor, self._monitor.machine, self.mapper.estimator
        fix = self._localizer.predict(local_map, self.matcher.identities, self.map, machine.sure)
        trust = machine.sure, machine.lost, monitor.unproven_since, monitor.suspect
        joint = estimator.predict(local_map)
        return Prediction(fix, joint, *trust, self._mapping, bool(estimator.awaited))

    def _cut_loose(self, local_map: LocalMap, matches: Matches) -> set[int]:
        """Return the tracks that held the pose before it was found elsewhere. They must go."""
        assert matches.overruled is not None
        old = matches.overruled
        if self._mapping and old.landmarks.keys().isdisjoint(matches.new):  # else they were wrong
            self.mapper.record(local_map, old, old.landmarks)
        self.mapper.pause(forget_drift=True)
        return {*old.landmarks, *old.priors}.difference(matches.new)

    def _renew_prior(self, fix: Fix, located: Located) -> None:
        """Give the points a pose to be sought from, where they do not hold one themselves."""
        by_points, status = located.prediction.fix, located.status
        if status.may_map and len(located.matches.walls.ids) and len(status.evidence.seen) < 2:
            self._carry_prior(fix.pose, _WALL_PRIOR * fix.covariance)
        elif by_points and not by_points.held and not located.matches.new:
            self._carry_prior(by_points.pose, by_points.covariance)

    def _carry_prior(self, pose: Pose, covariance: Floats) -> None:
        if self._settings.point_detector:
            tracks, places = self._frontend.carry_prior(covariance), pose.to_parent(PRIOR_POINTS)
            self.matcher.set_prior(dict(zip(tracks, places.tolist(), strict=True)))

    def _write_walls(self) -> None:
        if self._joint_filter and self._joint_filter.walls:
            self._joint_filter.walls.write(everything=True)

    def _estimate(
        self,
        local_map: LocalMap,
        prediction: Prediction,
        matches: Matches,
        fix: Fix | None,
        status: Status,
    ) -> Estimate:
        points, lines = local_map.sighting.detections.points, local_map.lines
        head = local_map.stamp, fix and fix.pose, status.covariance, status.state, status.reason
        ends = lines.ends() if self._joint_filter else ()
        if fix is None:
            return Estimate(*head, points, segments=ends)
        landmarks, position = matches.identities.landmarks, self.map.landmarks.position
        seen = local_map.sighting.tracks.items()
        pairs = tuple([(row, landmarks[track]) for row, track in seen if track in landmarks])
        gaps = [abs(fix.pose.to_parent(points.item(row)) - position(key)) for row, key in pairs]
        residual = math.hypot(*gaps) / math.sqrt(len(gaps) or 1)
        shift = (
            prediction.joint.shift.then(local_map.shift) if prediction.joint else local_map.shift
        )
        if self._joint_filter and (walls := self._joint_filter.walls):
            anchors = [(key, self.map.wall_anchors[key]) for key in walls.anchors.holding]
        else:
            anchors = [(landmarks[key], position(landmarks[key])) for key in sorted(landmarks)[-4:]]
        if not prediction.joint:
            known = local_map.calibration, local_map.calibration_covariance
            back = calibration.unproven_lead(*known, local_map.step.lag_velocity)
            head = (head[0], fix.pose.then(back), *head[2:])
            points, shift = back.from_parent(points), back.step_to(shift)
        sure = status.may_map and status.state is not State.LOST
        return Estimate(
            *head, points, pairs, residual, shift, sure, tuple(anchors), ends, status.quality
        )
