"""The tracker's output: all that is known around the vehicle, in the vehicle's frame."""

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
STEADY = 3  # sightings until a track counts as steady; fewer may be a stray reflection
HOLDING = 3  # points in view that fix a pose and also reveal if one of them is wrong
_LINEARIZATION = 0.03**2  # share of a track's variance that is added for linearization error


class Tracks(Table):
    """Things that are followed from scan to scan. Their ids rise from row to row."""

    id: Ints = column(int)
    born: Floats = column(float)  # the stamp of its first detection
    last_seen: Floats = column(float)
    unseen: Ints = column(int)  # keyframes since then
    sightings: Ints = column(int)
    viewpoints: Ints = column(int)  # how many distinct viewpoints it has been seen from
    viewpoint: Points = column(complex, default=math.inf)  # the last, in the tracking frame
    diameter: Floats = column(float, 2, default=(0.0, math.inf))  # of a trunk, and its variance
    floor: Floats = column(float)  # m², of the error that all its sightings share
    residual: Points = column(complex)  # the running mean, along the tracking frame's axes
    residual_variance: Floats = column(float)  # of each axis
    moving_until: Floats = column(float, default=-math.inf)  # a stamp, set once it is seen to move
    probation: Floats = column(float)  # s for which it then has to stand still
    linked: Bools = column(bool)  # the last projection associated it with an older feature
    landmark: Ints = column(int, default=-1)  # the id of its landmark at that projection, or -1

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
    informative: bool = True  # false once several scans have been taken from this same spot
    faulty: bool = False  # the odometry reported a fault, and no scan match has made up for it
    disrupted: bool = False  # `faulty`, or the tracks jumped or vanished, or the scene changed
    frozen: bool | None = None  # whether the vehicle moves while odometry stands; None if unknown
    matched: bool = False  # a scan match has gone into the step
    continuous: bool = False  # the scan fits the previous ones, which rules out a kidnapping
    resumed: bool = False  # scans fit the old surfaces again, after a few that did not
    overruled: bool = False  # the scan match contradicted the odometry, and was preferred
    leapt: bool = False  # it overruled the odometry by more than a vehicle can accelerate
    set_aside: bool = False  # the scan may be distorted, so it is treated as empty
    slip: Pose = Pose()  # m/s and rad/s to add to the odometry's velocity during a lasting slip
    velocity: Pose | None = None  # as it is estimated on a vehicle that has no odometry


class LocalMap(NamedTuple):
    """The tracker's state after one scan. It is valid only until the next scan."""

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
    shift: Pose  # the calibration's correction, which takes all of these to the base's frame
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
        """The covariance of `since_keyframe`."""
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
        """Return some tracks' points, with the errors that the filter does not model added."""
        shape = PointSet(self.points[rows], submatrix(self.covariance, rows_of(rows)))
        extra = self.tracks.floor[rows] + _LINEARIZATION * shape.variances()
        diagonal(shape.covariance)[:] += extra.repeat(2)
        return shape

    def measured_shape(self, rows: Ints) -> PointSet:
        """Like `shape`, but undo the projection's pull of linked tracks onto their landmarks."""
        shape, tracks = self.shape(rows), self.tracks
        linked, back = tracks.linked[rows], np.exp(-1j * self.travel.odometer.yaw)
        diagonal(shape.covariance)[:] += (linked * tracks.residual_variance[rows]).repeat(2)
        return shape._replace(points=shape.points + linked * tracks.residual[rows] * back)


class Restart(NamedTuple):
    """The projection's result at the newest keyframe, from which the tracker goes on."""

    pose: Pose
    values: Floats  # of the calibration
    tracks: Ints  # the ids of the tracks that the projection has estimated
    points: Points
    covariance: Floats  # of the pose, the calibration and those points, as in the filter
    linked: Bools
    landmarks: Ints
