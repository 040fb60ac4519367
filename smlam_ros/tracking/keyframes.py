"""Gathers what the scans between two keyframes have measured, in the frame of the second."""

from __future__ import annotations

import statistics
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algebra import better_of, diagonal_blocks, harmonic_sum
from ..arrays import Floats, Ints, Points
from ..geometry import PointSet, Pose, as_rows, position_variance, rigid_modes
from ..models import motion
from ..models.features import OVERCONFIDENCE, turned
from ..models.lines import concatenated
from ..models.surfels import Surfels, joined
from ..sensing.detectors.segments import NO_SEGMENTS, Segments
from ..sensing.odometry import Motion
from ..sensing.view import Sensed, View
from .local_map import VIEWPOINT_SPACING
from .scan_odometry import scanner_of

# Closer keyframes follow the path better, and cost time and memory.
_SPACING = (0.5, 2.0)  # m: among near things, and among far ones
_SPACING_SHARE = 0.1  # of the distance to the things in view
_TURN = 0.3  # rad
_MOST_SCANS = 40  # informative scans, after which a keyframe is due
_UNAVERAGED = 0.1  # share of a detection's variance that is correlated and does not average out
# In any direction, an earlier scan match replaces the latest only if it has this much more
# information.
_TELLING = np.diag(1 / np.array([0.1, 0.1, 0.03]) ** 2)
_RECENT = 4  # scans kept of each scanner, to tell rain from thin objects in the grid
_TWIST_SPAN = 0.1  # s before and after a keyframe, over which its velocity is measured
_EXACT = np.zeros((3, 3))

_Recent = defaultdict[str, deque[tuple[Pose, View]]]  # by the scanner's frame


class Sightings(NamedTuple):
    """A keyframe's sightings of points, one for each track."""

    tracks: Ints
    points: Points
    covariances: Floats  # (n, 2, 2)
    scans: Ints  # the number of the last scan that saw each


class Keyframe(NamedTuple):
    """All that was measured since the previous keyframe, in this keyframe's frame."""

    stamp: float
    step: Pose  # as the tracker has it; it only serves as a first guess
    wheels: motion.Step
    scan_step: tuple[Pose, Floats] | None  # by scan matching, with its information
    delay_revision: Floats  # (3,) to add to the last step's Jacobian by the delay
    sightings: Sightings
    lines: Segments
    surfels: Surfels
    views: list[tuple[Pose, View]]  # each scanner's last scan, and where it was taken
    earlier_views: list[tuple[Pose, View]]  # the few before those
    viewpoints: int  # distinct viewpoints since the previous keyframe


class _Look(NamedTuple):
    pose: Pose  # from the last keyframe
    tracks: Ints
    detections: PointSet
    biases: Floats
    scan: int


