"""One scan's work with walls: first the poles', as ever, and then the walls'."""

from __future__ import annotations

import math

import numpy as np

from ..frontend import calibration
from ..geometry import Array, Pose, pose_covariance_in_parent
from ..localization.estimate import Estimate, State
from ..map.saved_map import SavedMap
from ..mapping.anchoring import plant_datum
from ..mapping.confidence import ADRIFT, COASTING, is_adrift
from ..mapping.slam import ANYWHERE, Slam
from ..mapping.tracking import VIEWPOINT_SPACING
from ..mapping.vehicle_filter import HEAD
from ..sensing.detectors.segments import extract_segments
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from ..settings import Settings
from .backend import WallEkf
from .locator import Pairing, Sight, WallLocator
from .mapper import WallMapper
from .pegs import Pegs
from .wall_map import WallMap

_MISFIT = "the walls in view do not fit the map at this pose"
_UNPLACED = "a map of walls cannot be searched; give the pose, as initial_pose or on initialpose"
_PATIENCE = 1.0  # s for which the walls may contradict the pose until it is lost
_FIRM, _SUDDEN = 4.0, 0.3  # m and s: so much wall does not leave the view so fast
_HELD = 0.5**2  # m²; in a bare corridor the pose grows vaguer than this, and is dead-reckoned


