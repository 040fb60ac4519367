"""The relative database: keyframes, and what was measured from each.

A measurement never changes. Beside the measurements, the tables hold the links, which are
decisions, and the absolute map, which is a result. Rows refer to each other by their numbers.
"""

from __future__ import annotations

import copy
import enum
import math

import numpy as np

from ..arrays import Bools, Floats, Ints, Points
from ..geometry import Pose
from ..models import motion
from ..models.features import Features
from ..models.horizon import SECTORS, Horizons
from ..models.surfels import Surfels
from ..table import Table, column
from .patches import Patch

ORIGIN = 0  # the keyframe that defines the map's frame; surveyed poles count as seen from it


class Keyframes(Table):
    id: Ints = column(int)
    kept: Bools = column(bool)  # it is part of the map; others only carry the pose for a while
    pose: Floats = column(float, 3)  # the result
    horizon: Horizons = column(np.uint8, SECTORS)  # of one scan, if known; it is not saved
    eye: Points = column(complex)  # where that scan's beams began


class Kind(enum.IntEnum):
    WHEELS = 0  # from the keyframe before
    GIVEN = 1  # replaces WHEELS at the start, a given pose or a relocation; from any older keyframe
    SCAN = 2  # from the keyframe before, by scan matching
    PLACE = 3  # a link to an earlier visit, by scan correlation


class Steps(Table):
    """Measurements of one keyframe's pose from another's."""

    first: Ints = column(int)
    second: Ints = column(int)
    kind: Ints = column(int)
    step: Floats = column(float, 3)
    jacobian: Floats = column(float, 3, motion.COUNT)  # by the calibration
    root: Floats = column(float, 3, 3)  # the square root of the information
    active: Bools = column(bool, default=True)  # false for a link between places that is rejected


class Sightings(Table):
    """Of points and walls, in their keyframe's frame and in the order of the keyframes."""

    keyframe: Ints = column(int)
    track: Ints = column(int)
    scan: Ints = column(int)  # two points in one scan are never one landmark; 0 if unknown
    place: Points = column(complex)
    heading: Floats = column(float)  # of a wall
    extent: Floats = column(float, 2)  # m from a wall's place to its start and its end
    root: Floats = column(float, 2, 2)  # the square root of the information


class Records(Table):
    """One for each track: an unbroken run of sightings of one thing. Their ids rise.

    Tracks that are linked make one feature, which the oldest of them stands for.
    """

    id: Ints = column(int)
    wall: Bools = column(bool)
    first: Ints = column(int)  # the row of its first keyframe
    last: Ints = column(int)
    last_seen: Floats = column(float, default=math.nan)  # a stamp; NaN until the clock is known
    score: Ints = column(int)  # viewpoints
    information: Floats = column(float)  # 1/m², of all its sightings about each axis
    diameter: Floats = column(float, 2, default=(0.0, math.inf))  # of a trunk, and its variance
    bend: Floats = column(float, 2, default=(0.0, 1.0))  # a wall's curvature, and its variance
    surveyed: Bools = column(bool)
    summarized: Bools = column(bool)  # it was loaded without its keyframes

    # The decisions.
    parent: Ints = column(int)  # the older track that it is linked to, or itself
    feature: Ints = column(int)  # the oldest track that the links lead to
    weak: Bools = column(bool)  # its link needs the support of others
    moving: Bools = column(bool)  # its sightings carry no weight
    retired: Bools = column(bool)  # the feature is there no more
    given: Ints = column(int, default=-1)  # the id that it got when it left the waiting room
    misses: Ints = column(int)  # keyframes that saw through a wall, less later ones that hit it

    # The result, which is valid only in the row of a feature's oldest track.
    place: Points = column(complex)
    heading: Floats = column(float)
    extent: Floats = column(float, 2)
    angle_variance: Floats = column(float, default=math.inf)  # of a wall's best sighting

    def belong_to(self, features: Ints) -> Bools:
        """Say for each track whether it is linked to one of these features."""
        wanted = np.zeros(len(self), bool)
        wanted[features] = True
        return wanted[self.feature]


