"""Matching, localization and mapping in one pass. Both estimators share it."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import Array, Pose, pose_covariance_in_parent
from ..matching.correspondence import bound_covariance
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from ..settings import Settings
from . import calibration
from .anchoring import Fix
from .backend import Backend
from .cekf import CompressedEkf
from .chart import Chart
from .constellation import Constellation
from .estimate import Estimate, State
from .gpf import Projector
from .locator import Locator
from .mapper import Mapper
from .release import leaving_tracks
from .saved_map import SavedMap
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
        self._fix: Fix | None = None

    def update(self, stamp: float, motion: Motion, sensed: Sensed) -> Estimate:
        """Do one scan's work. The numbers are the steps of Pradalier's Table 1."""
        locator, mapper, backend, slam = (
            self.locator,
            self.mapper,
            self.backend,
            self._mode == "slam",
        )
        sighting = self._tracker.update(stamp, motion, sensed)
        backend.drive(sighting)

        identities = locator.match(stamp, sighting, slam)  # 1
        fix = locator.localize(stamp, identities, slam, exploring=slam and not mapper.missing)  # 2
        self._fix = fix

        leaving = leaving_tracks(
            self._constellation, stamp, locator.confidence.lost, backend.awaited
        )
        if slam and fix and locator.confidence.sure:
            mapper.waiting_room.update(stamp, sighting.tracks.values(), fix)  # 4, 5, 6, 8
            if not (backend.awaited or backend.trouble):
                mapper.verify(identities.suspects, leaving)  # 7
                mapper.tend(fix, sighting, sensed.view)
                mapper.merge_duplicates(stamp, fix)
            fix = backend.update(stamp, sighting, fix)  # the absolute map, §4.4.3
        else:
            mapper.reset()
            backend.pause()
        if slam:
            self.chart.record(leaving)  # 3
        self._constellation.remove(leaving)
        return self._estimate(stamp, fix, sighting, identities.ambiguous)

    @property
    def odometry_frozen(self) -> bool | None:
        return self._tracker.odometry_frozen

    @property
    def calibration(self) -> dict[str, float]:
        return dict(zip(calibration.NAMES, self._calibrated()[0].tolist(), strict=True))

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

    def carry(self, estimate: Estimate, motion: Motion) -> tuple[Pose, Array]:
        """Return a scan's pose and covariance after some more odometry."""
        assert estimate.pose is not None
        step = calibration.corrected(motion.step, self._calibrated()[0])
        pose = estimate.pose.then(step)
        x, y = estimate.pose.y - pose.y, pose.x - estimate.pose.x  # the slopes with the heading
        (a, b, c), (_, d, e), (_, _, f) = estimate.covariance.tolist()
        position, _, heading = calibration.variances(step, self._settings)
        position += motion.position_doubt**2
        xz, yz, zz = c + x * f, e + y * f, f + heading + motion.heading_doubt**2
        xx, xy, yy = a + x * (c + xz) + position, b + x * e + y * xz, d + y * (e + yz) + position
        return pose, np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz)).reshape(3, 3)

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
        values, spread = self._calibrated()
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

    def _calibrated(self) -> tuple[Array, Array]:
        return self._constellation.calibration, self._constellation.calibration_covariance

    def _flush(self) -> None:
        if self._mode == "slam":
            self.chart.record(self._constellation.tracks)
        self.chart.forget_drift()
        self.backend.pause()

    def _estimate(
        self, stamp: float, fix: Fix | None, sighting: Sighting, ambiguous: bool
    ) -> Estimate:
        state, reason = self.locator.confidence.state(stamp, fix, ambiguous)
        if fix is None:
            return Estimate(stamp, None, ANYWHERE, state, reason, sighting.seen.points)
        covariance = pose_covariance_in_parent(fix.pose, fix.covariance)
        if self.locator.confidence.lost:
            covariance = covariance + ANYWHERE
        elif not self.locator.confidence.sure:
            settings = self._settings
            covariance = covariance + bound_covariance(
                settings.position_bound, settings.heading_bound
            )
        elif state is not State.LOST:
            self._last_good_pose = fix.pose
        matches = tuple(
            (row, track.landmark)
            for row, track in sighting.tracks.items()
            if track.landmark is not None
        )
        squares = [
            abs(
                fix.pose.to_parent(sighting.seen.points.item(row))
                - self.chart.landmarks.position(one)
            )
            ** 2
            for row, one in matches
        ]
        residual = math.sqrt(sum(squares) / max(len(squares), 1))
        sure = self.locator.confidence.sure and state is not State.LOST
        ids = [track.landmark for track in self._constellation.tracks if track.landmark is not None]
        anchors = tuple((one, self.chart.landmarks.position(one)) for one in ids[-4:])
        return Estimate(
            stamp,
            fix.pose,
            covariance,
            state,
            reason,
            sighting.seen.points,
            matches,
            residual,
            sighting.shift,
            sure,
            anchors,
        )