class KeyframeBuilder:
    # These accumulate from the last keyframe on.
    _wheels: motion.Step
    _unmatched: motion.Step  # since the last scan match
    _doubts: Floats
    _viewpoints: int
    _match: tuple[Pose, Floats, Pose] | None
    _looks: list[_Look]
    _placing: Floats  # the covariance of the vaguest step from which surfaces were placed

    def __init__(self, accelerations: Floats) -> None:
        """`accelerations` is the (3, 3) covariance by which the speeds change in a second."""
        self._accelerations = accelerations
        self._spacing, self._scans = _SPACING[0], 0
        self._path: deque[tuple[float, Pose]] = deque(maxlen=50)  # in the tracking frame
        self._recent: _Recent = defaultdict(lambda: deque(maxlen=_RECENT))
        self._origin = 0j
        self._start_jacobian = np.zeros((3, motion.COUNT))  # of the scanner's shift
        self._revision = np.zeros((3, motion.COUNT))
        self._before: tuple[float, Pose] | None = None  # set until `_centre_speeds` has run
        self._start = 0.0, 0j
        self._slack = self._start_slack = 0.0
        self._viewpoint = complex("inf")
        self._clear()

    def add_step(self, step: motion.Step, wheels: Motion) -> None:
        self._wheels = self._wheels.then(step)
        # The error of interpolating slow odometry does not accumulate, since it vanishes at each
        # reading. So only its values at the two keyframes count.
        self._slack = wheels.end_slack
        if self._match:
            step = step.loosened(wheels.slack**2 * self._accelerations) if wheels.slack else step
            self._unmatched = self._unmatched.then(step)
        if wheels.position_doubt or wheels.heading_doubt:
            self._doubts += wheels.doubts()  # a fault's errors are correlated, so stddevs add

    def add_coasting(self, step: Pose, stddevs: Floats) -> None:
        """Add a step predicted without odometry. Its errors are correlated, so stddevs add."""
        self.add_step(motion.Step(step), Motion())
        self._doubts += stddevs
        self._unmatched = self._unmatched.loosened(np.diag(stddevs**2))

    def add_slip(self, covariance: Floats) -> None:
        """Add the covariance of a wheel slip to the odometry's step."""
        self._doubts += np.sqrt(covariance.diagonal())
        self._unmatched = self._unmatched.loosened(covariance)

    def add_surfaces(self, covariance: Floats) -> None:
        """Note that surfaces have been placed from a pose whose step has this covariance.

        Later scans are matched to those, so they cannot measure the step any better. Without
        this, the first door frame after a bare stretch would seem to have measured all of it.

        Only a vehicle without odometry needs this. Wheels keep the error of one step small.
        """
        self._placing = max(self._placing, covariance.copy(), key=position_variance)

    def add_match(self, matched: Pose, information: Floats, before: Pose, believed: Pose) -> None:
        """Record the step since the keyframe as a scan match has measured it.

        `before` and `believed` are the tracker's step before and after it fused that match.

        Directions that this scan does not constrain, as in a doorway, keep the earlier matches.
        """
        if self._placing is not _EXACT:
            information = harmonic_sum(information, self._placing)
        if earlier := self._scan_step(before):
            information, gain = better_of(information, earlier[1], _TELLING)
            matched = matched.then(Pose(*gain.dot(matched.step_to(earlier[0])).tolist()))
        self._match, self._unmatched = (matched, information, believed), motion.Step()

    def add_scan(
        self, stamp: float, pose: Pose, odometer: Pose, sensed: Sensed, surfels: Surfels
    ) -> None:
        """`pose` is from the last keyframe, and `odometer` is in the tracking frame."""
        self._scans, self._origin = self._scans + 1, sensed.origin
        self._path.append((stamp, odometer))
        if self._before and stamp - self._start[0] >= _TWIST_SPAN:
            self._centre_speeds()
        if abs((viewpoint := odometer.to_parent(sensed.origin)) - self._viewpoint) >= (
            VIEWPOINT_SPACING
        ):
            self._viewpoint, self._viewpoints = viewpoint, self._viewpoints + 1
        if sensed.view:
            self._views[scanner := scanner_of(sensed.view)] = pose, sensed.view, sensed.segments
            self._recent[sensed.view.scan.frame].append((odometer, sensed.view))
            if len(surfels.points):
                self._surfels[scanner] = pose, surfels

    def add_look(self, pose: Pose, tracks: Ints, detections: PointSet, biases: Floats) -> None:
        """Add the detections of an informative scan, with their tracks' ids."""
        self._informative += 1
        if len(tracks):
            self._looks.append(_Look(pose, tracks, detections, biases, self._scans))

    def due(self, step: Pose) -> bool:
        far = abs(step.position) >= self._spacing or abs(step.yaw) >= _TURN
        return far or self._informative >= _MOST_SCANS

    def finish(self, step: Pose, covariance: Floats) -> Keyframe:
        """Make a keyframe at the last scan, given the tracker's step to it and its covariance."""
        if self._before:
            self._centre_speeds()
        stamp = self._path[-1][0]
        older = (one for one in reversed(self._path) if stamp - one[0] >= _TWIST_SPAN)
        self._before, self._start = next(older, self._path[0]), (stamp, self._origin)
        end = motion.shift_jacobian(self._origin, _speeds(self._before, self._path[-1]))
        wheels = self._wheels.loosened(np.diag(self._doubts**2))
        wheels = wheels.loosened((self._start_slack**2 + self._slack**2) * self._accelerations)
        shifts = end - motion.carry(wheels.pose).dot(self._start_jacobian)
        views = [(step.step_to(pose), view, lines()) for pose, view, lines in self._views.values()]
        surfels = [seen.moved(step.step_to(pose)) for pose, seen in self._surfels.values()]
        keyframe = Keyframe(
            stamp,
            step,
            wheels._replace(jacobian=wheels.jacobian + shifts),
            self._scan_step(step),
            self._revision[:, motion.DELAY],
            self._sightings(step, covariance),
            concatenated([NO_SEGMENTS, *(lines.moved(pose) for pose, _, lines in views)]),
            joined(surfels),
            [(pose, view) for pose, view, _ in views],
            self._earlier_views(),
            self._viewpoints,
        )
        if len(things := np.append(keyframe.sightings.points, keyframe.lines.centroids)):
            spacing = _SPACING_SHARE * statistics.median(abs(things).tolist())
            self._spacing = min(max(spacing, _SPACING[0]), _SPACING[1])
        self._start_jacobian, self._start_slack = end, self._slack
        self._clear()
        return keyframe

    def drop_looks(self) -> None:
        self._looks = []

    def _clear(self) -> None:
        self._wheels = self._unmatched = motion.Step()
        self._doubts, self._informative, self._viewpoints = np.zeros(3), 0, 0
        self._match, self._looks, self._placing = None, [], _EXACT
        self._views: dict[tuple[str, int], tuple[Pose, View, Callable[[], Segments]]] = {}
        self._surfels: dict[tuple[str, int], tuple[Pose, Surfels]] = {}

    def _earlier_views(self) -> list[tuple[Pose, View]]:
        here, scanners = self._path[-1][1], self._recent.values()
        return [(here.step_to(at), view) for scans in scanners for at, view in list(scans)[:-1]]

    def _centre_speeds(self) -> None:
        """Recompute the last keyframe's velocity as a central difference.

        With a one-sided difference, noise would be mistaken for a scanner delay.
        """
        assert self._before is not None
        centred = motion.shift_jacobian(self._start[1], _speeds(self._before, self._path[-1]))
        self._revision, self._start_jacobian = centred - self._start_jacobian, centred
        self._before = None

    def _scan_step(self, step: Pose) -> tuple[Pose, Floats] | None:
        if self._match is None:
            return None
        matched, information, believed = self._match
        rest = believed.step_to(step)
        back = motion.carry(rest.inverse())
        information = harmonic_sum(back.T.dot(information).dot(back), self._unmatched.covariance)
        return matched.then(rest), (information + information.T) / 2

    def _sightings(self, step: Pose, covariance: Floats) -> Sightings:
        """Average each track's detections. The earlier ones carry more of the step's error."""
        if not (looks := self._looks):
            return Sightings(np.zeros(0, int), np.zeros(0, complex), np.zeros((0, 2, 2)), _NONE)
        counts, poses = [len(look.tracks) for look in looks], [step.step_to(k.pose) for k in looks]
        points = np.concatenate(
            [pose.to_parent(k.detections.points) for pose, k in zip(poses, looks, strict=True)]
        )
        blocks = np.concatenate([diagonal_blocks(look.detections.covariance) for look in looks])
        blocks = turned(blocks, np.repeat([pose.yaw for pose in poses], counts))
        shares = np.repeat([_size(pose) for pose in poses], counts) / (_size(step) + 1e-6)
        modes = rigid_modes(points).reshape(-1, 2, 3)
        carried = modes @ covariance @ modes.swapaxes(1, 2) * np.minimum(shares, 1)[:, None, None]
        weights = np.linalg.inv(blocks + carried)

        tracks, owners = np.unique(np.concatenate([k.tracks for k in looks]), return_inverse=True)
        members = (owners == np.arange(len(tracks))[:, None]).astype(float)
        covariances = np.linalg.inv(members.dot(weights.reshape(-1, 4)).reshape(-1, 2, 2))
        sums = members.dot((weights @ as_rows(points)[..., None])[..., 0])
        means = motion.positions((covariances @ sums[..., None])[..., 0])
        last = np.zeros(len(tracks), int)
        last[owners] = np.arange(len(owners))
        biases = np.concatenate([look.biases for look in looks])[last, None, None]
        covariances += _UNAVERAGED * blocks[last] + OVERCONFIDENCE * biases * np.eye(2)
        return Sightings(
            tracks, means, covariances, np.repeat([k.scan for k in looks], counts)[last]
        )


_NONE = np.zeros(0, int)


def _size(step: Pose) -> float:
    return abs(step.position) + abs(step.yaw)


def _speeds(start: tuple[float, Pose], end: tuple[float, Pose]) -> Pose:
    """Return the mean velocity between two stamped poses, in the frame halfway between them."""
    duration, step = max(end[0] - start[0], _TWIST_SPAN), start[1].step_to(end[1])
    travel = step.position * np.exp(-0.5j * step.yaw) / duration
    return Pose(travel.real, travel.imag, step.yaw / duration)