class Database:
    def __init__(self) -> None:
        self.keyframes, self.steps = Keyframes(), Steps()
        self.sightings, self.tracks = Sightings(), Records()
        self.surfels: dict[int, Surfels] = {}  # by the keyframe's id
        self.patches: list[tuple[Ints, Patch]] = []  # of a released map, each with its tracks' ids
        self._next_keyframe = self._next_track = 0
        self.add_keyframe(Pose(), kept=True)

    def copy(self) -> Database:
        """Return one that another thread may work on."""
        other = copy.copy(self)
        other.keyframes, other.steps = self.keyframes.copy(), self.steps.copy()
        other.sightings, other.tracks = self.sightings.copy(), self.tracks.copy()
        other.surfels = dict(self.surfels)
        return other

    @property
    def newest(self) -> int:
        return len(self.keyframes) - 1

    def pose(self, keyframe: int) -> Pose:
        x, y, yaw = self.keyframes.pose[keyframe].tolist()
        return Pose(x, y, math.remainder(yaw, math.tau))

    def new_track_ids(self, count: int) -> Ints:
        self._next_track += count
        return np.arange(self._next_track - count, self._next_track)

    def add_keyframe(self, pose: Pose, kept: bool) -> int:
        self._next_keyframe += 1
        return int(self.keyframes.append(1, id=self._next_keyframe - 1, kept=kept, pose=pose)[0])

    def add_tracks(self, ids: Ints, **values: object) -> Ints:
        """Add tracks that are linked to nothing, as born at the newest keyframe."""
        rows = len(self.tracks) + np.arange(len(ids))
        values = {"first": self.newest, "last": self.newest} | values
        return self.tracks.append(len(ids), id=ids, parent=rows, feature=rows, **values)

    def track_rows(self, ids: Ints) -> Ints:
        """Return the rows of the tracks with these ids; -1 for one that is not here."""
        if not len(self.tracks):
            return np.full(len(ids), -1)
        rows = np.minimum(self.tracks.id.searchsorted(ids), len(self.tracks) - 1)
        return np.where(self.tracks.id[rows] == ids, rows, -1)

    def sightings_since(self, keyframe: int) -> Ints:
        """Return the rows of the sightings of static tracks, from this keyframe on."""
        start = int(self.sightings.keyframe.searchsorted(keyframe))
        return start + np.flatnonzero(~self.tracks.moving[self.sightings.track[start:]])

    def sightings_of(self, features: Ints) -> Ints:
        """Return the rows of these features' sightings, leaving out those of moving tracks."""
        tracks = self.tracks
        oldest = tracks.first[features].min(initial=len(self.keyframes))
        start = int(self.sightings.keyframe.searchsorted(oldest))
        members = tracks.belong_to(features) & ~tracks.moving
        return start + np.flatnonzero(members[self.sightings.track[start:]])

    def features_of(self, sightings: Ints) -> Ints:
        return self.tracks.feature[self.sightings.track[sightings]]

    def seen(self, sightings: Ints) -> Features:
        table = self.sightings
        walls = self.tracks.wall[table.track[sightings]]
        return Features(table.place[sightings], table.heading[sightings], walls)

    def placed(self, features: Ints) -> Features:
        tracks = self.tracks
        return Features(tracks.place[features], tracks.heading[features], tracks.wall[features])

    def arrivals(self, keyframes: Ints) -> Ints:
        """Return the rows of the steps that tie these keyframes into the chain. Each has one."""
        rows = np.flatnonzero(self.steps.kind <= Kind.GIVEN)
        return rows[self.steps.second[rows].searchsorted(keyframes)]

    def remove_keyframes(self, rows: Ints) -> None:
        """Take keyframes out with all that was measured from them."""
        gone = np.zeros(len(self.keyframes), bool)
        gone[rows] = True
        for key in self.keyframes.id[rows].tolist():
            self.surfels.pop(key, None)
        steps, sightings, tracks = self.steps, self.sightings, self.tracks
        steps.remove(np.flatnonzero(gone[steps.first] | gone[steps.second]))
        sightings.remove(np.flatnonzero(gone[sightings.keyframe]))
        self.keyframes.remove(rows)
        numbers = (~gone).cumsum() - 1  # a removed keyframe maps to the one before it
        for references in (
            steps.first,
            steps.second,
            sightings.keyframe,
            tracks.first,
            tracks.last,
        ):
            references[:] = numbers[references]

    def remove_tracks(self, rows: Ints) -> None:
        """Take tracks out with their sightings. No track that stays may be linked to one."""
        gone = np.zeros(len(self.tracks), bool)
        gone[rows] = True
        self.sightings.remove(np.flatnonzero(gone[self.sightings.track]))
        self.tracks.remove(rows)
        numbers = (~gone).cumsum() - 1
        for references in (self.sightings.track, self.tracks.parent, self.tracks.feature):
            references[:] = numbers[references]
