"""Feeds the constellation: follows detections from scan to scan and notices false odometry."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..arrays import Floats
from ..association.compatibility import Pair
from ..association.correspondence import CLEAR_LEAD, LIKELY, bound_covariance, match
from ..geometry import GATE, PointSet, Pose, coordinates_of, fit_pose, mahalanobis, near_pairs
from ..sensing.observations import AXIS_DEPTH
from ..sensing.view import Sensed
from ..settings import Settings
from . import calibration
from .constellation import CAPACITY, Constellation
from .local_map import VIEWPOINT_SPACING, Sighting, Track
from .motion import Step
from .movers import MoverWatch

_VAGUE = 2 * 0.3**2  # m²; a track known worse than this takes no detection by its gate alone
_NEAR_MISS = 2.5 * GATE  # a detection this near a track is its outlier, not a new thing
_SAME_SPOT = (0.02, 0.01)  # m and rad
_LOOKS_FROM_ONE_SPOT = 3  # further ones repeat the same errors, and are not counted
_STILL = 0.002  # m and rad; a matched step that is smaller shows that the vehicle stands
_NO_DOUBT: Floats = np.zeros(3)
_REST = (1.0, 0.1)  # s and m: the vehicle is at rest if it stays this long within this distance


class Tracker:
    def __init__(self, settings: Settings, constellation: Constellation) -> None:
        self._settings, self._constellation = settings, constellation
        self._odometer = self._spot = self._unreported = Pose()
        self._movers = MoverWatch(constellation)
        self._near_misses: list[Pair] = []  # of this scan: just outside a steady track's gate
        self._looks = 0
        self._doubt = _NO_DOUBT  # standard deviations piled up since landmarks last told the step
        self._steady_before = 0  # tracks in the last scan
        self._watched = 0.0  # s over which `_unreported` has been measured
        self._odometry_frozen: bool | None = None

    def update(self, stamp: float, step: Step, sensed: Sensed, shift: Pose) -> Sighting:
        """Take a scan's detections in. `shift` is the calibration's correction to them."""
        constellation, raw = self._constellation, sensed.observations
        self._odometer = self._odometer.then(step.pose)
        seen = PointSet(shift.to_parent(raw.points), raw.covariance)
        self._movers.note_calibration(stamp)
        pairs, new, disrupted = self._associate(seen, step)
        disrupted |= step.scene_changed
        informative, tracks = self._is_informative(disrupted), constellation.tracks

        jacobian = None
        if informative and (static := [pair for pair in pairs if not tracks[pair[1]].moving]):
            jacobian = calibration.scanner_jacobian(raw.points, sensed.origin, step.velocity)
            self._filter_diameters(seen, sensed, static)
            # Odometry may creep while the vehicle stands, and that must earn no viewpoint.
            self._odometer = self._odometer.then(constellation.correct(seen, jacobian, static))
        caught: dict[int, Track] = {}
        if not disrupted:
            moving = self._movers.caught(seen, pairs, self._near_misses, self._odometer.yaw)
            moving += self._movers.followed(seen, pairs, new, stamp) if new else ()
            caught = {row: self._movers.on_probation(tracks[index], stamp) for row, index in moving}
        ids = {row: tracks[index].id for row, index in pairs}
        if new or caught:
            if jacobian is None:
                jacobian = calibration.scanner_jacobian(raw.points, sensed.origin, step.velocity)
            ids.update(self._start_tracks(stamp, seen, jacobian, sensed, new, caught))

        viewpoint = self._odometer.to_parent(sensed.origin)
        self._count_sightings(stamp, ids.values(), viewpoint)
        moved = tuple(track.id for track in caught.values())
        frozen = self._odometry_frozen
        return Sighting(seen, ids, jacobian, viewpoint, informative, disrupted, frozen, moved)

    def _start_tracks(
        self,
        stamp: float,
        seen: PointSet,
        jacobian: Floats,
        sensed: Sensed,
        new: list[int],
        caught: dict[int, Track],
    ) -> dict[int, int]:
        """Start tracks at the new detections, and the caught ones anew. Return their ids."""
        constellation, born = self._constellation, dict(caught)
        constellation.remove({track.id for track in caught.values()})
        for row in new:
            if row not in born and len(constellation.tracks) + len(born) < CAPACITY:
                diameter = sensed.diameters[row]
                born[row] = Track(constellation.new_id(), stamp, stamp, 0, diameter=diameter)
        if born:
            rows = list(born)
            constellation.add([*born.values()], seen.select(rows), jacobian[coordinates_of(rows)])
        return {row: track.id for row, track in born.items()}

    def _associate(self, seen: PointSet, step: Step) -> tuple[list[Pair], list[int], bool]:
        """Return pairs of a detection and its track, the new detections, and if the step failed."""
        self._odometry_frozen, self._near_misses = None, []
        if step.faulty:
            return *self._pairs_in_doubt(seen, step), True
        self._doubt = _NO_DOUBT
        if step.matched and not any(step.wheels) and max(map(abs, step.pose)) < _STILL:
            self._odometry_frozen = False
        pairs, new = self._pairs_by_gate(seen)
        if min(len(seen.points), self._steady_before) >= max(2, 2 * len(pairs) + 1):
            return self._pairs_after_slip(seen, step, pairs, new)
        return pairs, new, False

    def _count_sightings(self, stamp: float, ids: Iterable[int], viewpoint: complex) -> None:
        tracks, rows, self._steady_before = self._constellation.tracks, self._constellation.rows, 0
        for key in ids:
            _, born, _, sightings, viewpoints, last, *rest = tracks[rows[key]]
            if abs(viewpoint - last) >= VIEWPOINT_SPACING:
                viewpoints, last = viewpoints + 1, viewpoint
            track = Track._make((key, born, stamp, sightings + 1, viewpoints, last, *rest))
            tracks[rows[key]] = track
            self._steady_before += track.steady

    def _filter_diameters(self, seen: PointSet, sensed: Sensed, pairs: list[Pair]) -> None:
        """Measure to each trunk's centre with its filtered diameter, not with this scan's."""
        tracks = self._constellation.tracks
        for row, index in pairs:
            if (measured := sensed.diameters[row]) is not None:
                fused = measured.fused(tracks[index].diameter)
                tracks[index] = tracks[index]._replace(diameter=fused)
                ray = seen.points.item(row) - sensed.origin
                seen.points[row] += ray / abs(ray) * AXIS_DEPTH * (fused.value - measured.value)

    def _is_informative(self, disrupted: bool) -> bool:
        """Say if this scan adds knowledge. Staring from one spot does not."""
        x, y, turn = self._spot.step_to(self._odometer)
        if disrupted or math.hypot(x, y) > _SAME_SPOT[0] or abs(turn) > _SAME_SPOT[1]:
            self._spot, self._looks = self._odometer, 0
        self._looks += 1
        return self._looks <= _LOOKS_FROM_ONE_SPOT

    def _pairs_by_gate(self, seen: PointSet) -> tuple[list[Pair], list[int]]:
        """Return the pairings that have no close rival, and the observations that are new."""
        tracks = self._constellation.tracks
        if not len(seen.points) or not tracks:
            return [], list(range(len(seen.points)))
        options, misses, near = [], [], set()
        for row, index, distance, own, its in near_pairs(
            seen, self._constellation.all(), _NEAR_MISS
        ):
            track = tracks[index]
            if track.virtual or its > _VAGUE + own:
                continue
            if distance <= GATE:
                cost = distance + 2 * math.log(its + own) + 2 * CLEAR_LEAD * (not track.steady)
                options.append((cost, row, index))
            elif track.steady:
                misses.append((distance, row, index))
            if distance <= GATE or track.steady:
                near.add(row)
        if misses:
            rows, indices = {row for _, row, _ in options}, {index for _, _, index in options}
            misses = [miss for miss in misses if miss[1] not in rows and miss[2] not in indices]
            self._near_misses = _unrivalled(sorted(misses))
        new = [row for row in range(len(seen.points)) if row not in near]
        return _unrivalled(sorted(options)), new

    def _pairs_after_slip(
        self, seen: PointSet, step: Step, pairs: list[Pair], new: list[int]
    ) -> tuple[list[Pair], list[int], bool]:
        """Look for the last scan's shape nearby: it is there if only the odometry was wrong."""
        bound = bound_covariance(self._settings.position_bound, self._settings.heading_bound)
        found = self._pairs_by_shape(seen, bound, 30 * LIKELY)
        if len(found) >= max(2, len(pairs) + 1):
            self._shift_onto(seen, found, bound)
            if not any(step.wheels):
                self._odometry_frozen = True
            return found, [], True
        return pairs, new, not pairs and min(self._steady_before, len(new)) >= 3

    def _pairs_in_doubt(self, seen: PointSet, step: Step) -> tuple[list[Pair], list[int]]:
        # One fault errs the same way in scan after scan, so standard deviations add.
        doubt = self._doubt + step.doubts()
        noise = np.diag(doubt**2 - self._doubt**2)
        self._doubt = doubt
        found = self._pairs_by_shape(seen, noise, LIKELY)
        if len(found) < 2:
            self._constellation.move(Pose(), noise)
            self._unreported, self._watched = Pose(), 0.0
            return self._pairs_by_gate(seen)
        self._doubt = _NO_DOUBT
        self._unreported = self._unreported.then(self._shift_onto(seen, found, noise))
        self._watched += step.duration
        if self._watched >= _REST[0]:
            if abs(self._unreported.position) + 3 * abs(self._unreported.yaw) < _REST[1]:
                self._odometry_frozen = False
            self._unreported, self._watched = Pose(), 0.0
        near = mahalanobis(seen, self._constellation.all()).min(1) <= _NEAR_MISS
        return found, np.flatnonzero(~near).tolist()

    def _pairs_by_shape(self, seen: PointSet, prior: Floats, odds: float) -> list[Pair]:
        tracks, known = self._constellation.tracks, self._constellation.all()
        sharp = np.flatnonzero(known.variances() <= _VAGUE).tolist()
        indices = [index for index in sharp if not (tracks[index].virtual or tracks[index].moving)]
        found = match(seen, known.select(indices), prior, odds).pairs
        return [(row, indices[column]) for row, column in found]

    def _shift_onto(self, seen: PointSet, pairs: list[Pair], noise: Floats) -> Pose:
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
        if not rivals or rivals[0][0] > cost + CLEAR_LEAD:
            pairs.append((row, index))
        if rivals:
            options = [other for other in options if other not in rivals]
    return pairs
