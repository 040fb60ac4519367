"""Things that were seen twice, a moment apart. They are paired without trusting the wheels."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import Pose
from ..models.scan_matcher import fit, refit
from ..models.surface_map import SurfaceMap
from ..models.surfels import surfels_in
from ..sensing.inputs import Scan
from ..sensing.observations import forward_axis
from ..sensing.ordering import Ready
from ..sensing.perception import Perception
from ..sensing.scanners import corrected, corrected_mount
from ..sensing.tally import Tally
from ..sensing.view import View
from ..settings import Settings

_SPACING = 0.18  # s between the sweeps that begin pairs; nearer ones repeat each other
_LONGEST = 0.7  # s between a pair's sweeps; longer shows more motion, and more of the wheels' noise
_FITS = (0.5, 0.7)  # of the surfels must fit for a match to count, and to go unchallenged
_FEWEST_SURFELS = 20
_MOST_ROWS = 32  # of one pair
_SAME_SURFACE = 0.3  # m; wide, since a wrong order of beams bends a scan
_TURNS = (-0.4, -0.2, 0.2, 0.4)  # rad by which a step may differ from the one before
_MOVED = 1.5  # standard deviations; the rows' are generous
_AROUND_MOTION = 1.5  # s of a standstill that are kept, since a start and a stop show the timing
_FASTEST = (5.0, 1.5)  # m/s and rad/s at which points are still followed


class Sightings(NamedTuple):
    """One entry for each row. Vectors are along the base's axes, as the mount states them."""

    stamps: Floats
    delays: Floats  # s from the stamp to the beam
    durations: Floats  # s from the sweep's first beam to its last
    untimed: Floats  # from -0.5 to 0.5 through the sweep, if the scan has no beam times; else 0
    origins: Points
    facings: Points  # where the sensor looks
    rays: Points


class Pairs(NamedTuple):
    """Each row says that two sightings lie at the same place along a normal."""

    numbers: Ints  # of the pair of sweeps that the row is from; they count up from 0
    first: Sightings
    second: Sightings
    normals: Points  # in the first's frame
    stddevs: Floats  # m


class Found(NamedTuple):
    """The rows of one pair of sweeps, with points in the base's frame."""

    first: Ready
    second: Ready
    first_points: Points
    second_points: Points
    normals: Points
    stddevs: Floats


def scanners_of(sweeps: Sequence[Ready], settings: Settings) -> list[list[Ready]]:
    """Return each scanner's sweeps with the settings' corrections, and none for motion."""
    scanners = defaultdict(list)
    for sweep, mount, _, odometry, *_ in sweeps:
        mount = corrected_mount(mount, settings, sweep.frame)
        scanners[sweep.frame].append(Ready(corrected(sweep, settings), mount, Pose(), odometry))
    return list(scanners.values())


