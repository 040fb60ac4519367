"""Proposes that two keyframes see one place, by correlating the scans around each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..algebra import harmonic_sum
from ..arrays import Floats, Ints, Points
from ..geometry import Pose, as_rows
from ..map.database import ORIGIN, Database
from ..models import motion
from ..models.scan_matcher import Match, fit
from ..models.surface_map import SurfaceMap
from ..models.surfels import Surfels, joined

SUBMAP = 30  # keyframes in a submap: enough to be distinctive, and too few to have drifted
_REACH = 3.0  # m between two keyframes that see much the same place
_SPACING = 0.1  # m between a submap's surfels
_FEWEST, _MOST = 40, 400  # least surfels in a submap, and most that are matched
_OVERLAP = (0.45, 0.65)  # share that must fit: for a match near the guess, and for one farther off
_BASIN = 0.4  # m; the scan matcher converges from this far without a correlation search
_CELLS = 20  # to each side of the guess; it bounds the work of the correlation
_WIDEST_SWEEP = 0.6  # rad
_RIVAL = 0.9  # a match that fits this nearly as well as the best makes it ambiguous
_LUCKY = 5.0  # surfels across a corridor that may fit by luck somewhere along it
_FLOOR = np.diag([0.02, 0.02, 0.003]) ** 2  # least covariance of a match between submaps


class Place(NamedTuple):
    step: Pose  # from the earlier keyframe to the later
    information: Floats


def earlier_visits(database: Database, poses: Floats, keyframe: int, radius: float) -> Ints:
    """Return the nearest keyframe of each earlier pass within a radius, the nearest pass first."""
    older = poses[ORIGIN + 1 : max(keyframe - SUBMAP, ORIGIN + 1)]
    gaps = abs(motion.positions(older - poses[keyframe]))
    turns = abs(motion.wrapped(older[:, 2] - poses[keyframe, 2]))
    near = np.flatnonzero(gaps < _REACH + radius)
    passes = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1) if len(near) else []
    found = np.array([one[(gaps + turns / 2)[one].argmin()] for one in passes], int)
    visits: Ints = found[gaps[found].argsort()] + ORIGIN + 1
    return np.append(visits, ORIGIN) if ORIGIN in database.surfels else visits


def within_reach(distance: float, window: float) -> bool:
    return bool(distance < _REACH + window)


def submap(database: Database, poses: Floats, keyframe: int, first: int, last: int) -> Surfels:
    """Return the surfels of some keyframes in the frame of one, with one left in each cell."""
    if keyframe == ORIGIN:
        return database.surfels[ORIGIN]
    rows = np.arange(max(first, ORIGIN + 1), min(last + 1, len(poses)))
    frame, parts = Pose(*poses[keyframe].tolist()), []
    for row in rows[abs(rows - keyframe).argsort()].tolist():
        if (seen := database.surfels.get(database.keyframes.id.item(row))) is not None:
            parts.append(seen.moved(frame.step_to(Pose(*poses[row].tolist()))))
    return _thinned(joined(parts), _SPACING)


def match_place(
    source: Surfels, target: Surfels, guess: Pose, window: float, sweep: float
) -> Place | None:
    """Seek the source in the target, within so many m and rad of a guess."""
    source = _thinned(source, 2 * _SPACING)
    source = source.every(len(source.points) // _MOST + 1)
    if len(source.points) < _FEWEST:
        return None
    reach = abs(source.points).max() + window
    near = np.flatnonzero(abs(target.points - guess.position) <= reach)
    if len(near) < _FEWEST:
        return None
    target, surfaces = target.select(near), SurfaceMap()
    surfaces.add(target, Pose(), 0.0)
    starts = [guess]
    if window > _BASIN:
        starts = _correlated(source.points, target.points, guess, window, min(sweep, _WIDEST_SWEEP))
    matches = [one for start in starts if (one := fit(source, surfaces, start, confirmed=False))]
    if not matches:
        return None
    best = max(matches, key=lambda match: match.share)
    if best.share < _OVERLAP[abs(best.pose.position - guess.position) > _BASIN]:
        return None
    # Widen the covariance towards each rival match, since the link is ambiguous in that direction.
    rivals = [best.pose.step_to(m.pose) for m in matches if m.share > _RIVAL * best.share]
    if window > _BASIN and (axis := _unproven_axis(best, source)) is not None:
        rivals.append(Pose(*(window * axis).tolist()))
    information = harmonic_sum(best.information, _FLOOR + np.dot(np.transpose(rivals), rivals))
    return Place(best.pose, (information + information.T) / 2)


def _unproven_axis(match: Match, source: Surfels) -> Floats | None:
    """Return the direction, if any, in which only a few surfels fit and most others do not.

    A search slides two stretches of corridor to where they overlap most, and some clutter fits
    there. Without odometry, that would move the vehicle by metres.
    """
    if match.weakest >= _LUCKY:
        return None
    axis: Floats = np.linalg.eigh(match.support[:2, :2])[1][:, 0]
    fitting = match.jacobian[:2, abs(match.residuals) < 2 * match.tolerance].T
    found, sought = ((one.dot(axis) ** 2 > 0.5).sum() for one in (fitting, as_rows(source.normals)))
    return axis if 2 * found <= sought else None


def _thinned(surfels: Surfels, spacing: float) -> Surfels:
    """Keep the first surfel in each grid cell for each quadrant of the normal."""
    x, y = np.rint(as_rows(surfels.points) / spacing).astype(np.int64).T
    facings = np.rint(np.angle(surfels.normals) / (math.pi / 2)).astype(np.int64) % 4
    kept = np.unique((x << 34) + 4 * y + facings, return_index=True)[1]
    return surfels.select(kept)


def _correlated(
    source: Points, target: Points, guess: Pose, window: float, sweep: float
) -> list[Pose]:
    """Score all poses around the guess, coarse to fine, and return the best peaks."""
    cell = max(_BASIN / 2, window / _CELLS)
    half, points = math.ceil(window / cell), np.unique(np.rint(source / (2 * cell)), True)[1]
    radius = max(float(np.percentile(abs(source[points]), 90)), cell)
    sought = source[points][abs(source[points]) <= radius]
    size = int(radius / cell) + half + 2
    cells = np.rint(as_rows(target - guess.position) / cell).astype(int) + size
    grid = np.zeros((2 * size + 1, 2 * size + 1), np.float32)
    grid[tuple(cells[((cells >= 0) & (cells <= 2 * size)).all(1)].T)] = 1
    grid = np.maximum(grid, ndimage.maximum_filter(grid, 3) / 2)
    shifts = np.lib.stride_tricks.sliding_window_view(grid, (2 * half + 1, 2 * half + 1))
    count = math.ceil(sweep * radius / cell)
    headings = guess.yaw + np.arange(-count, count + 1) * cell / radius
    corners = np.rint(as_rows(sought * np.exp(1j * headings)[:, None]) / cell).astype(int)
    scores = np.array([shifts[one[:, 0], one[:, 1]].sum(0) for one in corners + size - half])
    highest = (scores == ndimage.maximum_filter(scores, 5)) & (scores >= _RIVAL**2 * scores.max())
    peaks = np.argwhere(highest)[(-scores[highest]).argsort()[:4]].tolist()
    poses = [
        Pose(guess.x + (x - half) * cell, guess.y + (y - half) * cell, float(headings[turn]))
        for turn, x, y in peaks
    ]
    if cell > _BASIN:
        return [_correlated(source, target, pose, 2 * cell, 2 * cell / radius)[0] for pose in poses]
    return poses
