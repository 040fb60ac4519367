"""Compares repeated visits of a place, to detect a doubled or bent map.

A wrong link makes some sightings fit, so the audit counts what does not fit: landmarks that stand
side by side and were never seen together, surfaces that another visit saw through, and steps that
disagree grossly with the map.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Bools, Ints, Points, among, percentiles
from ..geometry import Pose
from ..models import horizon, motion
from ..models.surfels import Surfels
from ..sequential import ALARM, Cusum
from .database import ORIGIN, Database, Kind
from .map import Map

DOUBLED, BENT = "doubled", "bent"
_VISIT = 10  # keyframes to each side of one belong to its visit
_EARLIER = 30  # least keyframes between a visit and an earlier one

_EVERY = 4  # keyframes between two comparisons of landmarks
_RECENT = 2_000  # latest sightings, from which the field of view is estimated
_RANGES, _BEARINGS = (2, 95), (2, 98)  # the percentiles of those that bound it
_WELL_SEEN = 5  # keyframes; a landmark that fewer saw may be a bush, or someone who waited
_MOST_LANDMARKS = 80  # bounds the work
_CHANCES = 3  # keyframes that saw one landmark with the other in view, needed both ways round
_PATHS_MEET = 2.5  # m; without beams, only visits this near are known to have no wall between them
_STRANGERS = 0.3  # share of its neighbours never seen with a landmark that marks it as a copy
_FEWEST_STRANGERS = 2  # and the least number of those
_COPY = 5  # such landmarks in view that mean a doubled map; sound real maps have up to 3

_SAME_PLACE = 3.0  # m between two keyframes whose scans are compared
_MOST_SURFELS = 90  # of a scan, which bounds the work
_SAME_SURFACE = 0.25  # m
_BEAM_WIDTH = (0.06, 0.005)  # m to each side, and what each metre adds
_GRAZING = 0.3  # the cosine of the angle of incidence, below which a beam may slip past a surface
_FEWEST_BEAMS = 20  # that reach a surface of the other scan; fewer may have met one door
_SEEN_THROUGH = 1 / 3  # two scans disagree if more than this share of beams pass a surface
_DISAGREEMENT = (0.1, 0.7)  # probability of that in a sound map, and in a doubled one

# A step is torn if its chi-squared exceeds the first value, and its error exceeds the second in m
# or the third in rad. Real odometry reaches a chi-squared of 35, or 0.4 m.
_TORN = (100.0, 1.0, 0.3)
_APART = 5.0  # m between two flaws that are reported


class Flaw(NamedTuple):
    kind: str  # DOUBLED or BENT
    place: complex


class Audit:
    """Detects a doubled map. Call `is_doubled` for the keyframes in order."""

    def __init__(self, database: Database, with_retired: bool = False) -> None:
        """`with_retired` also counts retired landmarks, which may still reveal a wrong path."""
        self._database, self._with_retired = database, with_retired
        self._scans, self._copied = Cusum(*_DISAGREEMENT), False

    def is_doubled(self, keyframe: int) -> bool:
        """Say if the map around this keyframe disagrees with itself."""
        if self._database.keyframes.id[keyframe] % _EVERY == 0:
            self._copied = self._count_copies(keyframe) >= _COPY
        disagrees = self._scan_disagrees(keyframe)
        self._scans.add(disagreeing=bool(disagrees), agreeing=not disagrees)
        return self._copied or self._scans.odds > ALARM

    def _count_copies(self, keyframe: int) -> int:
        """Count the landmarks in view that many of their neighbours were never seen with."""
        database, tracks, table = self._database, self._database.tracks, self._database.sightings
        start, end = table.keyframe.searchsorted([ORIGIN + 1, keyframe + 1]).tolist()
        recent = np.arange(max(end - _RECENT, start), end)
        recent = recent[~tracks.wall[table.track[recent]]]
        if keyframe < _EARLIER or len(recent) < _COPY * _WELL_SEEN:
            return 0
        ranges = percentiles(np.abs(table.place[recent]), _RANGES)
        bearings = percentiles(np.angle(table.place[recent]), _BEARINGS)
        here = database.pose(keyframe).position
        features, keyframes, seen = self._well_seen(here, 2 * ranges[1])
        if len(features) < _COPY:
            return 0
        together = _meet(maximum_filter1d(seen, 2 * _VISIT + 1, 1), seen)
        if ((~together).sum(1) >= _FEWEST_STRANGERS).sum() < _COPY:
            return 0

        poses, places = database.keyframes.pose[keyframes], tracks.place[features]
        viewpoints = motion.positions(poses)
        local = (places[:, None] - viewpoints) * np.exp(-1j * poses[:, 2])
        in_view = (ranges[0] < abs(local)) & (abs(local) < ranges[1])
        in_view &= (bearings[0] < np.angle(local)) & (np.angle(local) < bearings[1])
        horizons, eyes = database.keyframes.horizon[keyframes], database.keyframes.eye[keyframes]
        expected = _mutual(seen | (in_view & horizon.sees_through(horizons, local - eyes)), seen)
        if len(blind := np.flatnonzero(~horizons.any(1))):
            near = abs(viewpoints[blind, None] - viewpoints) < _PATHS_MEET
            met = _meet(_meet(seen[:, blind], near.T), seen)
            expected |= (met | met.T) & _mutual(in_view, seen)
        np.fill_diagonal(expected, False)
        strangers = (expected & ~together).sum(1)
        copies = strangers >= np.maximum(_STRANGERS * expected.sum(1), _FEWEST_STRANGERS)
        copies &= ~tracks.retired[features]  # a retired one may have gone before the others came
        return int((copies & (abs(places - here) < ranges[1])).sum())

    def _well_seen(self, centre: complex, radius: float) -> tuple[Ints, Ints, Bools]:
        """Return the landmarks around a place, some keyframes, and which saw which."""
        database, tracks = self._database, self._database.tracks
        published = np.zeros(len(tracks), bool)
        published[tracks.feature[(tracks.given >= 0) & ~(tracks.wall | tracks.moving)]] = True
        features = (published & (self._with_retired | ~tracks.retired)).nonzero()[0]
        gaps = abs(tracks.place[features] - centre)
        nearest = gaps.argsort()[: min((gaps < radius).sum(), _MOST_LANDMARKS)]
        rows = database.sightings_of(features := np.sort(features[nearest]))
        rows = rows[database.sightings.keyframe[rows] != ORIGIN]
        viewers = database.sightings.keyframe[rows]
        # Keep the keyframes in between, so that nearby columns are also nearby in the drive.
        keyframes = np.unique(np.unique(viewers)[:, None] + np.arange(-_VISIT, 1)).clip(ORIGIN)
        seen = np.zeros((len(features), len(keyframes)), bool)
        seen[features.searchsorted(database.features_of(rows)), keyframes.searchsorted(viewers)] = 1
        often = seen.sum(1) >= _WELL_SEEN
        return features[often], keyframes, seen[often]

    def _scan_disagrees(self, keyframe: int) -> bool | None:
        """Compare its scan with the nearest of an earlier visit. None if there is none."""
        database, ids = self._database, self._database.keyframes.id
        older = database.keyframes.pose[ORIGIN + 1 : max(keyframe - _EARLIER, ORIGIN + 1)]
        ours = database.surfels.get(ids.item(keyframe))
        if ours is None or not len(older):
            return None
        offsets = older - database.keyframes.pose[keyframe]
        gaps = abs(motion.positions(offsets))
        if not len(near := np.flatnonzero(gaps < _SAME_PLACE)):
            return None
        other = ORIGIN + 1 + near[(gaps[near] + abs(motion.wrapped(offsets[near, 2]))).argmin()]
        if (theirs := database.surfels.get(ids.item(other))) is None:
            return None
        if self._old_landmarks_hold(keyframe):  # scenery changes, and poles do not
            return False
        step = database.pose(keyframe).step_to(database.pose(other))
        ended, passed = np.add(_trace(ours, theirs, step), _trace(theirs, ours, step.inverse()))
        if ended + passed < _FEWEST_BEAMS:
            return None
        return bool(passed > _SEEN_THROUGH * (ended + passed))

    def _old_landmarks_hold(self, keyframe: int) -> bool:
        database, tracks = self._database, self._database.tracks
        rows = np.arange(*database.sightings.keyframe.searchsorted([keyframe - 2, keyframe + 1]))
        features = database.features_of(rows)
        old = features[~tracks.wall[features] & (tracks.first[features] < keyframe - _EARLIER)]
        return len(set(old.tolist())) >= 2


def flaws_of(world: Map) -> list[Flaw]:
    """Return the places at which a finished map looks doubled or bent."""
    database, audit = world.database, Audit(world.database, with_retired=True)
    found = [Flaw(BENT, place) for place in _tears(world).tolist()]
    for keyframe in database.keyframes.kept.nonzero()[0][ORIGIN + 1 :].tolist():
        if audit.is_doubled(keyframe):
            found.append(Flaw(DOUBLED, database.pose(keyframe).position))
    distinct: list[Flaw] = []
    for flaw in found:
        if all(abs(flaw.place - one.place) > _APART for one in distinct):
            distinct.append(flaw)
    return distinct


def _tears(world: Map) -> Points:
    """Return the keyframe positions whose step contradicts both odometry and scan matching."""
    database, poses = world.database, world.database.keyframes.pose
    steps = database.steps.select(among(database.steps.kind, np.array([Kind.WHEELS, Kind.SCAN])))
    errors, by_poses = motion.step_errors(poses[steps.first], poses[steps.second], steps.step)
    whitened, _ = motion.whitened_steps(
        errors, by_poses, steps.jacobian, steps.root, world.calibration.values
    )
    far = (abs(motion.positions(errors)) > _TORN[1]) | (abs(errors[:, 2]) > _TORN[2])
    torn = far & ((whitened**2).sum(1) > _TORN[0])
    return motion.positions(poses[np.setdiff1d(steps.second[torn], steps.second[~torn])])


def _trace(scan: Surfels, other: Surfels, step: Pose) -> tuple[int, int]:
    """Count a scan's beams that end on another's surfaces, and those that pass through one."""
    ends, other = scan.points[:: len(scan.points) // _MOST_SURFELS + 1, None], other.moved(step)
    ended = (abs(ends - other.points) < _SAME_SURFACE).any(1)
    ends = ends[~ended]
    directions, across = ends / abs(ends), other.normals.conj()
    local = other.points / directions
    hit = (abs(local.imag) < _BEAM_WIDTH[0] + _BEAM_WIDTH[1] * abs(other.points)) & (local.real > 0)
    beyond = (local.real < abs(ends)) & (abs(((ends - other.points) * across).real) > _SAME_SURFACE)
    passed = (hit & beyond & (abs((directions * across).real) > _GRAZING)).any(1)
    return int(ended.sum()), int(passed.sum())


def _meet(first: Bools, second: Bools) -> Bools:
    """Say which rows of the two are true in a common column."""
    met: Bools = first.astype(np.float32).dot(second.T.astype(np.float32)) > 0
    return met


def _mutual(in_view: Bools, seen: Bools) -> Bools:
    """Say which pairs of landmarks were each in view often enough while the other was seen."""
    enough: Bools = in_view.astype(np.float32).dot(seen.T.astype(np.float32)) >= _CHANCES
    return enough & enough.T