def surface_pairs(
    sweeps: Sequence[Ready], settings: Settings, tick: Callable[[], object]
) -> list[Found]:
    """Match each scan to the one before. Where most fail, as outdoors, the rest are not trusted."""
    found: list[Found] = []
    step, before = Pose(), None
    chosen = [sweeps[index] for index in _spaced(sweeps)]
    for ready in chosen:
        assert isinstance(ready.sweep, Scan)
        seen = surfels_in(View(ready.sweep, ready.mount, Pose(), settings))
        tick()
        last, before = before, (ready, seen) if len(seen.points) >= _FEWEST_SURFELS else None
        if not (last and before and ready.sweep.stamp - last[0].sweep.stamp < _LONGEST):
            continue
        surfaces = SurfaceMap()
        surfaces.add(last[1], Pose(), 0.0)
        match = fit(seen, surfaces, step, confirmed=False)
        if not match or match.share < _FITS[1]:
            x, y, yaw = last[0].odometry.pose.step_to(ready.odometry.pose)
            guesses = [Pose(), Pose(x, y, yaw), Pose(x, -y, -yaw)]
            guesses += [step._replace(yaw=step.yaw + turn) for turn in _TURNS]
            match = refit(seen, surfaces, match, guesses, confirmed=False)
        step = match.pose if match and match.share >= _FITS[0] else Pose()
        if not match or match.share < _FITS[0]:
            continue
        moved = seen.moved(step)
        indices, near = surfaces.nearest(moved.points, moved.normals)
        rows = np.flatnonzero(near & (abs(moved.points - surfaces.points[indices]) < _SAME_SURFACE))
        if len(rows := rows[:: len(rows) // _MOST_ROWS + 1]):
            points, normals = surfaces.points[indices[rows]], surfaces.normals[indices[rows]]
            stddevs = np.full(len(rows), seen.noise)
            found.append(Found(last[0], ready, points, seen.points[rows], normals, stddevs))
    return found if 2 * len(found) >= len(chosen) else []


def point_pairs(sweeps: Sequence[Ready], settings: Settings) -> list[Found]:
    """Follow the detections from sweep to sweep, and pair each sweep with a later one."""
    perception, found = Perception(settings, Tally()), []
    stamps = np.array([ready.sweep.stamp for ready in sweeps])
    tracks = _followed(stamps, [perception.sense(ready).observations.points for ready in sweeps])
    for index in _spaced(sweeps):
        own = tracks[index]
        later = range(index + 1, int(stamps.searchsorted(stamps[index] + _LONGEST)))
        worth = {n: len(own.keys() & tracks[n]) * (stamps[n] - stamps[index]) for n in later}
        if not any(worth.values()):
            continue
        partner = max(worth, key=worth.__getitem__)
        shared = sorted(own.keys() & tracks[partner])[: _MOST_ROWS // 2]
        first, second = (np.array([tracks[n][key] for key in shared]) for n in (index, partner))
        rays = first - complex(*sweeps[index].mount[:2, 3])
        along = np.exp(1j * np.angle(rays))
        stddevs = np.r_[[settings.range_stddev] * len(rays), settings.bearing_stddev * abs(rays)]
        rows = np.tile(first, 2), np.tile(second, 2), np.r_[along, 1j * along], stddevs + 1e-3
        found.append(Found(sweeps[index], sweeps[partner], *rows))
    return found


def without_rests(found: Sequence[Found]) -> list[Found]:
    """Leave out the standstills, by the scans' word. Wheels that spin or drift there mislead."""
    stamps = np.array([pair.first.sweep.stamp for pair in found])
    moving = np.array([_moves(pair) for pair in found], bool)
    times = np.sort(stamps[moving])
    near = times.searchsorted(stamps + _AROUND_MOTION) > times.searchsorted(stamps - _AROUND_MOTION)
    return list(itertools.compress(found, near.tolist()))


def _moves(pair: Found) -> bool:
    shifts = ((pair.second_points - pair.first_points) * pair.normals.conj()).real
    return bool(np.mean(abs(shifts) > _MOVED * pair.stddevs) >= 0.25)


def joined(found: Sequence[Found]) -> Pairs:
    numbers = np.repeat(np.arange(len(found)), [len(pair.normals) for pair in found])
    sides = (
        [_sightings(pair.first, pair.first_points) for pair in found],
        [_sightings(pair.second, pair.second_points) for pair in found],
    )
    first, second = (Sightings(*map(np.concatenate, zip(*side, strict=True))) for side in sides)
    normals = np.concatenate([pair.normals for pair in found])
    return Pairs(numbers, first, second, normals, np.concatenate([pair.stddevs for pair in found]))


def _spaced(sweeps: Sequence[Ready]) -> Iterator[int]:
    last = -math.inf
    for index, ready in enumerate(sweeps):
        if ready.sweep.stamp >= last + _SPACING:
            last = ready.sweep.stamp
            yield index


def _followed(stamps: Floats, detections: Sequence[Points]) -> list[dict[int, complex]]:
    """Return each sweep's points by their track. A point joins the one track that is near it."""
    live: dict[int, tuple[float, complex]] = {}
    sweeps, count = [], 0
    for stamp, points in zip(stamps.tolist(), detections, strict=True):
        live = {key: last for key, last in live.items() if stamp - last[0] < _LONGEST}
        keys, own = list(live), {}
        ages = np.array([stamp - when for when, _ in live.values()] + [0.0, 0.0])
        places = np.array([place for _, place in live.values()] + [1e9, 2e9])
        gaps = abs(points[:, None] - places)
        for row, (best, rival) in enumerate(np.argsort(gaps, 1)[:, :2].tolist()):
            gap, point = gaps[row, best], complex(points[row])
            reach = ages[best] * (_FASTEST[0] + _FASTEST[1] * abs(point))
            if gap < min(reach, gaps[row, rival] / 2) and gaps[:, best].argmin() == row:
                own[keys[best]] = point
            else:
                own[count := count + 1] = point
        live |= {key: (stamp, point) for key, point in own.items()}
        sweeps.append(own)
    return sweeps


def _sightings(ready: Ready, points: Points) -> Sightings:
    x_axis, y_axis, _, origin = map(complex, *ready.mount[:2].tolist())
    sweep, rays, same = ready.sweep, points - origin, np.ones(len(points))
    delays, duration, untimed = 0 * same, 0.0, 0 * same
    if isinstance(sweep, Scan):
        angles = np.arctan2((rays * y_axis.conjugate()).real, (rays * x_axis.conjugate()).real)
        middle, last = sweep.angle_min + sweep.span / 2, len(sweep.ranges) - 1
        beams = np.angle(np.exp(1j * (angles - middle))) / sweep.angle_increment + (last + 1) / 2
        delays, duration = beams * sweep.time_increment, last * sweep.time_increment
        untimed = untimed if sweep.time_increment else beams / len(sweep.ranges) - 0.5
    facings = np.exp(1j * np.angle(complex(*ready.mount[:2, forward_axis(ready.mount)]))) * same
    times = sweep.stamp * same, delays, duration * same, untimed
    return Sightings(*times, np.full(len(rays), origin), facings, rays)
