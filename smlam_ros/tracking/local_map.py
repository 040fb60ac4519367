"""What tracking hands on: all that is known around the vehicle, in the vehicle's frame."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..algebra import diagonal
from ..arrays import Bools, Floats, Ints, Points
from ..geometry import PointSet, Pose, submatrix
from ..models.surfels import Surfels
from ..sensing.detectors.segments import Segments
from ..sensing.view import View
from ..table import Table, column
from .filter import POSE, STEP, rows_of

VIEWPOINT_SPACING = 0.15  # m; nearer viewpoints repeat each other's errors, farther ones come late
STEADY = 3  # sightings; fewer may be a glint
HOLDING = 3  # points in view hold a pose, and show if one of them is wrong
_LINEARIZATION = 0.03**2  # of a track's variance is error that the filter does not model


class Tracks(Table):
    """Things that are followed from scan to scan. Their ids rise from row to row."""

    id: Ints = column(int)
    born: Floats = column(float)  # a stamp
    last_seen: Floats = column(float)
    unseen: Ints = column(int)  # keyframes since then
    sightings: Ints = column(int)
    viewpoints: Ints = column(int)  # distinct ones from which it has been seen
    viewpoint: Points = column(complex, default=math.inf)  # the last, in the tracking frame
    diameter: Floats = column(float, 2, default=(0.0, math.inf))  # of a trunk, and its variance
    floor: Floats = column(float)  # m², of the error that all its sightings share
    residual: Points = column(complex)  # of its latest sightings, along the tracking frame's axes
    residual_variance: Floats = column(float)  # of each axis
    moving_until: Floats = column(float, default=-math.inf)  # if it has been caught moving
    probation: Floats = column(float)  # s for which it then has to stand still
    linked: Bools = column(bool)  # the last projection took it for an older feature
    landmark: Ints = column(int, default=-1)  # the id that it then had, if any

    @property
    def moving(self) -> Bools:
        return self.moving_until > -math.inf

    @property
    def steady(self) -> Bools:
        return (self.sightings >= STEADY) & ~self.moving


class Travel(NamedTuple):
    """The vehicle's motion from the scan before."""

    step: Pose = Pose()
    odometer: Pose = Pose()  # its pose in the tracking frame, which never jumps
    informative: bool = True  # it is not just staring from one spot
    faulty: bool = False  # the odometry failed, and the scan has not made up for it
    disrupted: bool = False  # that, or the wheels slipped, or the whole scene has changed
    frozen: bool | None = None  # whether it moves while the wheels stand, if that shows
    matched: bool = False  # a scan match has gone into the step
    continuous: bool = False  # the scans follow on from each other, so it was not carried off
    resumed: bool = False  # they do so again, after a few that were spoilt
    overruled: bool = False  # that match contradicted the wheels, and won
    leapt: bool = False  # and did so by more than a vehicle can speed up, brake or swerve
    set_aside: bool = False  # the scan may be distorted, so it counts as one that shows nothing
    slip: Pose = Pose()  # m/s and rad/s to add to the wheels' speeds, while they keep lying
    velocity: Pose | None = None  # as it is estimated on a vehicle that has no odometry


class LocalMap(NamedTuple):
    """It holds until the next scan."""

    stamp: float
    pose: Pose  # in the map, as the last projection and the motion since then give it
    since_keyframe: Pose
    tracks: Tracks
    points: Points  # of the tracks
    covariance: Floats  # the filter's
    detections: PointSet  # of this scan
    noise_factor: float  # by which their variances exceed what the settings give
    seen: Ints  # the row of each detection's track, or -1
    lines: Segments  # of this scan, or of a recent one and carried here
    lines_are_new: bool
    surfels: Surfels  # of this scan, if scan matching has looked at it
    view: View | None  # None for external detections
    origin: complex  # of the beams
    shift: Pose  # takes all of these to the base's frame; the calibration gives it
    shift_covariance: Floats
    travel: Travel
    keyframe_due: bool
    setup_fault: str = ""  # a fault of the vehicle's set-up that makes any pose wrong
    setup_warning: str = ""  # a lesser one

    @property
    def pose_covariance(self) -> Floats:
        return self.covariance[POSE, POSE]

    @property
    def step_covariance(self) -> Floats:
        """That of `since_keyframe`."""
        return self.covariance[STEP, STEP]

    @property
    def in_view(self) -> Ints:
        """The rows of the tracks that this scan has seen."""
        return self.seen[self.seen >= 0]

    @property
    def viewpoint(self) -> complex:
        """The sensor's place in the tracking frame."""
        return self.travel.odometer.to_parent(self.origin)

    def shape(self, rows: Ints) -> PointSet:
        """Return some tracks, with the errors that the filter cannot see added."""
        shape = PointSet(self.points[rows], submatrix(self.covariance, rows_of(rows)))
        extra = self.tracks.floor[rows] + _LINEARIZATION * shape.variances()
        diagonal(shape.covariance)[:] += extra.repeat(2)
        return shape

    def measured_shape(self, rows: Ints) -> PointSet:
        """Return them where they were seen. A linked track has been drawn to its landmark."""
        shape, tracks = self.shape(rows), self.tracks
        linked, back = tracks.linked[rows], np.exp(-1j * self.travel.odometer.yaw)
        diagonal(shape.covariance)[:] += (linked * tracks.residual_variance[rows]).repeat(2)
        return shape._replace(points=shape.points + linked * tracks.residual[rows] * back)


class Restart(NamedTuple):
    """The projection's result at the newest keyframe, from which the tracker goes on."""

    pose: Pose
    values: Floats  # of the calibration
    tracks: Ints  # the ids of those that it has placed
    points: Points
    covariance: Floats  # of the pose, the calibration and those points, as in the filter
    linked: Bools
    landmarks: Ints
