"""Puts a keyframe's step, scan and point sightings into the database."""

from __future__ import annotations

import math

import numpy as np

from ..algebra import root_of, whiteners
from ..arrays import Floats, Ints, Points
from ..geometry import Pose
from ..map import links
from ..map.database import Database, Kind
from ..models import motion
from ..models.features import OVERCONFIDENCE
from ..tracking.keyframes import Keyframe
from ..tracking.local_map import Tracks

_LEAST_NOISE = np.diag([0.001, 0.001, 0.0003]) ** 2  # of a step; wheels creep, and stamps jitter
_LEFT_OFF = 5.0  # m; a given pose this near the last keyframe is tied to it, not to the nearest
_GAUGE = np.diag([1e-4, 1e-4, 1e-5]) ** 2  # of a pose that is known exactly


def add_step(database: Database, keyframe: Keyframe, kept: bool) -> None:
    """Add the keyframe after the newest, with the wheels' step and the scans'."""
    steps, before, wheels = database.steps, database.newest, keyframe.wheels
    last = int(database.arrivals(np.array([before]))[0])
    if steps.kind[last] == Kind.WHEELS and steps.jacobian[last].any():
        steps.jacobian[last, :, motion.DELAY] += keyframe.delay_revision
    start = database.keyframes.pose[before]
    x, y, _ = database.pose(before).then(keyframe.step)
    row = database.add_keyframe(Pose(x, y, start[2] + keyframe.step.yaw), kept)
    ends = {"first": before, "second": row}
    root = whiteners(wheels.covariance + _LEAST_NOISE)
    steps.append(1, **ends, kind=Kind.WHEELS, step=wheels.pose, jacobian=wheels.jacobian, root=root)
    if keyframe.scan_step:
        step, information = keyframe.scan_step
        root = root_of(information / OVERCONFIDENCE)  # successive matches share their errors
        steps.append(1, **ends, kind=Kind.SCAN, step=step, root=root)


def add_given(database: Database, pose: Pose, covariance: Floats, kept: bool) -> None:
    """Add a keyframe at a given pose, with no odometry step. The covariance is in its frame.

    The pose is relative to the map around it, so it is tied to a nearby keyframe and moves with it.
    """
    before = database.newest + 1
    database.add_keyframe(pose, kept)
    tie_newest(database, before, covariance + _GAUGE, Kind.GIVEN)


def tie_newest(database: Database, before: int, covariance: Floats, kind: Kind) -> None:
    """Tie the newest keyframe, at its current pose, to a nearby one in a row below `before`."""
    rows, pose = np.flatnonzero(database.keyframes.kept[:before]), database.pose(database.newest)
    gaps = abs(motion.positions(database.keyframes.pose[rows]) - pose.position)
    first = int(rows[-1] if gaps[-1] <= _LEFT_OFF else rows[gaps.argmin()])
    step, root = database.pose(first).step_to(pose), whiteners(covariance)
    database.steps.append(1, first=first, second=database.newest, kind=kind, step=step, root=root)


def add_points(
    database: Database, keyframe: Keyframe, live: Tracks, points: Points, first_scan: int
) -> Ints:
    """Add the tracks that are new, and the sightings. Return the row of each `live` track.

    `points` has their places in the keyframe's frame.
    """
    tracks, newest, seen = database.tracks, database.newest, keyframe.sightings
    rows = database.track_rows(live.id)
    new = np.flatnonzero(live.id > tracks.id.max(initial=-1))
    rows[new] = database.add_tracks(
        live.id[new], place=database.pose(newest).to_parent(points[new])
    )
    known = rows >= 0
    tracks.last_seen[rows[known]] = np.where(live.moving, -math.inf, live.last_seen)[known]
    caught = rows[known & live.moving]
    if len(caught := caught[~tracks.moving[caught]]):
        links.relink(tracks, caught, caught)
        tracks.moving[caught] = True

    owners = database.track_rows(seen.tracks)
    used = np.flatnonzero(owners >= 0)
    owners, covariances = owners[used], seen.covariances[used]
    database.sightings.append(
        len(used),
        keyframe=newest,
        track=owners,
        scan=first_scan + seen.scans[used],
        place=seen.points[used],
        root=whiteners(covariances),
    )
    tracks.last[owners] = newest
    if database.keyframes.kept[newest]:
        tracks.information[owners] += 2 / (covariances[:, 0, 0] + covariances[:, 1, 1])
        tracks.diameter[rows[known]] = live.diameter[known]
    return rows
