"""What the front end hands on: all that is known around the vehicle, in the base's frame."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

from ..algebra import diagonal
from ..arrays import Floats, Points
from ..geometry import PointSet, Pose, coordinates_of, submatrix
from ..sensing.detectors.segments import Segments
from ..sensing.observations import Diameter
from ..sensing.view import View
from .motion import Step

VIEWPOINT_SPACING = 0.15  # m; nearer viewpoints repeat each other's errors, farther ones come late
_STEADY = 3  # sightings; fewer may be a glint
_LINEARIZATION = 0.03**2  # of a track's variance is error that the filter does not model


class Track(NamedTuple):
    """One thing, followed from scan to scan."""

    id: int
    born: float
    last_seen: float
    sightings: int = 1
    viewpoints: int = 0  # distinct ones from which it has been seen
    viewpoint: complex = complex("inf")  # the last of them, in the odometry's frame
    diameter: Diameter | None = None  # of a trunk
    virtual: bool = False  # no thing, but one of the two points that carry a pose prior
    moving_until: float = -math.inf  # the end of its probation, if it has been caught moving

    @property
    def moving(self) -> bool:
        return self.last_seen < self.moving_until

    @property
    def steady(self) -> bool:
        return self.sightings >= _STEADY and self.last_seen >= self.moving_until


class Sighting(NamedTuple):
    """The point detections of one scan."""

    detections: PointSet  # calibrated
    tracks: Mapping[int, int]  # the id of each detection's track, by the detection's index
    jacobian: Floats | None  # (2n, COUNT) with respect to the calibration, if any was used
    viewpoint: complex  # the sensor's position in the odometry's frame
    informative: bool  # the vehicle is not just staring from one spot
    disrupted: bool  # the odometry failed, or the scene changed at a stroke
    odometry_frozen: bool | None  # whether the vehicle moves while the wheels stand, if that shows
    caught: tuple[int, ...] = ()  # tracks that this scan has shown to move


class LocalMap(NamedTuple):
    """A copy that later scans do not change."""

    stamp: float
    tracks: tuple[Track, ...]
    rows: Mapping[int, int]  # of each track's id, in `tracks` and `points`
    points: Points
    covariance: Floats  # (2n, 2n) of the points
    floor: float  # m², each track's own bias
    bearing_floor: float  # rad², the same for its bearing, which counts where that is the larger
    biases: Mapping[int, float]  # m² more, for the tracks of reflectors of unknown shape
    step: Step
    sighting: Sighting
    origin: complex  # of the beams
    shift: Pose  # what the calibration has done to the detections, the lines and the view
    lines: Segments  # of this scan
    view: View | None  # None for external detections
    calibration: Floats
    calibration_covariance: Floats
    setup_fault: str = ""  # a fault of the vehicle's set-up that makes any pose wrong
    setup_warning: str = ""  # a lesser one

    def track(self, track_id: int) -> Track:
        return self.tracks[self.rows[track_id]]

    def at(self, track_ids: Iterable[int]) -> Points:
        return self.points.take([self.rows[track_id] for track_id in track_ids])

    def variances(self, track_ids: Iterable[int]) -> Floats:
        """Return each track's xx + yy."""
        rows = [self.rows[track_id] for track_id in track_ids]
        return PointSet(self.points, self.covariance).variances().take(rows)

    def shape(self, track_ids: Sequence[int], errors: Iterable[float] | None = None) -> PointSet:
        """Return some tracks, with the errors that the filter cannot see and any others added."""
        rows = [self.rows[track_id] for track_id in track_ids]
        covariance, tracks = submatrix(self.covariance, coordinates_of(rows)), self.tracks
        own = diagonal(covariance)
        before, after = iter(own.tolist()), list[float]()
        for row, extra, xx, yy in zip(rows, errors or repeat(0.0), before, before, strict=False):
            floor = max(self.floor, self.bearing_floor * abs(self.points.item(row)) ** 2)
            floor += self.biases.get(tracks[row].id, 0.0)
            extra += (1e-8 if tracks[row].virtual else floor) + _LINEARIZATION * (xx + yy)
            after += xx + extra, yy + extra
        own[:] = after
        return PointSet(self.points.take(rows), covariance)
