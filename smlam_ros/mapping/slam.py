"""Matching, localization and mapping in one pass. Both estimators share it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..association.correspondence import bound_covariance
from ..frontend import calibration
from ..geometry import Array, Pose, pose_covariance_in_parent
from ..localization.estimate import Estimate, State
from ..map.saved_map import SavedMap
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from ..settings import Settings
from .anchoring import Fix
from .backend import Backend
from .cekf import CompressedEkf
from .chart import Chart
from .constellation import Constellation
from .gpf import Projector
from .locator import Locator
from .mapper import Mapper
from .release import leaving_tracks
from .tracking import Sighting, Tracker

ANYWHERE = np.diag([1e4, 1e4, math.pi**2])


class Slam:
    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self._settings, self._mode = settings, settings.mode
        self._constellation = Constellation(settings, saved)
        self._tracker = Tracker(settings, self._constellation)
        self.chart = Chart(saved, self._constellation)
        self.backend = self._new_backend()
        self.locator = Locator(settings, self._constellation, self.chart, self.backend)
        self.mapper = Mapper(settings, self._constellation, self.chart)
        self.mapper.waiting_room.restore(saved.hypotheses)
        self._loaded, self._last_good_pose = saved._replace(patches=()), saved.pose
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._fix: Fix | None = None
        self.on_located: Callable[[Estimate], None] | None = None  # hears of a pose early

    def update(self, stamp: float, motion: Motion, sensed: Sensed) -> Estimate:
        """Do one scan's work. The numbers are the steps of Pradalier's Table 1."""
        locator, mapper, backend = self.locator, self.mapper, self.backend
        slam, confidence = self._mode == "slam", locator.confidence

        sighting = self._tracker.update(stamp, motion, sensed)  # follow the detections
        backend.drive(sighting)
        identities = locator.match(stamp, sighting, slam)  # 1: match
        exploring = slam and not mapper.missing
        fix = self._fix = locator.localize(stamp, identities, slam, exploring)  # 2: localize
        if self.on_located and not backend.corrects_pose:  # the pose need not wait for the map
            self.on_located(self._estimate(stamp, fix, sighting, identities.ambiguous))

        leaving = leaving_tracks(self._constellation, stamp, confidence.lost, backend.awaited)
        if slam and fix and confidence.sure:
            mapper.waiting_room.update(stamp, sighting.tracks.values(), fix)  # 4 to 6, 8: score
            if not (backend.awaited or backend.trouble):
                mapper.verify(identities.suspects, leaving)  # 7: verify
                mapper.tend(fix, sighting, sensed.view)
                mapper.merge_duplicates(stamp, fix)
            fix = backend.update(stamp, sighting, fix)  # §4.4.3: project the absolute map
        else:
            mapper.reset()
            backend.pause()
        if slam:
            self.chart.record(leaving)  # 3: update the relative database
        self._constellation.remove(leaving)
        return self._estimate(stamp, fix, sighting, identities.ambiguous)

    @property
    def odometry_frozen(self) -> bool | None:
        return self._tracker.odometry_frozen

    @property
    def calibration(self) -> dict[str, float]:
        return dict(zip(calibration.NAMES, self.calibrated()[0].tolist(), strict=True))

    @property
    def size(self) -> int:
        return len(self.chart.landmarks)

    @property
    def searchable(self) -> bool:
        """Whether the vehicle can be found in the map with no pose to go by."""
        return len(self.chart.landmarks) > 0

    def anchors(self) -> dict[int, complex]:
        """Return points that move with the map, by their ids."""
        return self.chart.positions()

    def set_pose(self, pose: Pose, covariance: Array) -> None:
        self.forget_pose()
        self.locator.start_at(pose, pose_covariance_in_parent(pose.inverse(), covariance))

    def trust_pose(self) -> None:
        self.locator.confidence.trust()

    def forget_pose(self) -> None:
        self._flush()
        self._constellation.remove(self._constellation.tracks)
        self.mapper.reset()
        self.locator.reset()

    def set_mode(self, mode: str) -> None:
        if mode != self._mode:
            self._flush()
            self.mapper.reset()
            self._mode = mode

    def snapshot(self) -> SavedMap:
        """Return the map with all that the constellation knows so far. Nothing changes."""
        landmarks = self.chart.landmarks
        live = self._constellation.tracks if self._mode == "slam" else []
        patches = self.chart.relative_database.with_added(self.chart.patches_of(live))
        values, spread = self.calibrated()
        return self._loaded._replace(  # what this estimator does not use stays as it was loaded
            landmarks=landmarks.saved(self.backend.positions(), self.chart.diameters_with(live)),
            patches=tuple(patches.items()),
            next_id=landmarks.next_id,
            pose=self._last_good_pose,
            calibration=tuple(values.tolist()),
            calibration_covariance=tuple(map(tuple, ((spread + spread.T) / 2).tolist())),
            hypotheses=self.mapper.waiting_room.saved(),
            odometry=None,
        )

    def _new_backend(self) -> Backend:
        if self._settings.estimator == "cekf":
            return CompressedEkf(self._settings, self.chart, self._constellation)
        return Projector(self.chart, self._constellation)

    def calibrated(self) -> tuple[Array, Array]:
        """Return the calibration's values and their covariance."""
        return self._constellation.calibration, self._constellation.calibration_covariance

    def _flush(self) -> None:
        if self._mode == "slam":
            self.chart.record(self._constellation.tracks)
        self.chart.forget_drift()
        self.backend.pause()

    def _estimate(
        self, stamp: float, fix: Fix | None, sighting: Sighting, ambiguous: bool
    ) -> Estimate:
        confidence, points = self.locator.confidence, sighting.seen.points
        state, reason = confidence.state(stamp, fix, ambiguous)
        if fix is None:
            return Estimate(stamp, None, ANYWHERE, state, reason, points)
        pose, position = fix.pose, self.chart.landmarks.position
        covariance = pose_covariance_in_parent(pose, fix.covariance)
        if not confidence.sure:
            covariance = covariance + (ANYWHERE if confidence.lost else self._bound)
        if sure := confidence.sure and state is not State.LOST:
            self._last_good_pose = pose
        seen = sighting.tracks.items()
        matches = [(row, track.landmark) for row, track in seen if track.landmark is not None]
        gaps = [abs(pose.to_parent(points.item(row)) - position(one)) for row, one in matches]
        residual = math.hypot(*gaps) / math.sqrt(len(gaps) or 1)
        ids = [track.landmark for track in self._constellation.tracks if track.landmark is not None]
        anchors = tuple([(one, position(one)) for one in ids[-4:]])
        outcome = tuple(matches), residual, sighting.shift, sure, anchors
        return Estimate(stamp, pose, covariance, state, reason, points, *outcome)
