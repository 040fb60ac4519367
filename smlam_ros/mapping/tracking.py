"""Feeds the constellation: follows detections from scan to scan and notices false odometry."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..association.compatibility import Pair
from ..association.correspondence import LIKELY, bound_covariance, match
from ..frontend import calibration
from ..geometry import (
    GATE,
    Array,
    PointSet,
    Pose,
    coordinates_of,
    fit_pose,
    mahalanobis,
    near_pairs,
)
from ..sensing.observations import AXIS_DEPTH
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from ..settings import Settings
from .constellation import CAPACITY, Constellation, Track

VIEWPOINT_SPACING = 0.15  # m
_VAGUE = 2 * 0.3**2  # m²; a track known worse than this takes no detection by its gate alone
_CLEAR_LEAD = 6.0  # twice the log of how much likelier a pairing must be than the next
_NEAR_MISS = 2.5 * GATE  # a detection this near a track is its outlier, not a new thing
_SAME_SPOT = (0.02, 0.01)  # m and rad
_LOOKS_FROM_ONE_SPOT = 3  # further ones repeat the same errors, and are not counted
_NO_DOUBT = np.zeros(3)
_REST = (1.0, 0.1)  # s and m: the vehicle is at rest if it stays this long within this distance


class Sighting(NamedTuple):
    """What one scan did to the constellation."""

    seen: PointSet  # the observations, calibrated
    tracks: dict[int, Track]  # by the observation's index
    viewpoint: complex  # the sensor's position in the odometry's frame
    upset: bool  # the odometry failed, or the scene changed at a stroke
    shift: Pose  # what the calibration did to the observations
    calibration: Array  # its values at the time
    slopes: Array  # and the observations' slopes with respect to them, if any was used
    odometry_step: Pose
    step: Pose  # the same, calibrated
    sensitivity: Array  # of that step to the calibration
    velocity: Pose  # of the base, as the calibration uses it
    counts: bool  # the vehicle is not just staring


class Tracker:
    def __init__(self, settings: Settings, constellation: Constellation) -> None:
        self._settings, self._constellation = settings, constellation
        self._odometer = self._spot = self._unreported = Pose()
        self._speedometer = calibration.Speedometer(settings)
        self._looks = 0
        self._doubt = _NO_DOUBT  # standard deviations piled up since landmarks last told the step
        self._previous: list[Track] = []  # seen in the last scan
        self._watched = 0.0  # s over which `_unreported` has been measured
        self.odometry_frozen: bool | None = None

    def update(self, stamp: float, motion: Motion, sensed: Sensed) -> Sighting:
        constellation, raw, origin = self._constellation, sensed.observations, sensed.origin
        values = constellation.calibration.copy()
        velocity = self._speedometer.read(motion.step, motion.duration)
        sensitivity = calibration.sensitivity(motion.step, velocity.yaw * motion.duration)
        step = constellation.drive(motion.step, sensitivity)
        self._odometer = self._odometer.then(step)
        shift = calibration.scanner_shift(constellation.calibration, origin, velocity)
        seen = PointSet(shift.to_parent(raw.points), raw.covariance)

        self.odometry_frozen = None
        upset = motion.position_doubt > 0 or motion.heading_doubt > 0
        if upset:
            pairs, new = self._pairs_in_doubt(seen, motion)
        else:
            self._doubt = _NO_DOUBT
            pairs, new = self._pairs_by_gate(seen)
            if self._scene_moved(seen, pairs):
                pairs, new, upset = self._pairs_after_slip(seen, motion, pairs, new)
        counts = self._counts(upset)
        slopes: Array = None
        if new or (counts and pairs):
            slopes = calibration.scanner_slopes(raw.points, origin, velocity)
        if counts and pairs:
            self._filter_diameters(seen, sensed, pairs)
            # Odometry may creep while the vehicle stands, and that must earn no viewpoint.
            self._odometer = self._odometer.then(constellation.correct(seen, slopes, pairs))

        tracks = {row: constellation.tracks[index] for row, index in pairs}
        for track in tracks.values():
            track.last_seen, track.sightings = stamp, track.sightings + 1
        new = new[: max(CAPACITY - len(constellation.tracks), 0)]
        if new:
            born = [Track(stamp, stamp, diameter=sensed.diameters[row]) for row in new]
            constellation.add(born, seen.select(new), slopes[coordinates_of(new)])
            tracks.update(zip(new, born, strict=True))

        viewpoint = self._odometer.to_parent(origin)
        for track in tracks.values():
            if track.viewpoint is None or abs(viewpoint - track.viewpoint) >= VIEWPOINT_SPACING:
                track.views, track.viewpoint = track.views + 1, viewpoint
        self._previous = list(tracks.values())
        return Sighting(
            seen,
            tracks,
            viewpoint,
            upset,
            shift,
            values,
            slopes,
            motion.step,
            step,
            sensitivity,
            velocity,
            counts,
        )

    def _filter_diameters(self, seen: PointSet, sensed: Sensed, pairs: list[Pair]) -> None:
        """Measure to each trunk's centre with its filtered diameter, not with this scan's."""
        for row, index in pairs:
            if (measured := sensed.diameters[row]) is not None:
                track, ray = (
                    self._constellation.tracks[index],
                    seen.points.item(row) - sensed.origin,
                )
                track.diameter = measured.fused(track.diameter)
                seen.points[row] += (
                    ray / abs(ray) * AXIS_DEPTH * (track.diameter.value - measured.value)
                )

    def _counts(self, upset: bool) -> bool:
        """Say if this scan adds knowledge. Staring from one spot does not."""
        x, y, turn = self._spot.step_to(self._odometer)
        if upset or math.hypot(x, y) > _SAME_SPOT[0] or abs(turn) > _SAME_SPOT[1]:
            self._spot, self._looks = self._odometer, 0
        self._looks += 1
        return self._looks <= _LOOKS_FROM_ONE_SPOT

    def _pairs_by_gate(self, seen: PointSet) -> tuple[list[Pair], list[int]]:
        """Return the pairings that have no close rival, and the observations that are new."""
        tracks = self._constellation.tracks
        if not len(seen.points) or not tracks:
            return [], list(range(len(seen.points)))
        options, near = [], set()
        for row, index, distance, own, its in near_pairs(
            seen, self._constellation.all(), _NEAR_MISS
        ):
            track = tracks[index]
            if track.datum is not None or its > _VAGUE + own:
                continue
            if distance <= GATE:
                cost = distance + 2 * math.log(its + own) + 2 * _CLEAR_LEAD * (not track.steady)
                options.append((cost, row, index))
            if distance <= GATE or track.steady:
                near.add(row)
        new = [row for row in range(len(seen.points)) if row not in near]
        return _unrivalled(sorted(options)), new

    def _scene_moved(self, seen: PointSet, pairs: list[Pair]) -> bool:
        enough = max(2, 2 * len(pairs) + 1)
        return len(seen.points) >= enough and sum(one.steady for one in self._previous) >= enough

    def _pairs_after_slip(
        self, seen: PointSet, motion: Motion, pairs: list[Pair], new: list[int]
    ) -> tuple[list[Pair], list[int], bool]:
        """Look for the last scan's shape nearby: it is there if only the odometry was wrong."""
        bound = bound_covariance(self._settings.position_bound, self._settings.heading_bound)
        found = self._pairs_by_shape(seen, bound, 30 * LIKELY)
        if len(found) >= max(2, len(pairs) + 1):
            self._shift_onto(seen, found, bound)
            if motion.step == Pose():
                self.odometry_frozen = True
            return found, [], True
        steady = sum(track.steady for track in self._previous)
        return pairs, new, not pairs and min(steady, len(new)) >= 3

    def _pairs_in_doubt(self, seen: PointSet, motion: Motion) -> tuple[list[Pair], list[int]]:
        # One fault errs the same way in scan after scan, so standard deviations add.
        doubt = self._doubt + motion.doubts()
        noise = np.diag(doubt**2 - self._doubt**2)
        self._doubt = doubt
        found = self._pairs_by_shape(seen, noise, LIKELY)
        if len(found) < 2:
            self._constellation.move(Pose(), noise)
            self._unreported, self._watched = Pose(), 0.0
            return self._pairs_by_gate(seen)
        self._doubt = _NO_DOUBT
        self._unreported = self._unreported.then(self._shift_onto(seen, found, noise))
        self._watched += motion.duration
        if self._watched >= _REST[0]:
            if abs(self._unreported.position) + 3 * abs(self._unreported.yaw) < _REST[1]:
                self.odometry_frozen = False
            self._unreported, self._watched = Pose(), 0.0
        near = mahalanobis(seen, self._constellation.all()).min(1) <= _NEAR_MISS
        return found, np.flatnonzero(~near).tolist()

    def _pairs_by_shape(self, seen: PointSet, prior: Array, odds: float) -> list[Pair]:
        tracks, known = self._constellation.tracks, self._constellation.all()
        sharp = np.flatnonzero(known.variances() <= _VAGUE).tolist()
        indices = [index for index in sharp if tracks[index].datum is None]
        found = match(seen, known.select(indices), prior, odds).pairs
        return [(row, indices[column]) for row, column in found]

    def _shift_onto(self, seen: PointSet, pairs: list[Pair], noise: Array) -> Pose:
        """Make the step that the odometry left out, so that the update is linearized well."""
        rows, indices = map(list, zip(*pairs, strict=True))
        shift = fit_pose(seen.points[rows], self._constellation.points[indices])
        self._constellation.move(shift, noise)
        return shift


def _unrivalled(options: list[tuple[float, int, int]]) -> list[Pair]:
    """Go through costs with their pairs, the least first. A close rival rules both out."""
    pairs = [option[1:] for option in options]
    if len(dict(pairs)) == len({index for _, index in pairs}) == len(pairs):
        return pairs
    pairs = []
    while options:
        cost, row, index = options.pop(0)
        rivals = [other for other in options if other[1] == row or other[2] == index]
        if not rivals or rivals[0][0] > cost + _CLEAR_LEAD:
            pairs.append((row, index))
        if rivals:
            options = [other for other in options if other not in rivals]
    return pairs