class WallSlam(Slam):
    backend: WallEkf
    _doubt: str

    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self.walls = WallMap(saved.walls)
        super().__init__(settings, saved)
        self._wall_locator = WallLocator(settings, self.backend)
        self._wall_mapper, self._pegs = WallMapper(settings, self.backend), Pegs(self.backend)
        self._viewpoint = complex("inf")
        self._forget()

    def update(self, stamp: float, motion: Motion, sensed: Sensed) -> Estimate:
        self.backend.believed = not self._doubt
        poles = super().update(stamp, motion, sensed)
        self._hear_poles(poles, motion)
        sight = self._sight(sensed)
        poles = poles._replace(segments=sight.segments.ends())
        if not self._placed:
            return poles if self.searchable else poles._replace(reason=_UNPLACED)
        if self._doubt:
            found = self._wall_locator.search(sight)
            if found.walls:
                self._doubt, self._misfit_since = "", math.inf
        else:
            found = self._wall_locator.follow(sight, self.backend.sighting.counts)
            self._check(stamp, sight, found)
        if not self._doubt:
            if self._mode == "slam":
                self._wall_mapper.update(stamp, sight, found)
            self._pegs.update(self._mode == "slam")
        covariance = self._wall_locator.covariance()
        self._tell_poles(stamp, poles, found, covariance)
        return self._judged(poles, found, covariance)

    @property
    def size(self) -> int:
        return super().size + len(self.walls.verified())

    @property
    def searchable(self) -> bool:
        return bool(self._settings.point_detector) and super().searchable

    def anchors(self) -> dict[int, complex]:
        self.backend.refresh(everything=True)
        return super().anchors() | self.backend.pegs

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        super().set_pose(pose, covariance)
        self.backend.place(pose, pose_covariance_in_parent(pose.inverse(), covariance))
        self._placed, self._doubt = True, "waiting for walls to confirm the given pose"

    def trust_pose(self) -> None:
        super().trust_pose()
        self._doubt = ""

    def forget_pose(self) -> None:
        super().forget_pose()
        self._wall_mapper.let_go()
        self._forget()

    def set_mode(self, mode: str) -> None:
        if mode != self._mode:
            self._wall_mapper.let_go()
            pose, covariance = self.backend.vehicle.pose, self._wall_locator.covariance()
            self.backend.restart(
                mode != "slam", pose_covariance_in_parent(pose.inverse(), covariance)
            )
        super().set_mode(mode)

    def snapshot(self) -> SavedMap:
        self.backend.refresh(everything=True)
        return super().snapshot()._replace(walls=self.walls.saved())

    def _new_backend(self) -> WallEkf:
        return WallEkf(self._settings, self.chart, self._constellation, self.walls)

    def calibrated(self) -> tuple[Array, Array]:
        vehicle = self.backend.vehicle
        return vehicle.calibration, vehicle.core.covariance[3:HEAD, 3:HEAD]

    def _forget(self) -> None:
        self._placed = self._ever_held = False
        self._doubt = _UNPLACED  # why the pose is not believed, if it is not
        self._misfit_since, self._last_hold = math.inf, -math.inf
        self._last_firm: dict[str, float] = {}  # for each scanner

    def _hear_poles(self, poles: Estimate, motion: Motion) -> None:
        """Doubt a pose that the odometry has failed, unless two poles in view hold it."""
        backend, doubted = self.backend, bool(self._doubt)
        if motion.position_doubt or motion.heading_doubt:
            backend.vehicle.shake(np.diag(motion.doubts()) ** 2)
            self._doubt = self._doubt or "the odometry disagrees with the scans"
        if self._fix and poles.sure:
            if self._mode != "slam":
                backend.observe_poles(self._fix)
            self._wall_locator.held_by([one for _, one in poles.matches])
            found_again = doubted and backend.believed
            if found_again or (poles.state is State.TRACKING and len(poles.matches) >= 2):
                self._placed, self._doubt, self._misfit_since = True, "", math.inf
        backend.refresh()

    def _sight(self, sensed: Sensed) -> Sight:
        assert sensed.view is not None
        velocity = self.backend.sighting.velocity
        self._shift = calibration.scanner_shift(self.calibrated()[0], sensed.origin, velocity)
        view = sensed.view.shifted(self._shift)
        echoes = view.echoes()
        segments = extract_segments(view, echoes, self._settings)
        return Sight(segments, sensed.origin, velocity, echoes, view.scan.frame)

    def _check(self, stamp: float, sight: Sight, found: Pairing) -> None:
        """Doubt the pose if the scene changes at a stroke, or if beams pass through the walls."""
        pose, segments = self.backend.vehicle.pose, sight.segments
        if not found.walls and stamp - self._last_firm.get(sight.frame, -math.inf) <= _SUDDEN:
            self._distrust(stamp)
            return
        if found.length(segments) > _FIRM and len(found.mapped()) > 1:
            self._last_firm[sight.frame] = stamp
        moved = abs(pose.position - self._viewpoint) >= VIEWPOINT_SPACING
        if not moved and found.length(segments) >= segments.lengths.sum() / 2:
            return
        walls = self._wall_locator.well_placed(sight)
        beams = self._wall_locator.beams(sight, walls, pose)
        mapped = np.array([one.verified for one in walls], bool)
        ended, passed = beams.ended[:, mapped].sum(), beams.passed[:, mapped].sum()
        if passed > max(2 * ended, 0.2 * len(beams.ended), 10) and not found.crosses():
            self._distrust(stamp)
        elif moved:
            self._viewpoint = pose.position
            if self._mode == "slam" and found.walls:
                self._wall_mapper.carve(walls, beams)

    def _distrust(self, stamp: float) -> None:
        self._doubt, self._misfit_since = _MISFIT, stamp
        self._wall_mapper.let_go()

    def _tell_poles(self, stamp: float, poles: Estimate, found: Pairing, covariance: Array) -> None:
        """Where no two poles are in view, the walls' pose is the one that poles are sought from."""
        confidence, pose = self.locator.confidence, self.backend.vehicle.pose
        if not self._settings.point_detector or len(poles.matches) >= 2:
            return
        if self._doubt:
            if confidence.sure:
                (confidence.doubt if self.searchable else confidence.lose)(stamp, self._doubt)
        elif not (confidence.sure or found.crosses() or not self.searchable):
            if confidence.lost:  # the poles refute the pose, and the walls cannot vouch for it
                self._doubt, self._misfit_since = poles.reason, stamp - _PATIENCE
        elif found.walls:
            if self._fix and self.backend.sighting.counts and not self.backend.sighting.tracks:
                self._constellation.move(self._fix.pose.step_to(pose), np.zeros((3, 3)))
            own = pose_covariance_in_parent(pose.inverse(), covariance + self._floor())
            plant_datum(self._constellation, pose, 4 * own, stamp)
            if not confidence.sure:
                confidence.confirm()

    def _floor(self) -> Array:
        """The error of the walls themselves, which no number of scans removes."""
        position = (0.01 + self._settings.range_stddev / 3) ** 2
        return np.diag([position, position, self._settings.bearing_stddev**2])

    def _judged(self, poles: Estimate, found: Pairing, covariance: Array) -> Estimate:
        stamp, settings, pose = poles.stamp, self._settings, self.backend.vehicle.pose
        covariance = covariance + self._floor()
        by_poles = poles.state is State.TRACKING and bool(poles.matches)
        if not self._doubt and (by_poles or found.mapped()):
            self._last_hold = stamp
            self._ever_held |= by_poles or len(found.mapped()) >= 2
        if stamp - self._misfit_since >= _PATIENCE:
            state, reason, covariance = State.LOST, self._doubt, covariance + ANYWHERE
        elif self._ever_held and is_adrift(covariance, settings):
            state, reason = State.LOST, ADRIFT
        elif not self._ever_held:
            waiting = "no two walls hold the pose yet; that takes about a metre of driving"
            state, reason = State.INITIALIZING, self._doubt or waiting
        elif self._doubt or stamp - self._last_hold > COASTING:
            state, reason = (
                State.DEAD_RECKONING,
                self._doubt or "no mapped wall or landmark is in view",
            )
        elif covariance[0, 0] + covariance[1, 1] > _HELD and not by_poles:
            state, reason = State.DEAD_RECKONING, "the walls in view are all parallel"
        else:
            state, reason = State.TRACKING, ""
        if self._doubt:
            covariance = covariance + self._bound
        if sure := not self._doubt and state is not State.LOST:
            self._last_good_pose = pose
        anchors = tuple((one, self.backend.pegs[one]) for one in self._pegs.holding)
        return poles._replace(
            pose=pose,
            covariance=covariance,
            state=state,
            reason=reason,
            scanner_shift=self._shift,
            sure=sure,
            anchors=anchors,
        )
