"""Turns detections, scans and odometry into the local map and, now and then, a keyframe."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..algebra import diagonal_blocks, harmonic_sum, root_of
from ..arrays import Bools, Floats, Ints, among
from ..association.correspondence import CERTAIN, LIKELY, bound_covariance, match
from ..geometry import PointSet, Pose, chi_squared_limit, fit_pose
from ..models import motion
from ..models.lines import are_chords
from ..models.scan_matcher import Match
from ..models.surfels import NO_SURFELS
from ..sensing.detectors.segments import NO_SEGMENTS, Segments, no_segments
from ..sensing.observations import AXIS_DEPTH
from ..sensing.odometry import Motion
from ..sensing.view import Sensed, View
from ..settings import Settings
from . import following
from .coasting import Coasting
from .field_of_view import FieldOfView
from .filter import CALIBRATION, HEAD, POSE, STEP, Filter, rows_of
from .following import Pairing
from .keyframes import Keyframe, KeyframeBuilder
from .local_map import HOLDING, VIEWPOINT_SPACING, LocalMap, Restart, Tracks, Travel
from .momentum import leap_size
from .scan_odometry import ScanOdometry, scanner_of
from .setup_watch import SetupWatch

_CAPACITY = 80  # tracks; the work in a scan grows with the cube of this
_SPARE = 12  # slots kept free for new tracks
# Seconds for which a track is kept after its last sighting, so that the matcher has more points:
# for a track seen only once, for any other, and for any other while the vehicle is lost.
_SPANS = (1.5, 8.0, 30.0)
_ANCHORING = 4  # landmark tracks kept at any age, since the pose's covariance is relative to them
_MATCH_FLOOR = np.diag((0.002, 0.002, 0.0005)) ** 2  # least covariance of a scan match, m² and rad²
_SLIGHT_DOUBT = (0.02, 0.005)  # m and rad; an odometry fault narrowed to this by a scan is cleared
_SLIP_ODDS = 30 * LIKELY  # odds that tracks need to overrule odometry that reports no fault
# Wheels that have slipped will slip again where scan matching cannot detect it, as in a closet. So
# the odometry's noise includes the slips of about the last this many metres.
_SLIP_MEMORY = 100.0
_LINES_PERIOD = (0.5, 5)  # s and scans between two searches for lines, if no keyframe comes sooner
_SAME_SPOT = (0.02, 0.01)  # m and rad
_STOPPED = 0.5  # s at one spot that count as a stop; less adds keyframes all along a slow drive
_LOOKS_FROM_ONE_SPOT = 3  # further ones repeat the same errors, and are not counted
_REST = (1.0, 0.1)  # s and m: the vehicle is at rest if it stays this long within this distance
_COMMON_ERROR = 0.2**2  # share of a detection's variance that is a bias of its track
_RENEWAL = 0.3  # weight of the newest sighting in the running mean of that bias variance
# How long a track that has moved must stand still: the least time in s, a multiple of the time that
# it took to detect the motion, and the most time in s.
_PROBATION = (3.0, 4.0, 60.0)
_NO_NOISE = np.zeros((3, 3))


class Tracker:
    def __init__(
        self, settings: Settings, calibration: motion.Calibration, new_ids: Callable[[int], Ints]
    ) -> None:
        """`new_ids(n)` returns n unused track ids."""
        self._settings, self._filter = settings, Filter(calibration)
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._scans = ScanOdometry(settings.scan_matching == "always", not settings.has_wheels)
        self._coasting = None if settings.has_wheels else Coasting(settings, self._filter)
        self._accelerations = np.diag(motion.accelerations(settings) ** 2)
        self._builder, self._setup = KeyframeBuilder(self._accelerations), SetupWatch()
        self.field_of_view, self.tracks, self._new_ids = FieldOfView(), Tracks(), new_ids
        self._keyframe = self._spot = Pose()  # in the tracking frame
        self._shift = self._speeds = self._slip = Pose()  # at the last scan
        self._doubts = np.zeros(3)  # stddevs from odometry faults since the step was last measured
        self._slips = _NO_NOISE  # the decaying sum of the recent slips' covariances
        self._last_slip, self._matched_at = np.zeros(3), -math.inf
        self._rest = -math.inf, Pose()  # since when and where the vehicle may have been at rest
        self._last_lines = -math.inf, Pose(), ("", 0), NO_SEGMENTS
        self._looks = self._steady_in_view = self._scans_since_lines = 0
        self._spot_since = math.inf
        self._set_aside: set[tuple[str, int] | None] = set()  # scanners whose last scan was ignored
        self._may_set_aside = False  # whether the current scan may be set aside
        self._noise_factor, self._viewpoint = 1.0, 0j  # the factor, and where it was last updated
        self.calibration = calibration  # as the last projection left it

    @property
    def _odometer(self) -> Pose:
        return self._keyframe.then(self._filter.step)

    def update(
        self, stamp: float, sensed: Sensed, wheels: Motion, hurried: bool, sure: bool = False
    ) -> LocalMap:
        """Process one scan. When `hurried`, scan matching is left out.

        While the pose is `sure` and scan matching holds it, not every scan is searched for lines.
        """
        state, before = self._filter, self._odometer
        if len(self.tracks) > _CAPACITY - _SPARE // 2:  # at a standstill no keyframe prunes them
            kept = among(self.tracks.id, self.staying(stamp, lost=True))
            self.tracks = self.tracks.select(kept)
            state.keep(kept)
        if (factor := self._noise_factor) > 1:
            points, covariance = sensed.observations
            biases = [factor * bias for bias in sensed.biases]
            sensed = sensed._replace(
                observations=PointSet(points, factor * covariance), biases=biases
            )
        told, doubt = self._predict(wheels, sensed.origin)
        matching = self._settings.scan_matching != "never" and not hurried
        # A driver now and then sends a distorted scan. So one that contradicts fault-free odometry
        # and the previous scans is set aside, and is believed only if the scanner's next agrees.
        scanner = scanner_of(sensed.view) if sensed.view else None
        self._may_set_aside = (
            scanner is not None and scanner not in self._set_aside and not doubt.any()
        )
        travel = self._match(stamp, sensed.view if matching else None, before, told, wheels, doubt)
        if not travel.set_aside:
            pairing, travel = self._pair(sensed.observations, travel, wheels, told)
        self._set_aside = self._set_aside - {scanner} | ({scanner} if travel.set_aside else set())
        if travel.set_aside and not travel.disrupted:
            self._scans.forget_scan()
        if travel.set_aside:
            sensed, pairing = sensed.blanked(), Pairing(*np.zeros((2, 0), int))
        elif self._scans.can_pivot and are_chords(sensed.segments()):
            # In a round room they would fit some mapped chords at any heading, and so confirm it.
            sensed = sensed._replace(segments=no_segments)
        travel = travel._replace(informative=self._is_informative(stamp, travel.disrupted))
        detections, seen = self._follow(stamp, sensed, pairing, travel)

        odometer = self._odometer
        travel = travel._replace(step=before.step_to(odometer), odometer=odometer)
        if self._scans.remember(odometer, travel.step, wheels.duration) and self._coasting:
            self._builder.add_surfaces(state.covariance[STEP, STEP])
        self._builder.add_scan(stamp, state.step, odometer, sensed, self._scans.seen)
        if self._coasting:
            travel = self._coast_on(self._coasting, travel, told, wheels.duration, sensed.view)
        else:
            self._setup.review(self.calibration.values, abs(travel.step.position))
            held = pairing.size >= 2 or travel.continuous
            self._setup.compare(wheels, travel.step if held else None)
        if abs(odometer.position - self._viewpoint) >= VIEWPOINT_SPACING:
            self._noise_factor = following.noise_factor(factor, pairing)
            self._viewpoint = odometer.position
        if travel.informative:
            still = ((seen >= 0) & ~np.append(self.tracks.moving, True)[seen]).nonzero()[0]
            biases = np.array(sensed.biases or np.zeros(len(seen)))[still]
            ids = self.tracks.id[seen[still]]
            self._builder.add_look(state.step, ids, detections.select(still), biases)
        # Docking needs the pose fitted to the map where the vehicle stops, not where it last drove.
        due = stamp - self._spot_since >= _STOPPED and abs(state.step.position) > VIEWPOINT_SPACING
        due |= self._builder.due(state.step)
        # A matched scan makes a better keyframe, so wait for one while scan matching works.
        due &= not (travel.set_aside or (travel.continuous and self._scans.seen is NO_SURFELS))
        steady = sure and travel.continuous and not (travel.disrupted or due)
        return LocalMap(
            stamp,
            state.pose,
            state.step,
            self.tracks,
            state.points,
            state.covariance,
            detections,
            factor,
            seen,
            *self._lines(stamp, sensed, steady),
            self._scans.seen,
            sensed.view,
            sensed.origin,
            self._shift,
            motion.shift_covariance(self.calibration, sensed.origin, wheels.lag_velocity),
            self._with_standstill(stamp, travel, wheels, pairing.size),
            due,
            self._setup.fault,
            self._setup.warning,
        )

    def take_keyframe(self) -> Keyframe:
        """Make a keyframe of the last scan. `restart` must follow."""
        return self._builder.finish(self._filter.step, self._filter.covariance[STEP, STEP])

    def staying(self, stamp: float, lost: bool) -> Ints:
        """Return the ids of the tracks to go on with after a keyframe."""
        tracks, ages = self.tracks, stamp - self.tracks.last_seen
        spans = np.where(tracks.sightings > 1, _SPANS[2 if lost else 1], _SPANS[0])
        wanted, newest = ages <= spans, ages.argsort(kind="stable")
        wanted[newest[tracks.landmark[newest] >= 0][:_ANCHORING]] = True
        order = np.lexsort((ages, ~tracks.steady, ages > 0))
        return np.sort(tracks.id[order[wanted[order]][: _CAPACITY - _SPARE]])

    def restart(self, result: Restart, stamp: float) -> None:
        """Continue from the projection. Moving tracks are not part of it, and keep their state."""
        calibration = motion.Calibration(
            result.values, result.covariance[3 : HEAD - 3, 3 : HEAD - 3]
        )
        tracks, old, state = self.tracks, self._filter, Filter(calibration)
        placed = among(tracks.id, result.tracks) & ~tracks.moving
        kept = placed | (tracks.moving & (stamp - tracks.last_seen <= _SPANS[0]))
        state.add(old.points[kept], diagonal_blocks(old.covariance[HEAD:, HEAD:])[kept])
        sources, rows = result.tracks.searchsorted(tracks.id[placed]), placed[kept].nonzero()[0]
        target = np.r_[POSE, CALIBRATION, rows_of(rows)]
        source = np.r_[: HEAD - 3, rows_of(sources) - 3]
        state.covariance[target[:, None], target] = result.covariance[source][:, source]
        state.pose, state.points[rows] = result.pose, result.points[sources]

        self._keyframe, self.calibration = self._odometer, calibration
        self._go_on_with(state)
        self.tracks = tracks = tracks.select(kept)
        # Add the pull on newly linked tracks to their residuals, so that `measured_shape` can
        # recover where they were seen.
        turn, linked = np.exp(1j * self._keyframe.yaw), result.linked[sources]
        drawn = (old.points[placed] - result.points[sources]) * turn
        tracks.residual[rows] += drawn * (linked & ~tracks.linked[rows])
        tracks.linked[rows], tracks.landmark[rows] = linked, result.landmarks[sources]
        tracks.unseen[:] += 1

    def place(self, pose: Pose, covariance: Floats) -> None:
        """Start anew from a pose in the map, whose covariance lies along its own axes."""
        step, step_covariance = self._filter.step, self._filter.covariance[STEP, STEP]
        self._go_on_with(Filter(self.calibration))
        self.tracks = Tracks()
        self._filter.pose, self._filter.covariance[POSE, POSE] = pose, covariance
        self._filter.step, self._filter.covariance[STEP, STEP] = step, step_covariance
        self._steady_in_view = self._looks = 0
        self._builder.drop_looks()

    def _go_on_with(self, state: Filter) -> None:
        if self._coasting:
            self._coasting.hand_over(self._filter, state)
        self._filter = state

    def _coast_on(
        self, coasting: Coasting, travel: Travel, told: Pose, duration: float, view: View | None
    ) -> Travel:
        """Without odometry, keep the velocity that this scan has shown for the next prediction."""
        self._shift = coasting.shift(self._filter, view.scan.duration if view else 0.0)
        if travel.overruled or travel.disrupted:
            coasting.surprise(self._filter, told.step_to(travel.step), duration)
        return travel._replace(slip=Pose(), velocity=coasting.velocity(self._filter))

    def _predict(self, wheels: Motion, origin: complex) -> tuple[Pose, Floats]:
        """Predict by odometry. Return the step, and the covariance that an odometry fault adds."""
        if self._coasting:
            told, stddevs = self._coasting.predict(self._filter, wheels.duration, self._shift)
            self._builder.add_coasting(told, stddevs)
            return told, _NO_NOISE
        state, step = self._filter, motion.wheel_step(wheels.step, self._settings)
        if self._slips is not _NO_NOISE:
            share = min((abs(wheels.step.position) + abs(wheels.step.yaw)) / _SLIP_MEMORY, 1.0)
            step, self._slips = step.loosened(share * self._slips), (1 - share) * self._slips
        self._builder.add_step(step, wheels)
        shift = motion.scanner_shift(self.calibration.values, origin, wheels.lag_velocity)
        told = self._shift.step_to(step.corrected(state.values).then(shift))
        speeds = Pose(*(part / max(wheels.duration, 0.1) for part in wheels.step))
        # Only the projection estimates the delay. Here its uncertainty adds noise in proportion to
        # the change of velocity.
        change = np.array([now - then for now, then in zip(speeds, self._speeds, strict=True)])
        noise = step.covariance + change[:, None] * (self.calibration.covariance.item(-1) * change)
        noise += wheels.slack**2 * self._accelerations
        self._shift, self._speeds, doubt = shift, speeds, _NO_NOISE
        if wheels.position_doubt or wheels.heading_doubt:
            # A fault's errors are correlated from scan to scan, so standard deviations add.
            piled = self._doubts + wheels.doubts()
            doubt, self._doubts = np.diag(piled**2 - self._doubts**2), piled
        else:
            self._doubts = 0 * self._doubts
        if any(told) or doubt.any():
            state.move(told, noise + doubt, step.jacobian)
        return told, doubt

    def _match(
        self,
        stamp: float,
        view: View | None,
        before: Pose,
        told: Pose,
        wheels: Motion,
        doubt: Floats,
    ) -> Travel:
        """Correct the step by matching the scan to the last few."""
        scans, state, faulty = self._scans, self._filter, bool(doubt.any())
        if view:
            self._setup.try_beam_order(view, before.then(told), scans)
        held = self._steady_in_view >= HOLDING and not self._last_slip.any()
        found = scans.match(view, before, told, wheels, held)
        if self._may_set_aside and scans.scene_changed:
            return Travel(disrupted=True, set_aside=True)
        slip = None
        if found:
            information = harmonic_sum(found.information, _MATCH_FLOOR)
            error = -np.array(found.pose.step_to(self._odometer))
            weight = harmonic_sum(information / 2, state.covariance[STEP, STEP])
            if weight.dot(error).dot(error) > chi_squared_limit(3):
                if not scans.convinces(found, self._odometer, wheels):
                    found = None
                elif self._may_set_aside and scans.is_leap(
                    before.step_to(found.pose), told, wheels
                ):
                    return Travel(set_aside=True)
                else:
                    slip = self._overrule(found, information)
            elif scans.resting and not faulty:
                found = None
        if found:
            matched, unmatched = self._keyframe.step_to(found.pose), state.step
            state.see_step(unmatched.step_to(matched), root_of(information))
            self._builder.add_match(matched, information, unmatched, state.step)
            left = harmonic_sum(doubt, information).diagonal() if faulty else np.zeros(3)
            if left[0] + left[1] < _SLIGHT_DOUBT[0] ** 2 and left[2] < _SLIGHT_DOUBT[1] ** 2:
                faulty, self._doubts = False, 0 * self._doubts
        if view and not self._coasting:
            self._setup.update(wheels, found, slip is not None)
        if len(scans.seen.points):
            self._slip = self._lasting_slip(stamp, slip, found)
        return Travel(
            faulty=faulty,
            disrupted=faulty or scans.scene_changed,
            matched=found is not None,
            continuous=scans.continuous,
            resumed=scans.resumed,
            overruled=slip is not None,
            leapt=slip is not None and leap_size(slip, wheels.interval) > 1,
            slip=self._slip,
        )

    def _overrule(self, found: Match, information: Floats) -> Pose:
        """Move to the scan match's pose, in the directions that it constrains. Return that step."""
        state, error = self._filter, np.array(found.pose.step_to(self._odometer))
        x, y, yaw = error.tolist()
        slip = np.diag((x * x + y * y, x * x + y * y, yaw * yaw))
        gain = harmonic_sum(state.covariance[STEP, STEP] + 10 * slip, information).dot(information)
        step = self._odometer.step_to(found.pose.then(Pose(*(error - gain.dot(error)).tolist())))
        state.move(step, slip)
        self._slips = self._slips + slip
        self._builder.add_slip(slip)
        return step

    def _lasting_slip(self, stamp: float, step: Pose | None, found: Match | None) -> Pose:
        """Return the odometry's velocity error, if two matches in a row overruled it alike.

        A single overruled step may be just a jump.
        """
        slip, last = np.array(step or Pose()) / max(stamp - self._matched_at, 0.05), self._last_slip
        self._last_slip, self._matched_at = slip, stamp if found else self._matched_at
        if not (step and last.any()):
            return Pose()
        return Pose(*np.clip(slip, np.minimum(last, 0.0), np.maximum(last, 0.0)).tolist())

    def _pair(
        self, detections: PointSet, travel: Travel, wheels: Motion, told: Pose
    ) -> tuple[Pairing, Travel]:
        """Associate detections with tracks. If most miss their gates, search a wider bound."""
        tracks, state, density = self.tracks, self._filter, self.field_of_view.density
        pairing = following.pair_by_gates(detections, tracks, state, density)
        expected = min(len(detections.points), self._steady_in_view)
        rows = following.live(tracks)
        if expected < max(2, 2 * pairing.size + 1) or len(rows := rows[~tracks.moving[rows]]) < 2:
            return pairing, travel
        known = state.tracks(rows).relative_to(np.arange(len(rows)))
        prior = self._bound + state.covariance[STEP, STEP]
        # Clutter such as bushes can fit some shift by chance, so a jump needs higher odds when the
        # scan match shows no break.
        odds = LIKELY if travel.faulty else CERTAIN if travel.continuous else _SLIP_ODDS
        found, may_set_aside = (
            match(detections, known, prior, odds).pairs,
            self._may_set_aside and not travel.overruled,
        )
        if len(found) < max(2, pairing.size + 1):
            vanished = not pairing.size and expected >= 3
            disrupted = travel.disrupted or vanished
            return pairing, travel._replace(
                disrupted=disrupted, set_aside=vanished and may_set_aside
            )
        first, second = np.array(found).T
        jump = fit_pose(detections.points[first], known.points[second])
        if may_set_aside and self._scans.is_leap(told.then(jump), told, wheels):
            return pairing, Travel(set_aside=True)
        state.move(jump, self._bound)
        self._builder.add_slip(self._bound)
        seen, missed = np.full((2, len(detections.points)), -1)
        seen[first] = rows[second]
        frozen = None if travel.faulty or any(wheels.step) else True
        return Pairing(seen, missed), travel._replace(disrupted=True, frozen=frozen)

    def _follow(
        self, stamp: float, sensed: Sensed, pairing: Pairing, travel: Travel
    ) -> tuple[PointSet, Ints]:
        """Correct the filter by the detections, and start tracks. Return each one's row."""
        tracks, state, detections = self.tracks, self._filter, sensed.observations
        if not len(seen := pairing.seen.copy()):
            self._steady_in_view *= travel.set_aside
            return detections, seen
        still = (seen >= 0).nonzero()[0]
        if travel.informative:
            self.field_of_view.add(detections.points - sensed.origin)
            if len(still := still[~tracks.moving[seen[still]]]):
                detections = self._centred(sensed, still, seen[still])
                state.see_tracks(seen[still], detections.select(still))
        if len(still) >= 2:
            self._doubts = 0 * self._doubts
        movers = np.full(len(seen), -1)
        if len(tracks) and not travel.disrupted:
            caught = following.caught_moving(detections, pairing, tracks, state, self._odometer.yaw)
            if pairing.size < len(seen):
                movers = following.strayed(detections, pairing, tracks, state, stamp)
            movers[caught] = np.maximum(seen, pairing.missed)[caught]
        if len(caught_rows := (movers >= 0).nonzero()[0]):
            seen[caught_rows] = movers[caught_rows]
            self._put_on_probation(seen[caught_rows], detections.select(caught_rows), stamp)
        new = ((seen < 0) & (pairing.missed < 0)).nonzero()[0][: _CAPACITY - len(tracks)]
        if len(new):
            seen[new] = self._start_tracks(stamp, sensed, new)
        self._count_sightings(stamp, sensed, seen)
        return detections, seen

    def _start_tracks(self, stamp: float, sensed: Sensed, new: Ints) -> Ints:
        chosen, ids = sensed.observations.select(new), self._new_ids(len(new))
        self._filter.add(chosen.points, diagonal_blocks(chosen.covariance))
        diameters = [sensed.diameters[row] or (0.0, math.inf) for row in new.tolist()]
        return self.tracks.append(len(new), id=ids, born=stamp, diameter=diameters)

    def _put_on_probation(self, rows: Ints, detections: PointSet, stamp: float) -> None:
        """Restart moving tracks at their detections. They do not correct the pose while they move.

        Slow motion takes long to detect, so a slow thing must also stand still for longer.
        """
        tracks, state, (least, factor, most) = self.tracks, self._filter, _PROBATION
        waits = np.maximum(factor * (stamp - tracks.born[rows]), tracks.probation[rows])
        tracks.probation[rows] = waits.clip(least, most)
        tracks.moving_until[rows] = stamp + tracks.probation[rows]
        tracks.born[rows], tracks.residual[rows], tracks.landmark[rows] = stamp, 0.0, -1
        chosen = rows_of(rows)
        state.points[rows], state.covariance[chosen] = detections.points, 0.0
        state.covariance[:, chosen] = 0.0
        state.covariance[chosen[:, None], chosen] = detections.covariance

    def _count_sightings(self, stamp: float, sensed: Sensed, seen: Ints) -> None:
        tracks, rows, viewpoint = (
            self.tracks,
            seen[seen >= 0],
            self._odometer.to_parent(sensed.origin),
        )
        floors = _COMMON_ERROR * sensed.observations.variances() + (sensed.biases or 0.0)
        gains = np.where(tracks.sightings[rows], _RENEWAL, 1.0)
        tracks.floor[rows] += gains * (floors[seen >= 0] - tracks.floor[rows])
        tracks.last_seen[rows], tracks.unseen[rows] = stamp, 0
        tracks.sightings[rows] += 1
        fresh = rows[abs(tracks.viewpoint[rows] - viewpoint) >= VIEWPOINT_SPACING]
        tracks.viewpoints[fresh] += 1
        tracks.viewpoint[fresh] = viewpoint
        self._steady_in_view = int(tracks.steady[rows].sum())
        # A track that has stood still through its probation ends. The next scan starts a new one.
        ended: Bools = tracks.moving & (tracks.moving_until < stamp)
        tracks.unseen[ended], tracks.last_seen[ended] = 1_000, -math.inf

    def _centred(self, sensed: Sensed, chosen: Ints, rows: Ints) -> PointSet:
        """Measure to each trunk's centre with its filtered diameter, not with this scan's."""
        detections, diameters = sensed.observations, self.tracks.diameter
        if sensed.diameters[0] is None:
            return detections
        values, variances = np.array(sensed.diameters)[chosen].T
        gains = variances / (variances + diameters[rows, 1])
        changes = gains * (diameters[rows, 0] - values)
        diameters[rows, 0], diameters[rows, 1] = values + changes, (1 - gains) * variances
        points, rays = detections.points.copy(), detections.points[chosen] - sensed.origin
        points[chosen] += rays / abs(rays) * AXIS_DEPTH * changes
        return detections._replace(points=points)

    def _lines(self, stamp: float, sensed: Sensed, steady: bool) -> tuple[Segments, bool]:
        """Return the lines in view, and whether they are this scan's own."""
        if not (sensed.view and self._settings.uses_walls):
            return NO_SEGMENTS, True
        since, pose, frame, lines = self._last_lines
        self._scans_since_lines += 1
        fresh = 0 <= stamp - since < _LINES_PERIOD[0] or self._scans_since_lines < _LINES_PERIOD[1]
        if steady and fresh and frame == scanner_of(sensed.view):
            return lines.moved(self._odometer.step_to(pose)), False
        self._last_lines = stamp, self._odometer, scanner_of(sensed.view), sensed.segments()
        self._scans_since_lines = 0
        return sensed.segments(), True

    def _is_informative(self, stamp: float, disrupted: bool) -> bool:
        """Say if this scan adds information. Repeated scans from one spot do not."""
        x, y, turn = self._spot.step_to(odometer := self._odometer)
        if disrupted or math.hypot(x, y) > _SAME_SPOT[0] or abs(turn) > _SAME_SPOT[1]:
            self._spot, self._spot_since, self._looks = odometer, stamp, 0
        self._looks += 1
        return self._looks <= _LOOKS_FROM_ONE_SPOT

    def _with_standstill(self, stamp: float, travel: Travel, wheels: Motion, pairs: int) -> Travel:
        """Set `frozen` to False if scans or tracks confirm a standstill of the odometry."""
        x, y, turn = self._rest[1].step_to(travel.odometer)
        witnessed = (travel.matched or pairs >= 2) and not any(wheels.step)
        if not witnessed or math.hypot(x, y) + 3 * abs(turn) >= _REST[1]:
            self._rest = stamp, travel.odometer
        still = travel.matched and max(map(abs, travel.step)) < _SAME_SPOT[0] / 10
        if witnessed and (still or stamp - self._rest[0] >= _REST[0]):
            return travel._replace(frozen=False)
        return travel
